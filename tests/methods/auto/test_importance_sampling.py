"""Likelihood ratios, against closed forms for normal scenarios. An unexpected warning is an error."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.special import logsumexp

from chanceopt import (
    SGD,
    BatchGradient,
    Chance,
    CVaR,
    Expectation,
    FailureRate,
    Problem,
    Quantile,
    Result,
    certify,
    frontier,
    solve,
)
from chanceopt.solving.checking.check import better_design
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run

pytestmark = pytest.mark.filterwarnings("error")

NORMAL = stats.norm()
EPSILON = 1e-6
INDEX = NORMAL.isf(EPSILON)
EIGHT = LinearConstraint([1, 1], 8, 8)


def draws(shifts, size=4000, seed=0):
    """Standard normal scenarios, shifted by each row of `shifts` in turn, and their likelihood ratios."""
    shifts = np.atleast_2d(shifts)
    z = np.random.default_rng(seed).normal(size=(size, shifts.shape[1])) + np.resize(
        shifts, (size, shifts.shape[1])
    )
    return z, np.exp(np.log(len(shifts)) - logsumexp(z @ shifts.T - (shifts**2).sum(axis=1) / 2, axis=1))


def at_design_point(epsilon=EPSILON, **options):
    return draws(np.full(2, NORMAL.isf(epsilon) / 2**0.5), **options)


def overload(x, z):
    return (1 + 0.2 * z) @ x - 10


def loss(x):
    return -x.sum()


def true_rate(x):
    return NORMAL.sf((10 - x.sum()) / (0.2 * np.linalg.norm(x)))


def best_total(index):
    """The largest x[0] + x[1] whose overload is zero at `index` standard deviations above its mean."""
    return 10 / (1 + 0.2 * index / 2**0.5)


def problem_of(objective, constraints, sample=None, **options):
    z, ratios = sample or at_design_point()
    return Problem(objective, constraints, z, (0, 20), weights=ratios, **{"normalize": False, **options})


def solved(problem, x0=(1, 2), **options):
    result = solve(problem, x0, progress=False, **options)
    assert result.success, result
    return result


RARELY = Chance(overload, EPSILON)


@pytest.mark.parametrize("seed", range(8))
def test_the_true_rate_is_near_epsilon_and_normalised_ratios_are_refused(seed):
    z, ratios = at_design_point(seed=seed)
    assert true_rate(solved(problem_of(loss, [RARELY], (z, ratios))).x) / EPSILON == pytest.approx(
        1, abs=0.15
    )
    for weights, normalize in (
        (ratios, True),
        (ratios / ratios.sum(), True),
        (ratios / ratios.mean(), False),
    ):
        with pytest.raises(ValueError, match="effective sample size .* unscaled, with normalize=False"):
            solved(problem_of(loss, [RARELY], (z, weights), normalize=normalize))


@pytest.mark.parametrize("factor", [1e-3, 1, 1.5])
def test_each_term_follows_the_definition_with_zero_weights(factor):
    z, ratios = draws([1, 1], size=500)
    ratios = factor * ratios * (np.arange(500) % 3 > 0)
    x = np.array([3.0, 4.0])
    values = overload(x, z)
    p = ratios / 500
    share = 0.1 * min(factor, 1)
    quantile = min(t for t in values if p[values > t].sum() <= share)
    cvar = min(t + p @ np.maximum(values - t, 0) / share for t in values)  # Rockafellar and Uryasev
    expected = {
        Expectation(overload): p @ values,
        FailureRate(overload): p[values > 0].sum(),
        Quantile(overload, 1 - share): quantile,
        CVaR(overload, 1 - share): cvar,
    }
    for objective, value in expected.items():
        problem = problem_of(objective, [RARELY], (z, ratios))
        evaluation = problem.evaluate(x)
        assert evaluation.objective == pytest.approx(value, rel=1e-9)
        assert evaluation.failure_rates == pytest.approx([p[values > 0].sum()], rel=1e-12)
    assert problem.failures(x).index.tolist() == np.flatnonzero((values > 0) & (p > 0)).tolist()


@pytest.mark.parametrize("epsilon", [1e-6, 1e-100])
@pytest.mark.parametrize("shape", [np.positive, lambda g: np.expm1(20 * g), lambda g: np.maximum(g, 0)])
def test_a_chance_constraint(epsilon, shape):
    chance = Chance(lambda x, z: shape(overload(x, z)), epsilon)
    result = solved(problem_of(loss, [chance], at_design_point(epsilon)))
    assert -result.objective == pytest.approx(best_total(NORMAL.isf(epsilon)), rel=0.002)
    assert 0.9 * epsilon < result.failure_rates[0] <= epsilon * (1 + 1e-9)


@pytest.mark.parametrize(("joint", "each"), [(True, EPSILON / 3), (False, EPSILON)])
def test_members(joint, each):
    sample = draws(NORMAL.isf(each) * np.eye(3), size=9000)
    chance = Chance(lambda x, z: z - x, EPSILON, joint=joint)
    result = solved(problem_of(np.sum, [chance], sample), np.zeros(3))
    assert NORMAL.sf(result.x).mean() / each == pytest.approx(1, abs=0.15)
    assert result.objective == pytest.approx(3 * NORMAL.isf(each), rel=0.005)


@pytest.mark.parametrize("heavy", [0, 1e200])
def test_quantile_and_cvar_even_beside_a_very_heavy_scenario(heavy):
    z, ratios = at_design_point()
    sample = np.vstack([z, [0, 0]]), np.append(ratios, heavy)
    tail_index = NORMAL.pdf(INDEX) / EPSILON
    for term, index in ((Quantile, INDEX), (CVaR, tail_index)):
        result = solved(problem_of(term(overload, 1 - EPSILON), [EIGHT], sample))
        assert result.objective == pytest.approx(80 / best_total(index) - 10, abs=0.03)
    result = solved(problem_of(loss, [CVaR(overload, 1 - EPSILON)], sample))
    assert -result.objective == pytest.approx(best_total(tail_index), rel=0.002)


def test_a_cvar_keeps_the_light_scenarios_above_a_very_heavy_one():
    sample = np.array([[3.0], [1.0]]), np.array([0.1, 1e200])
    problem = problem_of(CVaR(lambda x, z: z[:, 0] + x[0], 0.9), [], sample)
    assert problem.evaluate([0]).objective == pytest.approx(2)


@pytest.mark.parametrize("epsilon", [1e-6, 1e-30])
@pytest.mark.parametrize("x0", [(1, 2), (20, 20)])
def test_the_lowest_failure_rate(epsilon, x0):
    enough = LinearConstraint([1, 1], best_total(NORMAL.isf(epsilon)))
    result = solved(problem_of(FailureRate(overload), [enough], at_design_point(epsilon)), x0)
    assert true_rate(result.x) / epsilon == pytest.approx(1, abs=0.1)
    assert result.objective / epsilon == pytest.approx(1, abs=0.2)


def test_a_rate_that_cannot_fall_is_no_success_though_it_is_far_below_one():
    problem = problem_of(FailureRate(lambda x, z: overload(x, z) + 100), [], at_design_point(1e-30))
    assert "Every scenario fails" in solve(problem, [1, 2], progress=False).message


def test_the_outside_check_refutes_a_small_rate():
    x = np.array([3.05, 3.05])
    run = Run.of(problem_of(FailureRate(overload), []), x)
    incumbent = Incumbent(run)
    assert true_rate(better_design(incumbent, incumbent.score(x)).x) < true_rate(x) < 1e-5


def test_expectations_on_a_mixture_with_the_true_distribution():
    sample = draws([[0, 0], [INDEX / 2**0.5] * 2], size=8000)
    revenue = Expectation(lambda x, z: -(1 + 0.2 * z) @ x)
    mean_limit = Expectation(lambda x, z: (1 + 0.2 * z[:, 0]) * x[0] - 2.8)
    result = solved(problem_of(revenue, [RARELY, mean_limit], sample))
    assert result.x[0] == pytest.approx(2.8, rel=0.01)
    assert result.objective == pytest.approx(-best_total(INDEX), rel=0.01)


def test_integer_variables():
    chance = Chance(lambda x, z: overload(x / 2, z), EPSILON)
    result = solved(problem_of(lambda x: (x - 7) @ (x - 7), [chance], integrality=1))
    assert true_rate(np.array([3, 3])) > EPSILON > true_rate(np.array([2.5, 3]))
    assert sorted(result.x) == [5, 6]


def test_a_frontier():
    epsilons = [1e-7, 1e-6, 1e-5]
    points = frontier(problem_of(loss, [RARELY]), [1, 2], epsilons, progress=False)
    assert [true_rate(point.x) for point in points] == pytest.approx(epsilons, rel=0.15)


def test_an_executor_changes_nothing():
    problem = problem_of(loss, [RARELY])
    with ProcessPoolExecutor(1, mp_context=get_context("fork")) as executor:
        assert solved(problem, executor=executor).x.tolist() == solved(problem).x.tolist()


def test_the_plot_shows_the_scenarios_as_they_were_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = solved(problem_of(loss, [RARELY]))
    figure = result.plot()
    assert (result.risks[0].values > 0).mean() == pytest.approx(0.5, abs=0.05)
    assert figure.axes[-1].get_ylabel() == "% of scenarios, unweighted"
    pyplot.close(figure)


def test_certify_takes_fresh_scenarios_alone():
    problem = problem_of(loss, [RARELY])
    with pytest.raises(ValueError, match="cannot take their weights"):
        certify(problem, [4, 4], problem.scenarios)
    certificate = certify(problem, [4, 4], np.random.default_rng(1).normal(size=(50_000, 2)))
    assert certificate.failure_rates == pytest.approx([true_rate(np.array([4, 4]))], rel=0.1)


@pytest.mark.parametrize("options", [{"confidence": 0.95}, {"method": SGD()}, {"method": BatchGradient()}])
def test_what_cannot_take_weights_says_so(options):
    with pytest.raises(ValueError, match="weights"):
        solved(problem_of(loss, [RARELY]), **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"normalize": False}, ValueError, "normalize: False needs weights"),
        ({"normalize": "no", "weights": [1, 1]}, TypeError, "normalize: expected True or False"),
        ({"normalize": False, "weights": [1, -1]}, ValueError, "got -1.0 in row 1"),
        ({"normalize": False, "weights": [1e308, 1e308]}, ValueError, "overflows"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        Problem(loss, [RARELY], np.eye(2), **options)


def test_a_total_below_epsilon_is_refused():
    too_far = at_design_point(1e-60)
    level = 1 - EPSILON
    for terms in ((loss, [RARELY]), (loss, [CVaR(overload, level)]), (Quantile(overload, level), [])):
        with pytest.raises(ValueError, match="all scenarios together have the probability"):
            solved(problem_of(*terms, too_far))
    with pytest.raises(ValueError, match="worst 1e-06 of the objective"):
        problem_of(CVaR(overload, level), [], too_far).evaluate([1, 2])
    with pytest.raises(ValueError, match=r"worst 0\.01 of constraints"):
        frontier(problem_of(loss, [RARELY], at_design_point(1e-20)), [1, 2], [1e-20, 0.01], progress=False)


def test_an_expectation_on_a_shifted_sample_is_refused():
    with pytest.raises(ValueError, match="few carry the mean of the objective f"):
        solved(problem_of(Expectation(lambda x, z: -(1 + 0.2 * z) @ x), [RARELY]))


def test_the_mean_of_a_rare_loss_needs_only_its_tail():
    excess = Expectation(lambda x, z: np.maximum(z[:, 0] - 4, 0) * (1 + (x[0] - 1) ** 2))
    result = solved(problem_of(excess, [], draws([4.2])), [3])
    assert result.objective == pytest.approx(NORMAL.pdf(4) - 4 * NORMAL.sf(4), rel=0.1)


def test_ratios_that_sum_to_one_by_chance_are_told_a_way_past():
    """All draws lie in a tail of probability 1e-3, so each has that ratio."""

    def in_the_tail(size):
        z = NORMAL.isf(1e-3 * (np.arange(size) + 0.5) / size)
        holds = Chance(lambda x, z: z - x[0], 1e-4)
        return Problem(np.sum, [holds], z, weights=np.full(size, 1e-3), normalize=False)

    with pytest.raises(ValueError, match="by chance, draw a tenth more or fewer"):
        in_the_tail(1000)
    for size in (900, 1100):
        assert solved(in_the_tail(size), [5]).objective == pytest.approx(NORMAL.isf(1e-4), abs=0.005)


@pytest.mark.parametrize(
    ("weights", "finding"),
    [
        (np.full(4000, 1 / 4000), "they sum to 1"),
        (np.full(3000, 0.000333), "they sum to 1"),
        (np.random.default_rng(0).dirichlet(np.full(4000, 0.005)).astype("f4"), "they sum to 1"),
        (np.random.default_rng(0).lognormal(5, 1, 4000), "their mean is 2"),
        ([70, 20, 7, 3] * 50, "their mean is 25"),
    ],
)
def test_probabilities_or_counts_in_place_of_ratios_are_refused(weights, finding):
    z, _ = draws([0, 0], size=len(weights))
    with pytest.raises(ValueError, match=f"{finding}.*Leave normalize=False out"):
        problem_of(loss, [RARELY], (z, weights))


def test_ratios_of_draws_from_the_tail_alone_are_sound():
    z = NORMAL.isf(1e-5 * np.random.default_rng(0).random((4000, 1)))
    result = solved(problem_of(np.sum, [Chance(lambda x, z: z - x, EPSILON)], (z, np.full(4000, 1e-5))), [0])
    assert result.x == pytest.approx([INDEX], rel=0.005)


@pytest.mark.parametrize(
    "weights",
    [
        [0.97, 0.02, 0.01],
        np.append(0.9, np.full(200, 0.0005)),
        np.append(2.7, np.full(200, 0.0015)),
        np.append(0.9, np.full(2000, 0.00005)),
        np.append(90_000, np.random.default_rng(0).integers(1, 9, 2000)),
        np.random.default_rng(0).lognormal(5, 1.5, 2000),
    ],
)
def test_ordinary_weights_draw_no_warning(weights):
    z, _ = draws([0, 0], size=len(weights))
    result = solved(Problem(loss, [Chance(overload, 0.05)], z, (0, 20), weights=weights))
    assert np.average(overload(result.x, z) > 0, weights=weights) <= 0.05 + 1e-12


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_table_of_exact_probabilities_is_solved(shuffled):
    """All outages of twelve plants. Shuffled, it looks like random draws, until it is sorted."""
    rng = np.random.default_rng(0)
    is_out = np.array(list(product([0, 1], repeat=12)))
    rates = rng.uniform(0.01, 0.05, 12)
    probabilities = np.where(is_out, rates, 1 - rates).prod(axis=1)
    lost = is_out @ rng.uniform(50, 400, 12)

    def reserve(order):
        covered = Chance(lambda x, lost: lost - x[0], 1e-3)
        return solved(Problem(np.sum, [covered], lost[order], weights=probabilities[order]), [0]).x[0]

    if shuffled:
        with pytest.raises(ValueError, match="sort the rows by them"):
            reserve(rng.permutation(len(lost)))
    x = reserve(np.argsort(probabilities) if shuffled else slice(None))
    assert probabilities[lost > x].sum() <= 1e-3 < probabilities[lost > 0.999 * x].sum()


def test_weights_that_fade_with_age_are_only_a_small_sample():
    z, _ = draws([0, 0])
    with pytest.warns(UserWarning, match="effective sample size is 65.7 of 4,000"):
        solved(Problem(loss, [Chance(overload, 0.05)], z, (0, 20), weights=0.97 ** np.arange(4000)))


def test_ratios_of_one_are_a_plain_sample():
    z, ratios = draws([0, 0])
    plain = solved(Problem(loss, [Chance(overload, 0.01)], z, (0, 20)))
    assert solved(problem_of(loss, [Chance(overload, 0.01)], (z, ratios))).x == pytest.approx(plain.x)


def test_a_small_sample_is_not_refused():
    with pytest.warns(UserWarning, match="few carry the tail"):
        solved(problem_of(loss, [RARELY], at_design_point(size=30)))


@pytest.mark.parametrize(
    "terms",
    [
        (loss, [RARELY]),
        (loss, [CVaR(overload, 1 - EPSILON)]),
        (Quantile(overload, 1 - EPSILON), [EIGHT]),
        (FailureRate(overload), []),
    ],
)
def test_a_tail_that_the_sample_misses_is_refused_with_the_design(terms):
    with pytest.raises(ValueError, match="few carry the tail") as error:
        solved(problem_of(*terms, draws([0.5, 0.5])))
    assert not error.value.result.success
    assert np.isfinite(error.value.result.objective)


@pytest.mark.parametrize(("joint", "name"), [(True, r"constraints\[0\]"), (False, r"g\[2\]")])
def test_a_member_towards_which_nothing_was_shifted(joint, name):
    chance = Chance(lambda x, z: z - x, EPSILON, joint=joint)
    with pytest.raises(ValueError, match=f"the tail of {name}"):
        solved(problem_of(np.sum, [chance], draws(INDEX * np.eye(3)[:2])), np.zeros(3))


def test_a_slack_constraint_needs_no_tail():
    slack = Chance(lambda x, z: -z[:, 0] - x[0] - 20, EPSILON)
    assert solved(problem_of(loss, [RARELY, slack])).failure_rates[1] == 0


def test_an_infeasible_result_is_saved_though_its_ratios_sum_to_over_one(tmp_path):
    z, _ = at_design_point()
    ratios = np.append(2001, np.ones(3999))
    problem = problem_of(loss, [Chance(lambda x, z: overload(x, z) + 100, 0.1)], (z, ratios))
    result = solve(problem, [1, 2], progress=False)
    assert "probability 1.5" in result.message
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").failure_rates == [1]


def test_the_explanation_agrees_with_the_closed_form():
    """The largest x with z x <= 1 is 1 / INDEX."""
    chance = Chance(lambda x, z: z[:, 0] * x[0] - 1, EPSILON)
    result = solved(problem_of(loss, [chance], draws([INDEX], size=6000)), [1])
    sensitivity = -1 / INDEX**2 / NORMAL.pdf(INDEX)
    variance = np.exp(INDEX**2) * NORMAL.sf(2 * INDEX) - EPSILON**2  # of the ratio where it fails, else 0
    assert result.multipliers[0] == pytest.approx([-1 / INDEX], rel=0.015)
    assert result.risks[0].sensitivity == pytest.approx(sensitivity, rel=0.04)
    assert result.standard_error == pytest.approx(-sensitivity * np.sqrt(variance / 6000), rel=0.1)
