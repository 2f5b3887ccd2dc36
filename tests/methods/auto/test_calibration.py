"""Designs for new data. True rates come from closed forms, or from many other scenarios."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import small_samples
from benchmarks.models import network
from benchmarks.problems import linear_cost
from chanceopt import Auto, Chance, CVaR, Linear, Problem, Quantile, Result, frontier, solve

pytestmark = pytest.mark.filterwarnings("ignore:epsilon . S is small")


def normal(size, count, seed=0):
    return np.random.default_rng(seed).normal(size=(size, count))


def stocks(xi, epsilon=0.05, joint=True, **options):
    """The least stocks that cover the demands."""
    covered = Chance(lambda x, xi: xi - x, epsilon, vjp=lambda x, xi, w: -w.sum(axis=0), joint=joint)
    return Problem(linear_cost(np.ones(xi.shape[1])), [covered], xi, **options)


def ball(count):
    """The largest sum of x with xi . x <= 1. Its spread grows with it."""
    within = Chance(lambda x, xi: xi @ x - 1, 0.05, lambda x, xi: xi)
    return Problem(linear_cost(-np.ones(count)), [within], normal(120, count))


def solved(problem, *method, **options):
    return solve(problem, np.zeros(problem.scenarios.shape[1]), *method, progress=False, **options)


def true_rate(x):
    """Of `stocks`, for independent normal demands."""
    return 1 - stats.norm.cdf(x).prod()


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("packing, 30 products", 12), ("packing, a series", 8), ("30 stocks of counts, joint", 3)],
)
def test_the_mean_true_rate_is_epsilon(name, seeds):
    """The sample's optimum fails over twice as often, and each mean has a standard error of about 0.5%."""
    family = small_samples.FAMILIES[name]
    results = [solve(family.problem(seed), family.x0, progress=False) for seed in range(seeds)]
    truth = family.truth()
    assert 0.035 < np.mean([truth.evaluate(result.x).failure_rates for result in results]) < 0.065
    for result in results:
        assert result.success
        assert result.failure_rates <= 0.05
        assert 0.04 < result.risks[0].expected_rate < 0.053


def test_the_summary_gives_the_rate_the_cost_and_the_way_back(tmp_path):
    problem = stocks(normal(400, 10))
    result, optimum = solved(problem), solved(problem, Auto(calibrate=False))
    assert f"to fail in about {100 * result.risks[0].expected_rate:.2g}%" in repr(result)
    assert f"costs {result.objective - optimum.objective:.3g} (" in result.message
    assert "Auto(calibrate=False) gives" in result.message
    assert "calibrate" not in optimum.message
    assert result.objective == problem.evaluate(result.x).objective > optimum.objective
    assert result.multipliers[0] == pytest.approx(-1, rel=1e-3)
    result.save(tmp_path / "design.json")
    assert Result.load(tmp_path / "design.json").risks[0].expected_rate == result.risks[0].expected_rate


def test_the_optimum_of_the_sample_has_a_forecast():
    results = [solved(stocks(normal(500, 20, seed)), Auto(calibrate=False)) for seed in range(6)]
    true = np.mean([true_rate(result.x) for result in results])
    assert np.mean([result.risks[0].expected_rate for result in results]) == pytest.approx(true, rel=0.2)
    assert true > 0.09


def test_a_large_sample_is_calibrated_only_on_request():
    problem = stocks(normal(5000, 2))
    default, optimum, asked = (solved(problem, Auto(calibrate=each)) for each in (None, False, True))
    assert (default.x.tolist(), default.epochs) == (optimum.x.tolist(), optimum.epochs)
    assert asked.success
    assert asked.epochs > 2 * optimum.epochs
    assert asked.risks[0].expected_rate == pytest.approx(0.05, rel=0.05)


def test_polish_implies_no_calibration():
    problem = stocks(normal(100, 3))
    assert solved(problem, Auto(polish=True)).failure_rates == 0.05
    with pytest.raises(ValueError, match="calibrate: cannot be combined with polish"):
        Auto(polish=True, calibrate=True)
    with pytest.raises(TypeError, match="calibrate: expected"):
        Auto(calibrate="no")


def test_equal_weights_are_no_weights_and_others_state_a_distribution():
    xi = normal(300, 5)
    plain = solved(stocks(xi))
    for options in ({"weights": np.full(300, 1 / 300)}, {"weights": np.ones(300), "normalize": False}):
        assert solved(stocks(xi, **options)).x.tolist() == plain.x.tolist()
    unequal = stocks(xi, weights=1 + np.arange(300) % 2)
    result = solved(unequal)
    assert result.x.tolist() == solved(unequal, Auto(calibrate=False)).x.tolist()
    assert np.isnan(result.risks[0].expected_rate)


def test_individual_members_each_get_their_own_margin():
    """Uncalibrated, the third largest of 40 values is exceeded by 3 / 41 of new ones."""
    problem = stocks(normal(40, 150), joint=False)
    assert 0.03 < stats.norm.sf(solved(problem).x).mean() < 0.055


def test_each_of_several_constraints_gets_its_own_rate():
    def covered(columns, epsilon, reserve=0):
        return Chance(lambda x, xi: (xi - x - reserve)[:, columns], epsilon)

    constraints = [covered(slice(10), 0.05), covered(slice(10, 15), 0.2), covered(slice(1), 1e-6, reserve=9)]
    results = [solved(Problem(np.sum, constraints, normal(300, 15, seed))) for seed in range(4)]
    assert np.mean([true_rate(result.x[:10]) for result in results]) == pytest.approx(0.05, abs=0.02)
    assert np.mean([true_rate(result.x[10:]) for result in results]) == pytest.approx(0.2, abs=0.035)
    assert [risk.expected_rate for risk in results[0].risks] == pytest.approx([0.05, 0.2, 0], abs=0.01)


@pytest.mark.parametrize("integrality", [None, 1])
def test_margins_on_counts_are_whole(integrality):
    counts = np.random.default_rng(0).poisson(20, (300, 12))
    problem = stocks(counts, bounds=(0, 99), integrality=integrality)
    result = solved(problem)
    assert result.success
    assert result.x == pytest.approx(result.x.round(), abs=1e-4)
    assert 0.02 < 1 - stats.poisson.cdf(result.x.round(), 20).prod() < 0.08
    assert result.objective > solved(problem, Auto(calibrate=False)).objective + 5


def test_folds_are_runs_of_rows():
    """Each day is given five times, nearly alike. Folds that were dealt out would see no overfitting."""
    rates = [
        true_rate(solved(stocks(np.repeat(normal(100, 10, seed), 5, axis=0) + 0.01 * normal(500, 10))).x)
        for seed in range(5)
    ]
    assert np.mean(rates) < 0.08


@pytest.mark.parametrize("key", [lambda xi: xi[:, 0], lambda xi: -xi.sum(axis=1)])
def test_sorted_rows_cost_no_more_caution(key):
    xi = normal(400, 10) + 3 * normal(400, 1, seed=1)
    in_order = solved(stocks(xi[np.argsort(key(xi))]))
    assert in_order.objective == pytest.approx(solved(stocks(xi)).objective, rel=0.1)


def test_a_margin_shrinks_with_the_design():
    """The first margin, in the spread of the sample's optimum, is more than even x = 0 has room for."""
    result = solved(ball(30))
    assert result.success
    assert 0.001 < stats.norm.sf(1 / np.linalg.norm(result.x)) < 0.15


def returns(seed, size=200):
    """Of ten assets with heavy tails."""
    return np.linspace(0.3, 1, 10) + np.linspace(1, 2.5, 10) * np.random.default_rng(seed).standard_t(
        3, (size, 10)
    )


def portfolio(objective, xi, *others):
    loss = Chance(lambda x, xi: -xi @ x - 2, 0.05, lambda x, xi: -xi)
    return Problem(objective, [loss, Linear(np.sum, ub=3), *others], xi, (0, None))


@pytest.mark.parametrize(("seed", "budget_is_kept"), [(3, True), (0, False)])
def test_a_first_margin_that_is_infeasible_is_no_end(seed, budget_is_kept):
    """The optimum has far more slack than all cash has. The margin is cut, or follows a lower budget."""
    xi = returns(seed) + 0.3
    loss = Chance(lambda x, xi: -xi @ x - 1, 0.05, lambda x, xi: -xi)
    result = solved(Problem(linear_cost(-xi.mean(axis=0)), [loss], xi, (0, 2)))
    assert result.success
    assert result.risks[0].expected_rate == pytest.approx(0.05, abs=0.005)
    assert (result.failure_rates > 0) == budget_is_kept


@pytest.mark.parametrize(
    "terms",
    [
        (Quantile(lambda x, xi: -xi @ x, 0.5),),
        (linear_cost(-np.linspace(0.3, 1, 10)), CVaR(lambda x, xi: -xi @ x - 3.5, 0.95)),
    ],
)
def test_the_forecast_allows_for_the_fit_of_another_tail(terms):
    """The chance constraint itself often has hardly any support scenario then."""
    new = returns(99, 20_000)
    for seed in range(10, 20):
        result = solved(portfolio(terms[0], returns(seed), *terms[1:]), Auto(calibrate=False))
        assert result.risks[0].expected_rate > 0.6 * np.mean(-new @ result.x > 2)


def test_folds_are_solved_again_only_if_the_margins_reshape_the_design(caplog):
    def fits_of_folds(problem):
        caplog.clear()
        with caplog.at_level("INFO", "chanceopt"):
            solved(problem)
        return caplog.text.count("discard on 80 scenarios")

    assert fits_of_folds(stocks(normal(120, 3))) == 3
    assert fits_of_folds(ball(15)) >= 6


def test_a_member_on_its_bound_leaves_the_margin_to_the_others():
    """The first fails in 3% of the scenarios at best, and with a margin in more than 5%."""
    xi = normal(500, 12)
    upper = np.append(np.quantile(xi[:, 0], 0.97), np.full(11, np.inf))
    result = solved(stocks(xi, bounds=(None, upper)))
    assert result.success
    assert true_rate(result.x[1:]) < 0.04


def test_a_g_with_a_floor_gets_a_lower_budget():
    xi = normal(400, 6)
    shortfall = Chance(lambda x, xi: np.maximum(xi - x, 0), 0.05, vjp=lambda x, xi, w: -(w * (xi > x)).sum(0))
    result = solved(Problem(linear_cost(np.ones(6)), [shortfall], xi))
    assert result.success
    assert result.failure_rates < 0.04
    assert 0.02 < result.risks[0].expected_rate < 0.053


def test_a_sentinel_sets_no_margin():
    """It says that a scenario fails, and not by how much."""
    xi = normal(300, 3)
    crashes = Chance(lambda x, xi: np.where(xi > x, 1e9, xi - x), 0.05, vjp=lambda x, xi, w: -w.sum(axis=0))
    result = solve(Problem(linear_cost(np.ones(3)), [crashes], xi), np.full(3, 9), progress=False)
    assert result.failure_rates < 0.05
    assert 0.01 < true_rate(result.x) < 0.08


def test_a_design_that_cannot_be_expected_to_hold_is_uncertified():
    """At the upper bounds, 2% of the scenarios fail, and about 20% of new ones."""
    xi = normal(100, 20)
    upper = xi[2:].max(axis=0) + 0.01
    problem = stocks(xi, bounds=(None, upper))
    result = solved(problem)
    assert (result.status, result.success) == ("uncertified", False)
    assert result.failure_rates <= 0.05
    assert result.risks[0].expected_rate == pytest.approx(true_rate(result.x), rel=0.6)
    assert true_rate(result.x) < true_rate(solved(problem, Auto(calibrate=False)).x)
    assert "most cautious" in result.message


@pytest.mark.parametrize(("epsilon", "status"), [(0.5 / 200, "converged"), (1e-6, "uncertified")])
def test_a_tail_is_extrapolated_only_so_far(epsilon, status):
    xi = normal(200, 2)
    result = solved(stocks(xi, epsilon))
    assert result.status == status
    assert (result.x > xi.max(axis=0) + 0.1).all()


def test_a_network_comes_near_epsilon():
    case = network.clusters(20, 8, 3000)
    negatives = case.problem.scenarios
    result = solve(replace(case.problem, scenarios=negatives[:600]), case.x0, progress=False)
    assert result.success
    assert 0.02 < np.mean(case.problem.constraints[0].g(result.x, negatives[600:]) > 0) < 0.085


def test_each_point_of_a_frontier_is_calibrated():
    epsilons = [0.2, 0.1, 0.05]
    curve = frontier(stocks(normal(600, 15)), np.zeros(15), epsilons, progress=False)
    assert [point.risks[0].expected_rate for point in curve] == pytest.approx(epsilons, rel=0.1)
    assert [true_rate(point.x) for point in curve] == pytest.approx(epsilons, abs=0.03)
    assert "expected on new data" in repr(curve)


@pytest.mark.parametrize("share", [0.3, 0.6, 1])
def test_a_stop_during_the_calibration_is_no_success(share):
    problem = stocks(normal(300, 5))
    whole, optimum = solved(problem), solved(problem, Auto(calibrate=False))
    first, last = (len(result.history["epochs"]) for result in (optimum, whole))
    steps = iter(range(1, last + 1))
    result = solved(problem, callback=lambda _: next(steps) == first + int(share * (last - first)))
    assert (result.status, result.success) == ("interrupted", False)
    assert result.failure_rates <= 0.05
    assert result.objective <= optimum.objective
    assert "not calibrated" in result.message


@pytest.mark.parametrize("name", ["packing, 30 products", "30 stocks of counts, joint"])
def test_a_confidence_reaches_as_far_as_it_must(name):
    family = small_samples.FAMILIES[name]
    results = [solve(family.problem(seed), family.x0, progress=False, confidence=0.95) for seed in range(3)]
    truth = family.truth()
    assert all(result.success for result in results)
    assert 0.002 < np.mean([truth.evaluate(result.x).failure_rates for result in results]) < 0.045


def test_an_uncertified_design_is_no_riskier_than_the_default():
    """A floor leaves no room for margins, and a fit to half the rows fails twice as often as one to all."""
    shortfall = Chance(lambda x, xi: np.maximum(xi - x, 0), 0.05, vjp=lambda x, xi, w: -(w * (xi > x)).sum(0))
    problem = Problem(linear_cost(np.ones(10)), [shortfall], normal(120, 10))
    result = solved(problem, confidence=0.95)
    assert result.status == "uncertified"
    assert true_rate(result.x) <= true_rate(solved(problem).x) + 1e-4
