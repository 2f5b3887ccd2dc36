"""A success is true however the problem is spelt. `python -m benchmarks.disguises` tries many more."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.disguises import DISGUISES, judged
from benchmarks.on_sample import frontier, solve
from chanceopt import Chance, FailureRate, Problem, Quantile, certify
from chanceopt.evaluation.units import Units
from chanceopt.scaling.scales import MemberStatistics
from chanceopt.solving.run import Run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEMAND = np.random.default_rng(0).normal(10, 2, (2000, 3))
COSTS = np.array([1, 2, 3.0])


def stocks(change=lambda z: z, objective=lambda x: COSTS @ x, **derivatives):
    return Problem(objective, [Chance(lambda x, xi: change(xi - x), 0.05, **derivatives)], DEMAND, (0, None))


def solved(problem, x0=(30, 30, 30)):
    return solve(problem, x0, progress=False)


@pytest.fixture(scope="module")
def plain_optimum():
    return solved(stocks()).objective


# The sampling error of these two models is well under the 2% that is allowed, so no rounding decides a case.
@pytest.mark.parametrize(("model", "seed"), [("machines", 0), ("wards", 2)])
@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_problem_has_the_plain_optimum(disguise, model, seed):
    found = judged(disguise, model, seed)
    assert found["verdict"] != "false", found
    assert found["gap"] < 0.02, found


def test_joint_members_trade_their_risk_in_normal_scores():
    """By the values of this g they cannot, and end over 1% above the plain optimum on average."""
    gaps = [judged("hyperbolic sine", "reservoir", seed)["gap"] for seed in range(4)]
    assert np.mean(gaps) < 0.007


@pytest.mark.parametrize("seed", [1, 2])
def test_the_solve_goes_on_from_the_room_that_the_outside_check_finds(seed):
    """At the start this g is flat, so the phases see no constraint. Seed 0 is among the cases above."""
    assert judged("shortfall, oversized start", "machines", seed)["gap"] < 0.02


@pytest.mark.parametrize("value", [1e300, np.finfo(float).max, np.inf, 5e-324])
def test_failures_are_counted_on_the_values_of_g(value):
    problem = stocks(lambda z: np.where(z > 0, value, z))
    x = np.full(3, 14.0)
    rate = (x < DEMAND).any(axis=1).mean()
    run = Run.of(problem, x)
    for factor in (0.0, 1e-300, 1e300):
        with np.errstate(all="ignore"):
            tally = run.evaluator.tally(0, x, run.goal.rows, Units(np.full(3, factor), np.zeros(3, bool)))
        assert tally.failures / 2000 == rate
        np.testing.assert_array_equal(tally.member_failures, (x < DEMAND).sum(axis=0))
    fresh = DEMAND[::-1] + 1e-9
    assert certify(problem, x, fresh).failure_rates == (fresh > x).any(axis=1).mean()
    few = DEMAND[:300, :2]
    for point in frontier(Problem(np.sum, problem.constraints, few), [30, 30], [0.05, 0.1], progress=False):
        assert point.failure_rates == (point.x < few).any(axis=1).mean()


@pytest.mark.parametrize("sentinel", [9999, -1e9, 1e300, -np.inf, np.nan])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_spread_survives_sentinels_and_extreme_units(sentinel, unit):
    values = np.random.default_rng(0).normal(-2, 1, (256, 1)) * unit
    values[:10] = sentinel if abs(sentinel) > 1e100 else sentinel * unit
    assert MemberStatistics.of(values, None).deviation == pytest.approx(unit, rel=0.15)


@pytest.mark.parametrize("kind", ["grad", "vjp"])
def test_given_derivatives_pass_through_the_normal_scores(kind, plain_optimum):
    derivatives = {
        "grad": lambda x, xi: -5 * (xi - x)[:, :, None] ** 4 * np.eye(3),
        "vjp": lambda x, xi, w: (-5 * (xi - x) ** 4 * w).sum(axis=0),
    }
    result = solved(stocks(lambda z: z**5, **{kind: derivatives[kind]}))
    assert result.success
    assert result.objective == pytest.approx(plain_optimum, rel=0.01)


def test_a_quantile_objective_reaches_the_plain_optimum_under_a_shortfall():
    """On one sample in ten the two end 2% apart, and rounding decides on which. So the median is judged."""
    bill = Quantile(lambda x, xi: (xi * COSTS) @ x, 0.9)
    spellings = stocks(lambda z: np.maximum(z, 0), bill), stocks(objective=bill)
    gaps = []
    for seed in range(7):
        demand = np.random.default_rng(seed).normal(10, 2, (2000, 3))
        floored, plain = (solved(replace(problem, scenarios=demand)) for problem in spellings)
        assert floored.success
        gaps.append(floored.objective / plain.objective - 1)
    assert np.median(gaps) < 0.01


@cache
def least_rate(change=np.positive):
    budget = LinearConstraint(COSTS, ub=80)
    problem = Problem(FailureRate(lambda x, xi: change(xi - x)), [budget], DEMAND)
    return solved(problem, [16, 12, 11]).objective


@pytest.mark.parametrize("change", [lambda z: np.maximum(z, 0), lambda z: z**3, lambda z: np.sinh(3 * z)])
def test_a_failure_rate_reaches_the_plain_optimum(change):
    assert least_rate(change) <= 1.1 * least_rate()


def test_a_run_into_a_sentinel_for_safety_is_not_unbounded(plain_optimum):
    result = solved(stocks(lambda z: np.where(z < -6, -1e30, z)), [90, 90, 90])
    assert result.objective == pytest.approx(plain_optimum, rel=0.02)


def test_restoration_lets_an_equality_fall_faster_than_the_other_violations():
    """At (3.5, 0), the bound on x[1] keeps the equality from falling as slowly as the chance constraint."""
    loads = np.random.default_rng(1).normal(1, 0.2, (500, 2))
    parabola = NonlinearConstraint(lambda x: x[1] - x[0] ** 2, 0, 0)
    rules = [Chance(lambda x, xi: (xi * x).max(axis=1) - 1.3, 0.1), parabola]
    result = solved(Problem(lambda x: -x.sum(), rules, loads, (0, 50)), [3.5, 0])
    assert result.success
    assert len(result.history["epochs"]) < 40  # no further start was needed
    assert result.x == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize("seed", [2, 4, 6, 7])
def test_unused_failures_are_spent_where_each_is_worth_much(seed):
    rng = np.random.default_rng(seed)
    returns = rng.uniform(0.8, 1.5, (300, 20))
    fees = rng.integers(1, 101, 20)
    rules = [Chance(lambda x, xi: 1.1 - xi @ x, 0.1), LinearConstraint(np.ones(20), 1, 1)]
    result = solved(Problem(lambda x: fees @ x, rules, returns, (0, 1)), np.full(20, 0.05))
    assert result.success
    assert 28 <= round(300 * result.failure_rates[0]) <= 30
