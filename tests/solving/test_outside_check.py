"""The check that looks for a better design nearby, alone and under the methods."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from chanceopt import SGD, BatchGradient, Chance, Expectation, FailureRate, Problem, Quantile, Sampler, solve
from chanceopt.results.result import Status
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.outside_check import better_design
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

DEMAND = np.random.default_rng(0).normal(10, 2, (2000, 2))
SHORT = Chance(lambda x, xi: np.maximum(xi - x, 0), 0.05)
BUDGET = LinearConstraint([1, 1], 30, 30)


def checked(problem, x):
    """The design's score, a better one or None, and the passes that the check took."""
    run = Run.of(problem, np.array(x, float))
    incumbent = Incumbent(run, run.goal)
    score = incumbent.score(run.region.start)
    assert score.feasible
    before = run.evaluator.meter.count
    with np.errstate(all="ignore"):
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
    assert re.search(r"a feasible design nearby has the objective 2[78]", result.message)
    assert result.x == pytest.approx([20, 20], abs=1e-4)


def test_the_papers_methods_claim_only_that_they_have_settled():
    problem = Problem(np.sum, [SHORT], DEMAND, bounds=(18, 30))
    result = solve(problem, [20, 20], SGD(step=0.1), progress=False)
    assert result.success
    assert "nearby" not in result.message


def test_auto_is_no_success_while_the_check_refutes_it(monkeypatch):
    def stays(self, incumbent, history):
        return Outcome(incumbent.run.region.start, Status.CONVERGED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", stays)
    problem = Problem(np.sum, [SHORT], DEMAND)
    assert solve(problem, [40, 40], progress=False).objective < 28.5
    monkeypatch.setattr("chanceopt.methods.auto.checked.RESTARTS", 0)
    result = solve(problem, [40, 40], progress=False)
    assert result.status == "stalled"
    assert "plainly better" in result.message
