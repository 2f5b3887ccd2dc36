"""Convex problems with closed forms, and each cause that has led a descent astray on them."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks import convex
from chanceopt import Chance, Cost, CVaR, Problem, Quantile, solve

DEMAND = np.random.default_rng(0).normal(100, 10, 2000)
NEEDED = np.sort(DEMAND)[-101]


@pytest.fixture
def unchecked(monkeypatch):
    """The phases must get there alone."""
    monkeypatch.setattr("chanceopt.methods.auto.checked.better_design", lambda *_: None)


def assert_reaches(problem, x0, best, share=0.005):
    result = solve(problem, x0, progress=False)
    assert result.success, result.message
    assert result.objective == pytest.approx(best, rel=share, abs=1e-5)
    return result


@pytest.mark.parametrize("family", convex.FAMILIES)
def test_each_family_is_solved(family):
    assert [convex.judged(family, seed)["verdict"] for seed in range(3)] == ["right"] * 3


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("start", [0, 1, 1e6])
@pytest.mark.parametrize("lower", [0, 1e-9])
def test_a_steep_bound_traps_no_variable(start, lower):
    price = np.geomspace(0.1, 10, 12)
    problem = Problem(
        lambda x: price @ x, [Chance(lambda x, xi: xi - np.sqrt(x).sum(), 0.05)], DEMAND, (lower, None)
    )
    assert_reaches(problem, np.full(12, start), NEEDED**2 / (1 / price).sum())


def test_a_variable_still_reaches_a_steep_bound_at_which_it_belongs():
    """log(1 + x) is steep at zero when seen from afar, but the second input is too dear to use."""
    short = Chance(lambda x, xi: xi / 100 - np.log1p(x).sum(), 0.05)
    problem = Problem(lambda x: x @ [1, 50], [short], DEMAND, (0, None))
    assert assert_reaches(problem, [1e4, 1e4], np.expm1(NEEDED / 100)).x[1] == 0


@pytest.mark.parametrize("gain", [np.sqrt, np.log])
def test_a_gain_that_is_steep_at_zero_may_still_be_unbounded(gain):
    problem = Problem(lambda x: -gain(x[0]), [Chance(lambda x, xi: xi - x[0], 0.05)], DEMAND, (1e-9, None))
    assert solve(problem, [1], progress=False).status == "unbounded"


def test_a_far_bound_is_no_runaway():
    problem = Problem(
        lambda x: x[0] - x[1], [Chance(lambda x, xi: xi - x[0], 0.05)], DEMAND, (0, [1e3, 1e18])
    )
    assert_reaches(problem, [0, 1], -1e18)


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("stiffness", [1e3, 1e6])
@pytest.mark.parametrize("start", [0, 5])
def test_a_stiff_penalty_does_not_stop_the_other_variables(stiffness, start):
    price = np.linspace(1, 3, 10)
    cost = Cost(
        lambda x: price @ x + stiffness * (np.maximum(x - 20, 0) ** 2).sum(),
        lambda x: price + 2 * stiffness * np.maximum(x - 20, 0),
    )
    problem = Problem(cost, [Chance(lambda x, xi: xi - x.sum(), 0.05)], DEMAND, (0, None))
    assert_reaches(problem, np.full(10, start), price @ np.clip(NEEDED - 20 * np.arange(10), 0, 20), 0.02)


@pytest.mark.usefixtures("unchecked")
def test_a_start_at_which_the_cost_is_huge_leaves_no_stale_tolerance():
    problem = Problem(lambda x: np.exp(x).sum(), [Chance(lambda x, xi: xi / 50 - x.mean(), 0.05)], DEMAND)
    assert_reaches(problem, [40, 10, -20, 5], 4 * np.exp(NEEDED / 50), 0.01)


@pytest.mark.usefixtures("unchecked")
def test_a_valley_in_many_variables_is_followed():
    rng = np.random.default_rng(0)
    matrix = convex.rotated(rng, 25, 1e3)
    centre = rng.normal(0, 100, 25)
    problem = Problem(
        lambda x: np.hypot(1, np.linalg.norm(matrix @ (x - centre))),
        [Chance(lambda x, xi: xi - (x - centre).sum(), 0.05)],
        DEMAND,
    )
    assert_reaches(
        problem,
        np.zeros(25),
        np.hypot(1, NEEDED / np.linalg.norm(np.linalg.solve(matrix.T, np.ones(25)))),
        0.02,
    )


@pytest.mark.parametrize("risk", [CVaR, Quantile])
@pytest.mark.parametrize("start", [0, 1, 1 + 1e-9])
def test_a_perfect_hedge_ends_in_few_steps(risk, start):
    exposure = np.linspace(0.2, 0.8, 6)
    returns = np.random.default_rng(0).normal(0.05, 1, (1000, 6))
    problem = Problem(risk(lambda x, xi: xi @ (exposure - x), 0.95), [], returns, (0, 1))
    assert len(assert_reaches(problem, start * exposure, 0).history["epochs"]) < 150


@pytest.mark.usefixtures("unchecked")
def test_a_start_of_next_to_zero_is_as_good_as_zero():
    """The second plant is cheaper. Its output and its share of the error are both about zero at the start."""

    def limits(x, xi):
        output = x[:2] + np.outer(xi - 100, x[2:])
        return np.hstack([output - [400, 200], -output])

    sums = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], [300, 1], [300, 1])
    problem = Problem(lambda x: x[:2] @ [3, 2], [Chance(limits, 0.05), sums], DEMAND, (0, None))
    exact, nearly = (solve(problem, [300, zero, 1, zero], progress=False) for zero in (0, 1e-9))
    assert nearly.objective == pytest.approx(3 * 100 + 2 * 200)
    assert nearly.x.tolist() == exact.x.tolist()


def test_a_start_in_a_small_unit_is_not_taken_for_zero():
    """A time constant of ohms times farads must cover the demand."""
    short = Chance(lambda x, xi: np.log(xi / (1e7 * x[0] * x[1])), 0.05)
    assert_reaches(
        Problem(lambda x: x @ [1e-4, 1e9], [short], DEMAND), [2e4, 1e-9], 2 * np.sqrt(NEEDED / 100)
    )


def test_a_gradient_that_is_wrong_only_in_the_tail_is_no_success():
    needs = np.random.default_rng(1).normal(1, 0.2, (5000, 2))
    surcharged = Chance(
        lambda x, xi: xi @ x + 5 * np.maximum(xi[:, 0] - 1.25, 0) * x[0] - 10, 0.05, grad=lambda x, xi: xi
    )
    result = solve(Problem(lambda x: -x.sum(), [surcharged], needs, (0, None)), [1, 1], progress=False)
    assert result.status == "stalled"
    assert "wrong in x[0]" in result.message
