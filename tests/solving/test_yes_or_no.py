"""A function that answers yes or no has no gradient. That is said, and sound functions are left alone."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from chanceopt import SGD, Chance, CVaR, Expectation, FailureRate, Problem, solve

DEMAND = np.random.default_rng(0).normal([10, 20], 2, (1000, 2))
BUDGET = LinearConstraint([1, 1], ub=34)
SERVICE = Chance(lambda x, xi: xi - x, 0.4)


def runs_out(x, xi):
    return 1.0 * (xi > x).any(axis=1)


def solved(objective, constraints, x0, scenarios=DEMAND, bounds=(0, 40), method=None, **more):
    return solve(Problem(objective, constraints, scenarios, bounds, **more), x0, method, progress=False)


@pytest.mark.parametrize("x0", [(10, 20), (17, 17), (0, 0)])
@pytest.mark.parametrize(
    "g", [runs_out, lambda x, xi: np.sign(xi - x), lambda x, xi: (xi > x).sum(axis=1) - 0.5]
)
def test_a_failure_rate_of_a_flag_says_to_return_the_amount(g, x0):
    result = solved(FailureRate(g), [BUDGET], x0)
    assert result.status == "stalled"
    assert "demand - stock" in result.message


PRICED = Expectation(lambda x, xi: x.sum() + 100 * runs_out(x, xi))
IN_A_MEAN = {
    "a price on failing": (PRICED, [SERVICE], (30, 30)),
    "with nothing to stop it at zero": (PRICED, [], (30, 30)),
    "beside a larger spread": (
        Expectation(lambda x, xi: PRICED.f(x, xi) + 1e4 * xi[:, 0]),
        [SERVICE],
        (30, 30),
    ),
    "a limit on the mean": (np.sum, [Expectation(lambda x, xi: runs_out(x, xi) - 0.1)], (30, 30)),
    "a CVaR": (CVaR(PRICED.f, 0.5), [SERVICE], (30, 30)),
}


@pytest.mark.parametrize(("objective", "constraints", "x0"), IN_A_MEAN.values(), ids=IN_A_MEAN)
def test_a_flag_in_a_mean_says_where_a_probability_belongs(objective, constraints, x0):
    result = solved(objective, constraints, x0)
    assert result.status == "stalled"
    assert "belongs in a Chance" in result.message


def test_far_from_zero_too():
    result = solved(PRICED, [SERVICE], (1030, 1030), DEMAND + 1000, (0, 2000))
    assert "belongs in a Chance" in result.message


def test_the_papers_method_is_no_success_either():
    result = solved(PRICED, [SERVICE], (30, 30), bounds=([12, 22], [40, 40]), method=SGD(step=0.1))
    assert not result.success


SOUND = {
    "a shortfall": lambda x, xi: x.sum() + 5 * np.maximum(xi - x, 0).sum(axis=1),
    "a steep sigmoid": lambda x, xi: x.sum() + 10 * np.tanh(3 * (xi - x)).sum(axis=1),
    "a square root": lambda x, xi: x.sum() + np.sqrt(np.abs(xi - x)).sum(axis=1),
    "cents": lambda x, xi: (x.sum() + 5 * np.maximum(xi - x, 0).sum(axis=1)).round(2),
    "a tiny fee": lambda x, xi: ((xi - x) ** 2).sum(axis=1) + 0.01 * (xi[:, 0] > x[0]),
    "a flag that x does not move": lambda x, xi: x.sum() * (1 + (xi[:, 0] > 12)),
}


@pytest.mark.parametrize("f", SOUND.values(), ids=SOUND)
def test_a_continuous_function_is_not_taken_for_one(f):
    assert solved(Expectation(f), [SERVICE], (30, 30)).success


@pytest.mark.parametrize("g", [runs_out, lambda x, xi: xi - x])
def test_a_rate_of_zero_says_that_the_sample_cannot_rank_such_designs(g):
    result = solved(FailureRate(g), [], (35, 35))
    assert (result.status, result.objective) == ("converged", 0)
    assert "cannot rank" in result.message
