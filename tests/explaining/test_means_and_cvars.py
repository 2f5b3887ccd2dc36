"""The numbers that explain a problem with a CVaR, or with an expectation alone."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, linprog

from chanceopt import Chance, Cost, CVaR, Expectation, Problem, solve

LEVEL = 0.9
NORMAL = stats.norm()
Z = NORMAL.ppf(LEVEL)
NORMAL_CVAR = NORMAL.pdf(Z) / (1 - LEVEL)
# The standard deviation of max(xi - Z, 0) / (1 - LEVEL), for a standard normal xi.
NORMAL_SPREAD = np.sqrt((1 - Z * NORMAL_CVAR + Z**2) / (1 - LEVEL) - (NORMAL_CVAR - Z) ** 2)


def solved(objective, constraints, xi, x0, bounds=None, **options):
    result = solve(Problem(objective, constraints, xi, bounds, **options), x0, progress=False)
    assert result.success
    return result


def returns(assets, size, seed):
    rng = np.random.default_rng(seed)
    means = np.linspace(0.2, 1, assets)
    return means + np.linspace(0.5, 3, assets) * (
        rng.normal(size=(size, assets)) + 0.3 * rng.normal(size=(size, 1))
    )


def linear_programme(xi, cap, limit=None):
    """In the weights, t and u >= -xi @ weights - t. Its last row limits the CVaR, or the mean return."""
    size, assets = xi.shape
    cvar = np.concatenate([np.zeros(assets), [1], np.full(size, 1 / ((1 - LEVEL) * size))])
    loss = np.pad(-xi.mean(axis=0), (0, 1 + size))
    cost, row, limit = (cvar, loss, -0.6) if limit is None else (loss, cvar, limit)
    rows = sparse.vstack([sparse.hstack([-xi, -np.ones((size, 1)), -sparse.eye(size)]), row[None]])
    budget = np.pad(np.ones((1, assets)), ((0, 0), (0, 1 + size)))
    bounds = [(0, cap)] * assets + [(None, None)] + [(0, None)] * size
    return linprog(cost, rows, np.append(np.zeros(size), limit), budget, [1], bounds)


@pytest.mark.parametrize("is_objective", [True, False])
@pytest.mark.parametrize(("assets", "size"), [(4, 300), (8, 2000), (30, 1000)])
def test_multipliers_agree_with_linprog(assets, size, is_objective):
    xi = returns(assets, size, seed=assets)
    mean = xi.mean(axis=0)
    cap = 1.6 / assets
    budget = LinearConstraint(np.ones(assets), 1, 1)
    best = linear_programme(xi, cap)
    objective, constraint = CVaR(lambda x, xi: -xi @ x, LEVEL), LinearConstraint(-mean, ub=-0.6)
    if not is_objective:
        limit = best.fun
        best = linear_programme(xi, cap, limit)
        objective, constraint = (lambda x: -mean @ x), CVaR(lambda x, xi: -xi @ x - limit, LEVEL)
    result = solved(objective, [constraint, budget], xi, np.full(assets, 1 / assets), (0, cap))
    expected = [best.ineqlin.marginals[-1], *best.eqlin.marginals]
    assert np.concatenate(result.multipliers) == pytest.approx(expected, rel=0.01)
    of_bounds = (best.lower.marginals + best.upper.marginals)[:assets]
    told = result.table().multiplier.to_numpy()
    is_due = ~np.isnan(told) | (np.abs(of_bounds) > 0.01)
    assert told[is_due] == pytest.approx(of_bounds[is_due], rel=0.05, abs=1e-9)


@pytest.mark.parametrize("is_objective", [True, False])
def test_the_standard_error_is_the_spread_over_samples(is_objective):
    def result(seed):
        loss = CVaR(lambda x, xi: -xi @ x - 1.5, LEVEL)
        budget = LinearConstraint(np.ones(4), 1, 1)
        terms = (loss, [budget]) if is_objective else (lambda x: -x @ [0.2, 0.5, 0.7, 1], [loss, budget])
        return solved(*terms, returns(4, 1000, seed), np.full(4, 0.25), (0, 1))

    results = [result(seed) for seed in range(40)]
    spread = np.std([each.objective for each in results], ddof=1)
    assert np.median([each.standard_error for each in results]) == pytest.approx(spread, rel=0.25)


def test_a_cvar_beside_a_chance_and_a_slack_one():
    """Each holds back its own variable, and their demands are independent."""
    constraints = [
        CVaR(lambda x, xi: xi[:, 0] - x[0], LEVEL),
        Chance(lambda x, xi: xi[:, 1] - x[1], 1 - LEVEL),
        CVaR(lambda x, xi: xi[:, 1] - x[1] - 5, LEVEL),
    ]
    xi = np.random.default_rng(0).normal(size=(20_000, 2))
    result = solved(lambda x: x @ [2, 3], constraints, xi, np.zeros(2))
    assert np.concatenate(result.multipliers) == pytest.approx([-2, -3, 0], rel=1e-3)
    spread = np.hypot(2 * NORMAL_SPREAD, 3 * np.sqrt(LEVEL * (1 - LEVEL)) / NORMAL.pdf(Z))
    assert result.standard_error == pytest.approx(spread / np.sqrt(20_000), rel=0.1)


def test_a_cvar_with_weights_is_that_of_repeated_scenarios():
    xi = returns(4, 500, seed=0)
    copies = np.random.default_rng(1).integers(1, 4, 500)
    terms = CVaR(lambda x, xi: -xi @ x, LEVEL), [LinearConstraint(np.ones(4), 1, 1)]
    weighted = solved(*terms, xi, np.full(4, 0.25), (0, 1), weights=copies)
    repeated = solved(*terms, xi.repeat(copies, axis=0), np.full(4, 0.25), (0, 1))
    for result in (weighted, repeated):  # the CVaR is homogeneous in the budget
        assert result.multipliers[0] == pytest.approx([result.objective], rel=0.02)


@pytest.mark.parametrize("cap", [80, 1000])
def test_an_expectation_alone(cap):
    """A newsvendor gains 3 P(demand > x) - 1 from one more copy, which is nothing unless the cap binds."""
    demand = np.random.default_rng(0).gamma(4, 25, 5000)
    objective = Expectation(lambda x, xi: x[0] - 3 * np.minimum(x[0], xi))
    result = solved(objective, [], demand, [10.0], (0, cap))
    gain = max(3 * np.mean(demand > cap) - 1, 0)
    assert result.table().multiplier.tolist() == pytest.approx([-gain], rel=0.01)
    assert result.standard_error == pytest.approx(stats.sem(objective.f(result.x, demand), ddof=0))


def test_finite_differences_cannot_price_a_fixed_variable():
    objective = Cost(np.sum, lambda x: np.ones(2))
    constraint = CVaR(lambda x, xi: xi - x @ [1, 3], LEVEL)
    xi = np.random.default_rng(0).normal(size=1000)
    result = solved(objective, [constraint], xi, [0.0, 0.1], ([-9, 0.1], [9, 0.1]))
    assert result.table().multiplier.tolist() == pytest.approx([0, np.nan], nan_ok=True)


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_that_binds_beside_a_cvar_has_its_multiplier_however_small(seed):
    xi = returns(30, 1000, seed)
    best = linear_programme(xi, 0.06)
    constraints = [LinearConstraint(-xi.mean(axis=0), ub=-0.6), LinearConstraint(np.ones(30), 1, 1)]
    result = solved(CVaR(lambda x, xi: -xi @ x, LEVEL), constraints, xi, np.full(30, 1 / 30), (0, 0.06))
    expected = (best.lower.marginals + best.upper.marginals)[:30]
    told = result.table().multiplier.to_numpy()
    known = ~np.isnan(told)
    assert known.sum() >= 28
    assert told[known] == pytest.approx(expected[known], rel=0.2, abs=1e-9)
