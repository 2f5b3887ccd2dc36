"""A quantile or a failure rate as the objective."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import norm

from benchmarks import problems
from chanceopt import Chance, CVaR, Expectation, FailureRate, Problem, Quantile, check_gradients, solve

MEAN, DEVIATION = np.array([0.05, 0.08, 0.1, 0.03, 0.12]), np.array([0.1, 0.2, 0.15, 0.05, 0.3])
RETURNS = np.random.default_rng(0).normal(MEAN, DEVIATION, (20_000, 5))
INVESTED, EQUAL = LinearConstraint(np.ones(5), 1, 1), np.full(5, 0.2)


def loss(x, xi):
    return -xi @ x


def solved(objective, constraints=(INVESTED,), x0=EQUAL, scenarios=RETURNS, bounds=(0, 1), **more):
    return solve(Problem(objective, constraints, scenarios, bounds, **more), x0, progress=False)


def test_the_portfolio_needs_no_extra_variable():
    case = problems.portfolio(50, 10**5, 0)
    with_one = solve(case.problem, case.x0, progress=False)
    objective = Quantile(loss, 1 - case.problem.constraints[0].epsilon, lambda x, xi: -xi)
    result = solved(objective, [LinearConstraint(np.ones(50), 1, 1)], case.x0[:50], case.problem.scenarios)
    assert result.success
    assert result.objective == pytest.approx(with_one.objective, rel=1e-4)
    assert result.epochs <= 1.5 * with_one.epochs


@pytest.mark.parametrize(("level", "size"), [(0.95, 1000), (0.9, 1000), (0.93, 777), (0.5, 101), (0.1, 1000)])
def test_the_objective_is_the_exact_quantile(level, size):
    result = solved(Quantile(loss, level), scenarios=RETURNS[:size])
    assert result.success
    expected = np.quantile(loss(result.x, RETURNS[:size]), level, method="inverted_cdf")
    assert result.objective == pytest.approx(expected, abs=1e-15)
    assert result.objective < np.quantile(loss(EQUAL, RETURNS[:size]), level)


@pytest.mark.parametrize(
    "cap",
    [
        LinearConstraint(sparse.csr_array(np.eye(5)[[3]]), ub=0.3),
        NonlinearConstraint(lambda x: x[3] ** 2, -np.inf, 0.09),
        NonlinearConstraint(lambda x: x[3] ** 2, -np.inf, 0.09, lambda x: 2 * x * np.eye(5)[3]),
        Expectation(lambda x, xi: x[3] - 0.3 + 0 * xi[:, 0], lambda x, xi: np.eye(5)[3]),
        Chance(lambda x, xi: x[3] - 0.3 + 1e-6 * xi[:, 0], 0.1),
    ],
)
@pytest.mark.parametrize("objective", [Quantile(loss, 0.95), FailureRate(loss)])
def test_every_kind_of_constraint_binds(objective, cap):
    result = solved(objective, [INVESTED, cap])
    assert result.success
    assert result.x[3] == pytest.approx(0.3, abs=2e-3)


def test_a_projection_holds():
    result = solved(Quantile(loss, 0.95), [], bounds=None, projection=lambda x: x + (1 - x.sum()) / 5)
    assert result.success
    assert result.objective == pytest.approx(solved(Quantile(loss, 0.95)).objective, abs=2e-4)


@pytest.mark.parametrize("x0", [np.eye(5)[0], np.eye(5)[4], np.zeros(5)])
def test_the_fewest_losing_days_come_from_mean_over_variance(x0):
    result = solved(FailureRate(loss), x0=x0)
    best = norm.sf(np.linalg.norm(MEAN / DEVIATION))
    assert result.success
    assert result.objective == np.mean(RETURNS @ result.x < 0)
    assert norm.sf(MEAN @ result.x / np.linalg.norm(DEVIATION * result.x)) < best + 0.002  # a standard error
    assert result.epochs < 10 * solved(Quantile(loss, 1 - best), x0=x0).epochs


@pytest.mark.parametrize("x0", [np.eye(5)[4], EQUAL])
def test_a_shortfall_that_is_flat_where_it_holds_gives_the_same_rate(x0):
    result = solved(FailureRate(lambda x, xi: np.maximum(loss(x, xi), 0)), x0=x0)
    assert result.success
    assert result.objective == pytest.approx(solved(FailureRate(loss)).objective, abs=0.002)


def test_a_joint_failure_rate_shares_a_stock_evenly_among_like_demands():
    demands = np.random.default_rng(0).normal(10, 1, (20_000, 3))
    units, stock = np.array([1, 1e3, 1e-3]), LinearConstraint(np.ones(3), ub=35)
    result = solved(FailureRate(lambda x, xi: units * (xi - x)), [stock], np.zeros(3), demands, (0, None))
    assert result.success
    assert result.objective == pytest.approx(1 - norm.cdf(5 / 3) ** 3, abs=0.006)
    np.testing.assert_allclose(result.x, 35 / 3, atol=0.08)


def test_a_rate_that_can_reach_zero_does_so_at_a_modest_design():
    result = solved(FailureRate(lambda x, xi: xi - x), [], np.full(5, -3.0), bounds=None)
    assert (result.success, result.objective) == (True, 0)
    assert np.abs(result.x).max() < 5


def test_a_rate_above_one_half_is_found():
    result = solved(FailureRate(lambda x, xi: xi[:, 0] - x[0]), [], [-1.0], bounds=(-1, -0.15))
    assert result.success
    assert result.objective == np.mean(RETURNS[:, 0] > -0.15) > 0.97


def test_a_rate_of_one_is_no_success():
    result = solved(FailureRate(lambda x, xi: 5 + loss(x, xi)))
    assert (result.status, result.objective) == ("stalled", 1)
    assert "Every scenario fails" in result.message


@pytest.mark.parametrize("objective", [Quantile(loss, 0.95), FailureRate(loss)])
def test_impossible_constraints_are_infeasible(objective):
    assert solved(objective, [INVESTED], bounds=(0, 0.1)).status == "infeasible"


@pytest.mark.parametrize("objective", [Quantile(loss, 0.95), FailureRate(loss)])
@pytest.mark.parametrize("updates", [1, 4])
def test_a_stop_is_scored_and_no_worse_than_the_start(objective, updates):
    problem, seen = Problem(objective, [INVESTED], RETURNS, (0, 1)), []
    result = solve(
        problem, EQUAL, progress=False, callback=lambda s: seen.append(s.x) or len(seen) == updates
    )
    assert result.status == "interrupted"
    assert {x.shape for x in seen} == {(5,)}
    assert result.objective == problem.evaluate(result.x).objective <= problem.evaluate(EQUAL).objective


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "term", [lambda **given: Quantile(loss, 0.9, **given), lambda **given: FailureRate(loss, **given)]
)
@pytest.mark.parametrize("kind", ["grad", "vjp"])
def test_derivatives_are_used_and_checked(term, kind, sign):
    given = {"grad": lambda x, xi: -sign * xi, "vjp": lambda x, xi, w: -sign * w @ xi}[kind]
    problem = Problem(term(**{kind: given}), [INVESTED], RETURNS[:2000], (0, 1))
    assert check_gradients(problem, EQUAL).ok == (sign == 1)
    result = solve(problem, EQUAL, progress=False)
    assert result.success == (sign == 1)
    assert ("gradient of the objective" in result.message) == (sign == -1)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_bad_level_is_named(level):
    with pytest.raises(ValueError, match="level"):
        Quantile(loss, level)


def test_a_failure_rate_on_one_scenario():
    problem = Problem(
        FailureRate(lambda x, xi: xi @ x - 10), [LinearConstraint([1, 1], 9, 9)], [[1.0, 1.0]], (0, 20)
    )
    result = solve(problem, [1, 1], progress=False)
    assert (result.success, result.objective) == (True, 0)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_failure_rate_above_one_half_is_lowered_too(seed):
    rng = np.random.default_rng(seed)
    returns = rng.normal(-rng.uniform(0.3, 1, 2), rng.uniform(0.5, 2, 2), (1000, 2))
    problem = Problem(FailureRate(lambda x, xi: -xi @ x), [LinearConstraint([1, 1], 1, 1)], returns, (0, 1))
    assert solve(problem, [0.5, 0.5], progress=False).objective == pytest.approx(
        (returns < 0).mean(axis=0).min()
    )


@pytest.mark.parametrize(("seed", "integrality"), [(1, None), (6, [1, 1, 0])])
def test_stock_for_whole_demands_may_meet_its_budget_exactly(seed, integrality):
    rng = np.random.default_rng(seed)
    demands, budget = rng.poisson(rng.uniform(2, 6, 3), (300, 3)), LinearConstraint(np.ones(3), ub=18)
    problem = Problem(FailureRate(lambda x, xi: xi - x), [budget], demands, (0, 18), integrality=integrality)
    rates = [(demands > [a, b, 18 - a - b]).any(axis=1).mean() for a in range(19) for b in range(19 - a)]
    assert solve(problem, np.zeros(3), progress=False).objective == pytest.approx(min(rates))


@pytest.mark.parametrize("term", [Quantile, CVaR])
def test_the_check_of_gradients_names_only_the_users_functions(term):
    xi = np.random.default_rng(0).normal(size=(100, 2))
    problem = Problem(term(lambda x, xi: xi @ x, 0.9, lambda x, xi: xi), [], xi)
    assert check_gradients(problem, [1, 2]).checked == ("the objective f",)


def test_an_f_with_columns_is_told_that_only_a_g_has_members():
    problem = Problem(Quantile(lambda x, xi: xi - x, 0.9), [], np.ones((100, 2)).cumsum(axis=0))
    with pytest.raises(ValueError, match=r"got \(7, 2\)\. Only a g has members"):
        solve(problem, [1, 2], progress=False)
