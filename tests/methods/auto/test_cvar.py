"""A CVaR against Rockafellar and Uryasev's linear programme and closed forms, and with everything else."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize_scalar

from benchmarks.cvar import linear_programme
from chanceopt import (
    SGD,
    Auto,
    BatchGradient,
    Chance,
    CVaR,
    Expectation,
    FailureRate,
    Problem,
    Quantile,
    Result,
    Sampler,
    certify,
    check_gradients,
    frontier,
    solve,
)
from chanceopt.methods.auto.sample import screen
from chanceopt.solving.checking.check import better_design
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run

PRICE = np.array([1, 1.2])
NEEDS = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
EIGHT = LinearConstraint([1, 1], 8, 8)
ONES = np.ones(2)


def used(x, xi):
    return xi @ x


def excess(x, xi):
    return xi @ x - 10


def gradients(x, xi):
    return xi


def product(x, xi, w):
    return w @ xi


def lost_revenue(x):
    return -PRICE @ x


DERIVATIVES = [{}, {"grad": gradients}, {"vjp": product}]
AS_OBJECTIVE = Problem(CVaR(used, 0.9), [EIGHT], NEEDS, bounds=(0, 20))
AS_CONSTRAINT = Problem(lost_revenue, [CVaR(excess, 0.9)], NEEDS, bounds=(0, 20))
MEAN_ALONE = Problem(Expectation(lambda x, xi: ((xi - x) ** 2).sum(axis=1)), [], NEEDS)
both_uses = pytest.mark.parametrize("problem", [AS_OBJECTIVE, AS_CONSTRAINT], ids=["objective", "constraint"])
without_a_chance = pytest.mark.parametrize(
    "problem", [AS_OBJECTIVE, AS_CONSTRAINT, MEAN_ALONE], ids=["objective", "constraint", "mean"]
)


def solved(problem, x0=ONES, **options):
    result = solve(problem, x0, progress=False, **options)
    assert result.success, result
    return result


def cvar_of(losses, level, weights=None):
    """By its definition, min over t of t + E max(loss - t, 0) / (1 - level). Some loss is such a t."""
    excesses = np.maximum(losses - losses[:, None], 0)
    return (losses + np.average(excesses, axis=1, weights=weights) / (1 - level)).min()


def near(value):
    return pytest.approx(value, rel=1e-4)


def drawn(kind, rng, size, n):
    if kind == "heavy":
        return rng.standard_t(3, (size, n))
    if kind == "few distinct":
        return rng.normal(size=(25, n))[rng.integers(25, size=size)]
    if kind == "whole":
        return rng.integers(-1, 2, (size, n)).astype(float)
    return rng.normal(size=(size, n)) + 0.5 * rng.normal(size=(size, 1))


SHAPES = [
    ("normal", 2, 50, 0.5),
    ("normal", 50, 200, 0.95),
    ("normal", 100, 120, 0.8),
    ("normal", 4, 12_000, 0.99),
    ("heavy", 20, 333, 0.9),
    ("heavy", 30, 150, 0.999),
    ("few distinct", 10, 2000, 0.9),
    ("whole", 6, 1000, 0.95),
]


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_an_objective_agrees_with_the_linear_programme(seed):
    kind, n, size, level = SHAPES[seed]
    rng = np.random.default_rng(seed)
    losses = rng.uniform(0.1, 0.3, n) * drawn(kind, rng, size, n) + rng.uniform(0, 0.1, n)
    budget = LinearConstraint(np.ones(n), 1, 1)
    problem = Problem(CVaR(used, level, **DERIVATIVES[seed % 3]), [budget], losses, bounds=(0, 1))
    optimum = linear_programme(np.zeros(n), [(losses, level, None)], (0, 1), [budget])
    assert solved(problem, np.full(n, seed % 2)).objective == near(optimum)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_two_constraints_in_any_units_agree_with_the_linear_programme(seed):
    kind, n, size, level = SHAPES[seed]
    rng = np.random.default_rng(seed)
    needs = 1 + 0.3 * np.stack([drawn(kind, rng, size, n), drawn(kind, rng, size, n)], axis=1)
    price = rng.uniform(1, 1.3, n)
    units = 10 ** rng.uniform(-4, 4, n)
    limits = [
        CVaR(lambda x, xi: 1e6 * (xi[:, 0] @ x - 10), level, lambda x, xi: 1e6 * xi[:, 0]),
        CVaR(lambda x, xi: 1e-6 * (xi[:, 1] @ x - 10), 0.9),
    ]
    problem = Problem(lambda x: -price @ (x / units), limits, needs / units, bounds=(0, 1e3 * units))
    result = solved(problem, 500 * (seed % 2) * units)
    terms = [(needs[:, 0], level, 10), (needs[:, 1], 0.9, 10)]
    assert result.objective == near(linear_programme(-price, terms, (0, 1e3)))


@pytest.mark.parametrize("n", [2, 40])
@pytest.mark.parametrize("gain", [0.1, 0.6])
def test_a_start_at_which_all_scenarios_tie(n, gain):
    """With the smaller gain and two assets, to invest nothing is optimal."""
    losses = np.random.default_rng(n).normal(-gain, 1, (400, n))
    optimum = linear_programme(np.zeros(n), [(losses, 0.9, None)], (0, 1))
    result = solved(Problem(CVaR(used, 0.9, gradients), [], losses, bounds=(0, 1)), np.zeros(n))
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.97, 0.999])
@pytest.mark.parametrize("weights", [None, np.arange(37.0) % 5])
def test_evaluate_counts_the_last_scenario_in_part(level, weights):
    problem = Problem(CVaR(used, level), [], NEEDS[:37], weights=weights)
    assert problem.evaluate(PRICE).objective == pytest.approx(cvar_of(NEEDS[:37] @ PRICE, level, weights))


def test_a_nonlinear_loss_agrees_with_its_closed_form():
    """|xi - x|^2 is chi-squared at the optimum x = E xi, and x f_k(x) = k f_(k + 2)(x) gives its tail."""
    centre = np.array([3.0, -2, 10])
    xi = np.random.default_rng(0).normal(centre, 1, (200_000, 3))
    result = solved(Problem(CVaR(lambda x, xi: ((xi - x) ** 2).sum(axis=1), 0.9), [], xi), np.zeros(3))
    assert result.x == pytest.approx(centre, abs=0.02)
    assert result.objective == pytest.approx(3 * stats.chi2.sf(stats.chi2.ppf(0.9, 3), 5) / 0.1, rel=0.005)


def test_the_smallest_ball_has_a_kink_and_curvature():
    """With under one scenario in the tail, the CVaR is the maximum. Two of these points span the ball."""
    inside = np.random.default_rng(0).uniform(-0.3, 0.3, (98, 8))
    points = 5 + np.vstack([inside, np.eye(1, 8), -np.eye(1, 8)])
    problem = Problem(CVaR(lambda x, xi: ((xi - x) ** 2).sum(axis=1), 0.999), [], points)
    assert solved(problem, np.arange(8.0)).objective == near(1)


def draw_losses(rng, count):
    return rng.normal(-np.linspace(0, 0.1, 20), np.linspace(0.05, 0.3, 20), (count, 20))


def portfolio(scenarios):
    return Problem(CVaR(used, 0.95, vjp=product), [LinearConstraint(np.ones(20), 1, 1)], scenarios, (0, 1))


def test_a_large_sample_takes_few_passes_and_skipping_changes_nothing(monkeypatch):
    problem = portfolio(draw_losses(np.random.default_rng(0), 100_000))
    result = solved(problem, np.zeros(20))
    monkeypatch.setattr(screen, "LARGEST_UNSCREENED_SAMPLE", 10**9)
    unskipped = solved(problem, np.zeros(20))
    # The passes up to the last step. Those of the outside check come after it, and skip nothing.
    assert result.history["epochs"][-1] < 8 < unskipped.history["epochs"][-1]
    assert result.epochs < 20
    assert result.objective == pytest.approx(unskipped.objective, rel=1e-5)


def test_a_sampler_is_never_held_in_memory():
    sampler = Sampler(draw_losses, 500_000)
    tracemalloc.start()
    try:
        result = solved(portfolio(sampler), np.zeros(20))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * sampler.size * sampler.row_bytes
    assert result.epochs < 10


def test_a_skipped_scenario_that_enters_the_tail_is_found():
    """A few rare scenarios push x[0] down from 0.5. Others, the mildest until then, keep x[1] below 0.6."""
    size = 200_000
    xi = np.zeros((size, 3))
    xi[:, 2] = np.random.default_rng(0).normal(0, 0.01, size)
    xi[7:9, 0] = 1
    xi[17:19, 1] = 1

    def f(x, xi):
        return x.sum() - 1.02 + xi[:, 2] + 1e6 * xi[:, :2] @ (x - [0.3, 0.6])

    def cost(x):
        return 0.1 * (x[0] - x[1]) ** 2 - x.sum()

    result = solved(Problem(cost, [CVaR(f, 0.95)], xi, bounds=(0, 2)), np.zeros(2))
    assert result.x == pytest.approx([0.3, 0.6], abs=1e-3)
    assert np.sort(f(result.x, xi))[-size // 20 :].mean() == pytest.approx(0, abs=1e-4)


def test_an_infeasible_constraint_is_named():
    problem = replace(AS_CONSTRAINT, constraints=[CVaR(excess, 0.9, name="overload")], bounds=(6, 20))
    result = solve(problem, ONES, progress=False)
    assert result.status == "infeasible"
    assert "overload does not hold" in result.message
    assert "epsilon" not in result.message


def test_an_unbounded_objective():
    assert solve(Problem(CVaR(used, 0.9), [], NEEDS), ONES, progress=False).status == "unbounded"


@both_uses
def test_the_outside_check_refutes_a_poor_design_and_not_the_optimum(problem):
    def checked(x):
        run = Run.of(problem, x)
        incumbent = Incumbent(run)
        return better_design(incumbent, incumbent.score(x))

    poor = np.array([7.0, 1]) if problem is AS_OBJECTIVE else ONES
    better = checked(poor)
    assert better.objective < problem.evaluate(poor).objective
    assert cvar_of(excess(better.x, NEEDS), 0.9) <= 1e-9
    assert checked(solved(problem).x) is None


def best_split(objective, low=0, high=8):
    return minimize_scalar(lambda a: objective(np.array([a, 8 - a])), bounds=(low, high)).fun


def best_revenue(*linear, bounds=(0, 20), **options):
    return linear_programme(-PRICE, [(NEEDS, 0.9, 10)], bounds, linear, **options)


def test_with_a_chance():
    """The second product may exceed 4 in 50 scenarios, which bounds it by an order statistic."""
    chance = Chance(lambda x, xi: xi[:, 1] * x[1] - 4, 0.05)
    most = 4 / np.sort(NEEDS[:, 1])[-51]
    result = solved(replace(AS_CONSTRAINT, constraints=[CVaR(excess, 0.9), chance]))
    assert result.objective == near(best_revenue(LinearConstraint([0, 1], ub=most)))
    assert cvar_of(excess(result.x, NEEDS), 0.9) <= 1e-9
    result = solved(replace(AS_OBJECTIVE, constraints=[chance, EIGHT]))
    assert result.objective == near(best_split(lambda x: cvar_of(NEEDS @ x, 0.9), low=8 - most))


@pytest.mark.parametrize(
    "other",
    [
        LinearConstraint([0, 1], ub=3),
        NonlinearConstraint(lambda x: x[1] ** 2, -np.inf, 9),
        Expectation(lambda x, xi: xi[:, 1] * x[1] - 3 * NEEDS[:, 1].mean()),
        CVaR(lambda x, xi: np.full(len(xi), x[1] - 3), 0.5),
    ],
    ids=lambda other: type(other).__name__,
)
def test_with_another_constraint(other):
    result = solved(replace(AS_CONSTRAINT, constraints=[other, CVaR(excess, 0.9)]))
    assert result.objective == near(best_revenue(LinearConstraint([0, 1], ub=3)))
    result = solved(replace(AS_OBJECTIVE, constraints=[other, EIGHT]))
    assert result.objective == near(cvar_of(NEEDS @ [5, 3], 0.9))


@pytest.mark.parametrize("kind", ["mean", "quantile", "rate"])
def test_with_another_objective(kind):
    """Each wants the second product to be large, and the CVaR limits that."""

    def shortfall(x, xi):
        return 4 - xi[:, 1] * x[1]

    objectives = {
        "mean": Expectation(shortfall),
        "quantile": Quantile(shortfall, 0.8),
        "rate": FailureRate(shortfall),
    }
    limit = CVaR(lambda x, xi: xi[:, 0] * x[1] - 6, 0.9)
    problem = Problem(objectives[kind], [limit, EIGHT], NEEDS, bounds=(0, 20))
    most = 6 / cvar_of(NEEDS[:, 0], 0.9)
    assert solved(problem).objective == near(problem.evaluate([8 - most, most]).objective)


def test_with_a_projection():
    def onto_the_line(x):
        return x + (8 - x.sum()) / 2

    result = solved(Problem(CVaR(used, 0.9), [], NEEDS, projection=onto_the_line))
    assert result.objective == near(best_split(lambda x: cvar_of(NEEDS @ x, 0.9)))
    result = solved(replace(AS_CONSTRAINT, projection=lambda x: np.minimum(x, [20, 3])))
    assert result.objective == near(best_revenue(LinearConstraint([0, 1], ub=3)))


@both_uses
def test_weights_count_as_copies(problem):
    copies = np.random.default_rng(0).integers(0, 4, len(NEEDS))
    repeated = replace(problem, scenarios=np.repeat(NEEDS, copies, axis=0))
    assert solved(replace(problem, weights=copies)).objective == near(solved(repeated).objective)


@pytest.mark.parametrize("integrality", [1, [1, 0, 1, 0, 1]])
def test_with_whole_numbers(integrality):
    needs = np.random.default_rng(1).normal(1, np.linspace(0.1, 0.5, 5), (200, 5))
    price = np.linspace(1, 1.4, 5)
    problem = Problem(lambda x: -price @ x, [CVaR(excess, 0.9)], needs, (0, 9), integrality=integrality)
    optimum = linear_programme(-price, [(needs, 0.9, 10)], (0, 9), integrality=integrality)
    assert solved(problem, np.zeros(5)).objective == near(optimum)
    seven = LinearConstraint(price, lb=7.7)
    problem = Problem(CVaR(used, 0.9), [seven], needs, (0, 9), integrality=integrality)
    optimum = linear_programme(np.zeros(5), [(needs, 0.9, None)], (0, 9), [seven], integrality=integrality)
    assert solved(problem, np.zeros(5)).objective == near(optimum)


SECOND_FITS = Chance(lambda x, xi: xi[:, 1] * x[1] - 4, 0.05)


def with_a_chance(problem):
    return replace(problem, constraints=[*problem.constraints, SECOND_FITS])


@both_uses
def test_a_frontier_varies_the_chance_and_needs_one(problem):
    points = frontier(with_a_chance(problem), ONES, [0.02, 0.05, 0.2], progress=False)
    assert all(point.success for point in points)
    assert points[0].objective > points[1].objective > points[2].objective
    assert points[1].objective == near(solved(with_a_chance(problem)).objective)
    with pytest.raises(ValueError, match="epsilon of a Chance, and there is none"):
        frontier(problem, ONES, [0.1])


def test_a_confidence_takes_it_as_the_objective():
    result = solved(with_a_chance(AS_OBJECTIVE), confidence=0.99)
    assert 0.005 < stats.norm.sf(4 / result.x[1], 1, 0.2) < 0.05
    assert result.objective == near(cvar_of(NEEDS @ result.x, 0.9))


@both_uses
def test_a_wrong_gradient_is_found(problem):
    def with_derivatives(**derivatives):
        if problem is AS_OBJECTIVE:
            return replace(problem, objective=CVaR(used, 0.9, **derivatives))
        return replace(problem, constraints=[CVaR(excess, 0.9, **derivatives)])

    right = check_gradients(with_derivatives(grad=gradients, vjp=product), PRICE)
    assert right.ok
    assert sum("(vjp)" in name for name in right.checked) == 1
    assert not check_gradients(with_derivatives(vjp=lambda x, xi, w: 1.01 * w @ xi), PRICE).ok
    result = solve(with_derivatives(grad=lambda x, xi: 2 * xi), ONES, progress=False)
    assert result.status == "stalled"
    assert "gradient" in result.message


def test_a_function_of_one_scenario():
    problem = replace(AS_OBJECTIVE, scenarios=NEEDS[:100])
    one_by_one = replace(problem, objective=CVaR(used, 0.9, gradients, vectorized=False))
    assert solved(one_by_one).objective == near(solved(problem).objective)


def test_executors_change_no_bit():
    scenarios = np.random.default_rng(0).normal(1, 0.2, (20_000, 2))
    problem = Problem(CVaR(used, 0.9), [EIGHT, CVaR(excess, 0.8, vjp=product)], scenarios, (0, 20))
    alone = solved(problem)
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("fork"))):
        with pool:
            assert solved(problem, executor=pool).x.tolist() == alone.x.tolist()


@both_uses
def test_a_stop_keeps_a_feasible_design(problem):
    start = np.array([7.0, 1]) if problem is AS_OBJECTIVE else ONES
    for options in ({"callback": lambda step: True}, {"time_limit": 1e-9}):
        result = solve(problem, start, progress=False, **options)
        assert result.status in ("interrupted", "out of budget")
        assert result.objective <= problem.evaluate(start).objective
        assert "infeasible" not in result.message


@without_a_chance
def test_several_starts_and_a_polish(problem):
    assert solved(problem, method=Auto(starts=3, polish=True)).objective == near(solved(problem).objective)


@without_a_chance
def test_a_result_without_a_chance_prints_plots_and_saves(problem, tmp_path):
    result = solved(problem)
    assert "Converged" in repr(result)
    assert "Converged" in result._repr_html_()
    result.plot().savefig(tmp_path / "plot.png")
    result.save(tmp_path / "result.json")
    assert repr(Result.load(tmp_path / "result.json")) == repr(result)


@both_uses
@pytest.mark.parametrize("method", [SGD(), BatchGradient(), lambda oracle, x: (yield x)])
def test_other_methods_refuse_it(problem, method):
    with pytest.raises(ValueError, match=r"cannot take .*CVaR"):
        solve(problem, ONES, method, progress=False)


@pytest.mark.parametrize("size", [100, 50_000])
def test_an_expectation_needs_no_chance(size):
    xi = np.random.default_rng(0).normal([5, -300], [1, 40], (size, 2))
    assert solved(replace(MEAN_ALONE, scenarios=xi)).x == near(xi.mean(axis=0))
    limit = Expectation(lambda x, xi: xi[:, 0] * x[0] - 10)
    assert solved(Problem(lambda x: -x[0], [limit], xi), [0]).x == near(10 / xi[:, 0].mean())


def test_something_must_use_the_scenarios():
    with pytest.raises(ValueError, match="the objective does not use the scenarios either"):
        Problem(lost_revenue, [EIGHT], NEEDS)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_level_is_a_probability(level):
    with pytest.raises(ValueError, match="level"):
        CVaR(used, level)


@both_uses
def test_nan_at_the_start_names_the_scenario(problem):
    def undefined(x, xi):
        return np.where(xi[:, 0] == NEEDS[500, 0], np.nan, xi @ x)

    term = CVaR(undefined, 0.9)
    changes = {"objective": term} if problem is AS_OBJECTIVE else {"constraints": [term]}
    with pytest.raises(ValueError, match="NaN for the scenario in row 500"):
        solve(replace(problem, **changes), ONES, progress=False)


def test_a_confidence_refuses_it_as_a_constraint():
    with pytest.raises(ValueError, match="confidence: cannot be combined with a CVaR"):
        solve(with_a_chance(AS_CONSTRAINT), ONES, confidence=0.9)


@without_a_chance
def test_certify_bounds_a_chance_and_needs_one(problem):
    fresh = np.random.default_rng(1).normal(1, 0.2, (1000, 2))
    assert certify(with_a_chance(problem), [4, 4], fresh).failure_rates == [np.mean(fresh[:, 1] > 1)]
    with pytest.raises(ValueError, match="CVaR or an Expectation has no failure rate"):
        certify(problem, [4, 4], fresh)
