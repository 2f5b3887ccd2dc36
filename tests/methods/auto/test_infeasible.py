"""An infeasible result has the closest design within the deterministic limits, and says what to change."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import Chance, CVaR, Expectation, Problem, Quantile, frontier, solve

DEMAND = np.random.default_rng(0).normal([10, 20, 30], [2, 4, 6], (2000, 3))
BUDGET = LinearConstraint(np.ones(3), ub=75)


def short(x, xi):
    return xi - x


def total_short(x, xi):
    return xi.sum(axis=1) - x.sum()


def stocked(constraints, x0=(0, 0, 0), objective=np.sum, **more):
    problem = Problem(objective, constraints, DEMAND, (0, 100), **more)
    return problem, solve(problem, x0, progress=False)


def number_after(words, result):
    return float(re.search(re.escape(words) + r" ([\d.e+-]*\d)", result.message)[1])


@pytest.mark.parametrize("x0", [(0, 0, 0), (100, 100, 100), (25, 25, 25)])
@pytest.mark.parametrize("budget", [BUDGET, NonlinearConstraint(lambda x: x.sum() ** 2, -np.inf, 75**2)])
def test_it_keeps_the_budget_and_fails_as_seldom_as_it_can(budget, x0):
    _, result = stocked([Chance(short, 0.05), budget], x0)
    assert result.status == "infeasible"
    assert result.x.sum() <= 75 + 1e-6
    assert result.failure_rates[0] == pytest.approx(0.268, abs=0.01)


def test_what_it_says_to_change_is_enough():
    problem, result = stocked([Chance(short, 0.05), BUDGET])
    relaxed = replace(problem, constraints=[Chance(short, number_after("an epsilon of", result)), BUDGET])
    assert solve(relaxed, result.x, progress=False).success
    higher = 1.01 * number_after("higher by about", result)
    raised = replace(problem, constraints=[Chance(lambda x, xi: xi - x - higher, 0.05), BUDGET])
    assert raised.evaluate(result.x).failure_rates[0] == pytest.approx(0.048, abs=0.002)


def test_individual_members_end_equally_risky():
    """The budget leaves 15 / 12 standard deviations for each, which fails 10.6% of the time."""
    _, result = stocked([Chance(short, 0.05, joint=False), BUDGET])
    assert result.x.sum() <= 75 + 1e-6
    assert result.failure_rates[0] == pytest.approx(0.106, abs=0.012)


@pytest.mark.parametrize(
    "more",
    [
        {"integrality": 1},
        {"weights": 1 + np.arange(2000) % 3},
        {"objective": Quantile(lambda x, xi: xi @ x, 0.9)},
    ],
    ids=["integers", "weights", "a quantile"],
)
def test_other_kinds_of_problem(more):
    _, result = stocked([Chance(short, 0.05), BUDGET], **more)
    assert (result.status, result.x.sum() <= 75 + 1e-6) == ("infeasible", True)
    assert result.failure_rates[0] < 0.29


def test_a_constraint_that_can_hold_does():
    hopeless = Chance(lambda x, xi: xi[:, 0] - x[0], 0.05, name="first")
    easy = Chance(lambda x, xi: xi[:, 1] - x[1], 0.05, name="second")
    _, result = stocked([hopeless, easy, LinearConstraint([1, 0, 0], ub=11)])
    assert result.failure_rates[0] == pytest.approx(np.mean(DEMAND[:, 0] > 11), abs=0.002)
    assert result.failure_rates[1] <= 0.05
    assert "second" not in result.message


@pytest.mark.parametrize(
    ("limit", "needed"),
    [
        (Expectation(total_short), DEMAND.sum(axis=1).mean()),
        (CVaR(total_short, 0.9), np.sort(DEMAND.sum(axis=1))[-200:].mean()),
    ],
)
def test_a_mean_or_a_cvar_is_missed_by_the_least_amount(limit, needed):
    _, result = stocked([limit, LinearConstraint(np.ones(3), ub=50)], (100, 100, 100))
    assert result.x.sum() <= 50 + 1e-6
    assert number_after("constraints[0] does not hold, by", result) == pytest.approx(needed - 50, rel=1e-3)


def test_contradictory_limits_are_named_with_their_amounts():
    _, result = stocked([Chance(short, 0.05), LinearConstraint(np.ones(3), lb=310)])
    assert number_after("constraints[1] does not hold, by", result) == pytest.approx(10, rel=1e-3)
    assert "no epsilon can help" in result.message


def test_a_point_of_a_frontier_is_treated_alike():
    problem = Problem(np.sum, [Chance(short, 0.05), BUDGET], DEMAND, (0, 100))
    cautious, bold = frontier(problem, np.zeros(3), [0.05, 0.4], progress=False)
    assert (cautious.status, bold.status) == ("infeasible", "converged")
    assert cautious.x.sum() <= 75 + 1e-6
    assert cautious.failure_rates[0] < 0.29


def ruin(x, xi):
    """Flat where it fails, as the balance stops at zero."""
    balance = np.full(len(xi), 100.0)
    for growth in xi.T:
        balance = np.maximum(balance - x[0], 0) * growth
    return 1e-6 - balance


GROWTH = np.exp(np.random.default_rng(0).normal(0.03, 0.1, (2000, 30)))


def test_a_design_that_is_feasible_after_all_is_found():
    result = solve(Problem(lambda x: -x[0], [Chance(ruin, 0.05)], GROWTH, (0, 20)), [4], progress=False)
    assert result.success
    assert result.failure_rates[0] == pytest.approx(0.05, abs=0.002)


def test_it_is_never_worse_than_the_start():
    problem = Problem(lambda x: -x[0], [Chance(ruin, 0.05)], GROWTH, (3.8, 20))
    result = solve(problem, [4], progress=False)
    assert result.status == "infeasible"
    assert result.failure_rates[0] <= problem.evaluate([4]).failure_rates[0]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e15])
def test_the_unit_of_a_linear_limit_does_not_change_who_is_blamed(unit):
    limit = LinearConstraint(np.full(3, unit), ub=50 * unit)
    _, result = stocked([Chance(total_short, 0.05), limit], integrality=1)
    assert result.x.sum() == 50
    assert "no epsilon can help" not in result.message
