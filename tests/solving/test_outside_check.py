"""The check that looks for a better design nearby, alone and under the methods."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import (
    SGD,
    BatchGradient,
    Chance,
    CVaR,
    Expectation,
    FailureRate,
    Problem,
    Quantile,
    Sampler,
    solve,
)
from chanceopt.results.result import Status
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.outside_check import better_design
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

DEMAND = np.random.default_rng(0).normal(10, 2, (2000, 2))
SHORT = Chance(lambda x, xi: np.maximum(xi - x, 0), 0.05)
BUDGET = LinearConstraint([1, 1], 30, 30)


def checked(problem, x):
    """The design's score, a better one or None, and the passes that the check took beyond the explanation."""
    run = Run.of(problem, np.array(x, float))
    incumbent = Incumbent(run)
    score = incumbent.score(run.region.start)
    assert score.feasible
    with np.errstate(all="ignore"):
        incumbent.explanation(score)
        before = run.evaluator.meter.count
        better = better_design(incumbent, score)
    return score, better, (run.evaluator.meter.count - before) / len(run.goal.rows)


ROOM_TO_SPARE = {
    "both variables": (Problem(np.sum, [SHORT], DEMAND), [20, 20]),
    "one variable": (Problem(np.sum, [SHORT], DEMAND), [np.sort(DEMAND[:, 0])[-101], 30]),
    "individual": (Problem(np.sum, [Chance(SHORT.g, 0.05, joint=False)], DEMAND), [14, 14]),
    "weights": (Problem(np.sum, [SHORT], DEMAND, weights=1 + np.arange(2000) % 3), [16, 16]),
    "integers": (Problem(np.sum, [SHORT], DEMAND, integrality=1), [16, 16]),
    "along an equality": (Problem(lambda x: x[0] + 3 * x[1], [SHORT, BUDGET], DEMAND), [15, 15]),
    "a rounded cost": (Problem(lambda x: round(x.sum(), 2), [SHORT], DEMAND), [20, 20]),
    "an expectation": (Problem(Expectation(lambda x, xi: xi @ x), [SHORT], DEMAND), [20, 20]),
    "a quantile": (Problem(Quantile(lambda x, xi: xi @ x, 0.9), [SHORT], DEMAND), [20, 20]),
    "a failure rate": (Problem(FailureRate(SHORT.g), [BUDGET], DEMAND), [12, 18]),
}


@pytest.mark.parametrize(("problem", "x"), ROOM_TO_SPARE.values(), ids=ROOM_TO_SPARE)
def test_it_finds_the_room_that_a_design_leaves(problem, x):
    score, better, _ = checked(problem, x)
    found = problem.evaluate(better.x)
    assert found.objective == better.objective < 0.99 * score.objective
    assert (found.failure_rates <= 0.05).all()
    assert checked(problem, better.x)[0].feasible


PRICE = np.array([1.0, 2, 4, 8])
ORDERS = np.random.default_rng(1).normal(100, 10, 2000)
NEEDED = np.sort(ORDERS)[-101]
WORST = np.sort(ORDERS)[-100:].mean()
AXES = np.linalg.qr(np.random.default_rng(2).normal(size=(8, 8)))[0]


def output(x):
    return np.exp(np.log(x).mean())


def producing(limit, objective=lambda x: PRICE @ x, **more):
    return Problem(objective, [limit], ORDERS, (1e-6, None), **more)


def shortage(x, xi):
    return xi - output(x)


def in_axes(norm):
    """The least norm of x - 5, in rotated axes, at which the sum of x covers the orders."""
    return Problem(lambda x: norm(AXES @ (x - 5)), [Chance(lambda x, xi: xi - x.sum(), 0.05)], ORDERS)


def along_axis(i):
    """The design on this axis through 5 that just holds."""
    return 5 + AXES[i] * (NEEDED + 1e-9 - 40) / AXES[i].sum()


POOR_AXIS = np.abs(AXES.sum(axis=1)).argsort()[-3]
STEEPNESS = np.where(np.arange(8) < 3, 1.0, 1e4)
# In each, the constraint binds and no variable can fall alone.
TRADES = {
    "a curved chance constraint": (producing(Chance(shortage, 0.05)), np.full(4, NEEDED + 1e-9)),
    "with weights": (producing(Chance(shortage, 0.05), weights=np.full(2000, 2)), np.full(4, NEEDED + 1e-9)),
    "a CVaR": (producing(CVaR(shortage, 0.95)), np.full(4, WORST + 1e-9)),
    "a mean": (producing(Expectation(shortage)), np.full(4, ORDERS.mean() + 1e-9)),
    "a nonlinear constraint": (
        producing(NonlinearConstraint(output, 100, np.inf), Quantile(lambda x, xi: xi * (PRICE @ x), 0.9)),
        np.full(4, 100 + 1e-9),
    ),
    "a variable at zero": (
        Problem(lambda x: x @ [2, 1], [Chance(lambda x, xi: xi - x.sum(), 0.05)], ORDERS, (0, None)),
        [NEEDED, 0],
    ),
    "a narrow valley": (
        in_axes(lambda z: np.hypot(1, np.linalg.norm(STEEPNESS * z))),
        along_axis(np.abs(AXES[:3].sum(axis=1)).argsort()[1]),
    ),
    "kinks": (in_axes(lambda z: np.abs(z).sum()), along_axis(POOR_AXIS)),
}


@pytest.mark.parametrize(("problem", "x"), TRADES.values(), ids=TRADES)
def test_it_sees_a_trade_of_one_variable_against_another(problem, x):
    score, better, _ = checked(problem, x)
    assert better.objective < 0.9975 * score.objective
    assert checked(problem, better.x)[0].feasible


def test_it_leaves_the_optimum_of_a_trade_alone_at_no_cost():
    best = (NEEDED + 1e-9) * output(PRICE) / PRICE
    _, better, passes = checked(producing(Chance(shortage, 0.05)), best)
    assert (better, passes) == (None, 0)


def test_without_an_explanation_it_still_costs_a_small_part_of_a_pass():
    demand = Sampler(lambda rng, count: rng.normal(10, 2, (count, 2)), 500_000)
    problem = Problem(np.sum, [SHORT], demand)
    result = solve(problem, [20, 20], progress=False)
    _, better, passes = checked(problem, result.x)
    assert np.isnan(result.standard_error)
    assert better is None
    assert 0 < passes < 0.25  # a fixed number of scenarios, however many there are


@pytest.mark.parametrize("stored", [True, False])
def test_at_a_solution_of_a_large_sample_it_costs_a_small_part_of_a_pass(stored):
    sampler = Sampler(lambda rng, count: rng.normal(10, 2, (count, 20)), 200_000)
    problem = Problem(
        np.sum, [Chance(lambda x, xi: xi - x, 0.05)], np.asarray(sampler) if stored else sampler
    )
    _, better, passes = checked(problem, solve(problem, np.full(20, 20), progress=False).x)
    assert better is None
    assert passes < 0.02


def test_an_optimum_of_zero_is_not_chased():
    result = solve(Problem(lambda x: ((x - 20) ** 2).sum(), [SHORT], DEMAND), [30, 30], progress=False)
    assert result.success
    assert result.x == pytest.approx([20, 20])


@pytest.mark.parametrize("method", [SGD(step=1e-9), BatchGradient(step=1e-9)])
def test_the_papers_methods_say_that_a_better_design_is_nearby(method):
    result = solve(Problem(np.sum, [SHORT], DEMAND), [20, 20], method, progress=False)
    assert result.status == "stalled"
    assert 27 < float(re.search(r"a feasible design nearby has the objective (\d+)", result.message)[1]) < 39
    assert result.x == pytest.approx([20, 20], abs=1e-4)


def test_the_papers_methods_claim_only_that_they_have_settled():
    problem = Problem(np.sum, [SHORT], DEMAND, bounds=(18, 30))
    result = solve(problem, [20, 20], SGD(step=0.1), progress=False)
    assert result.success
    assert "nearby" not in result.message


def test_auto_is_no_success_while_the_check_refutes_it(monkeypatch):
    def stays(self, incumbent, history, effort):
        return Outcome(incumbent.run.region.start, Status.CONVERGED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", stays)
    problem = Problem(np.sum, [SHORT], DEMAND)
    assert solve(problem, [40, 40], progress=False).objective < 28.5
    monkeypatch.setattr("chanceopt.methods.auto.checked.RESTARTS", 0)
    result = solve(problem, [40, 40], progress=False)
    assert result.status == "stalled"
    assert "plainly better" in result.message


def test_a_restart_does_not_lend_its_status_to_a_design_that_it_did_not_reach(monkeypatch):
    def strays(self, incumbent, history, effort):
        return Outcome(np.array([40.0, 40.0]), Status.CONVERGED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", strays)
    result = solve(Problem(np.sum, [SHORT], DEMAND), [40, 40], progress=False)
    assert result.objective < 30
    assert result.status == "stalled"
    assert "no search ended at it" in result.message


def test_boxed_variables_are_never_unbounded(monkeypatch):
    def runs_away(self, incumbent, history, effort):
        return Outcome(incumbent.run.region.start, Status.UNBOUNDED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", runs_away)
    assert solve(Problem(np.sum, [SHORT], DEMAND, (0, 50)), [40, 40], progress=False).status == "stalled"
