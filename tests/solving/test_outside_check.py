"""The check that looks for a better design nearby, alone and under the methods."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import (
    SGD,
    BatchGradient,
    Chance,
    Cost,
    CVaR,
    Expectation,
    FailureRate,
    Problem,
    Quantile,
    Sampler,
    solve,
)
from chanceopt.results.result import Status
from chanceopt.solving.checking.check import better_design
from chanceopt.solving.incumbent import Incumbent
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


def output(x):
    return np.exp(np.log(x).mean())


def producing(limit, objective=lambda x: PRICE @ x, **more):
    return Problem(objective, [limit], ORDERS, (1e-6, None), **more)


def shortage(x, xi):
    return xi - output(x)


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
}


@pytest.mark.parametrize(("problem", "x"), TRADES.values(), ids=TRADES)
def test_it_sees_a_trade_of_one_variable_against_another(problem, x):
    score, better, _ = checked(problem, x)
    assert better.objective < 0.9975 * score.objective
    assert checked(problem, better.x)[0].feasible


def covering(seed, objective, output, bounds=None, g=lambda short: short):
    """The output must cover the orders. Also returns the least output that does."""
    orders = np.random.default_rng(seed).normal(100, 10, 1000)
    chance = Chance(lambda x, xi: g(xi - output(x)), 0.05)
    return Problem(objective, [chance], orders, bounds), np.sort(orders)[-51] + 1e-9


def is_refuted(problem, x):
    return checked(problem, x)[1] is not None


# Each of these takes one mechanism, which the others cannot stand in for.
some_seeds = pytest.mark.parametrize("seed", range(3))


@some_seeds
def test_a_linear_step_is_tightened_until_a_curved_constraint_holds(seed):
    price = np.random.default_rng(seed).uniform(1, 2, 120)  # too many variables for SLSQP
    problem, needed = covering(seed, Cost(lambda x: price @ x, lambda x: price), output, (1e-6, None))
    assert is_refuted(problem, np.full(120, needed))


@some_seeds
def test_a_flat_member_gets_its_gradient_where_it_fails(seed):
    problem, needed = covering(seed, lambda x: x @ [1, 2], np.sum, (0, None), lambda z: np.maximum(z, 0) ** 2)
    assert is_refuted(problem, [needed / 2 + 1e-6, needed / 2])


@some_seeds
def test_the_boxes_shrink_for_as_long_as_they_can_hold_a_gain(seed):
    problem, needed = covering(seed, lambda x: x[0] - 110, np.sum, g=lambda z: np.maximum(z, 0))
    assert is_refuted(problem, [needed + 0.3])


def test_a_step_beyond_the_domain_of_a_constraint_is_dropped():
    root = NonlinearConstraint(lambda x: np.sqrt(x[0] - 15), 1, np.inf)
    _, better, _ = checked(Problem(np.sum, [SHORT, root], DEMAND), [20, 20])
    assert better.x[0] >= 16


def in_rotated_axes(seed, norm):
    """The least norm of x - 5 in random axes, and a design on a poor axis through 5 that just holds."""
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8)))[0]
    problem, needed = covering(seed, lambda x: norm(axes @ (x - 5)), np.sum)
    axis = axes[np.abs(axes[:3].sum(axis=1)).argsort()[1]]
    return problem, 5 + axis * (needed - 40) / axis.sum()


@some_seeds
def test_slsqp_follows_a_narrow_valley(seed, monkeypatch):
    monkeypatch.setattr("chanceopt.solving.checking.linear.MAX_VARIABLES", 0)  # no cutting planes
    steepness = np.where(np.arange(8) < 3, 1.0, 1e4)
    assert is_refuted(*in_rotated_axes(seed, lambda z: np.hypot(1, np.linalg.norm(steepness * z))))


@some_seeds
def test_cutting_planes_find_a_way_down_between_kinks(seed, monkeypatch):
    monkeypatch.setattr("chanceopt.solving.checking.slsqp.MAX_VARIABLES", 0)  # which often finds it too
    assert is_refuted(*in_rotated_axes(seed, lambda z: np.abs(z).sum()))


@some_seeds
def test_a_scenario_of_tiny_values_is_not_taken_to_bind(seed):
    """Each scenario has a unit of its own, and the design leaves half of the violation budget unused."""
    rng = np.random.default_rng(seed)
    xi = np.column_stack([rng.normal(10, 2, 1000), 10 ** rng.uniform(-4, 4, 1000)])
    problem = Problem(np.sum, [Chance(lambda x, xi: (xi[:, 0] - x[0]) * xi[:, 1], 0.05)], xi)
    assert is_refuted(problem, [np.sort(xi[:, 0])[-26]])


@some_seeds
def test_an_exact_pass_corrects_a_sample_that_has_misjudged_a_step(seed):
    """The second plant is cheaper. It fails more often only in the scenarios that the sample lacks."""
    xi = np.random.default_rng(seed).normal(100, 10, (30_000, 2))
    xi[:, 1] = 2
    xi[np.random.default_rng(0).choice(30_000, 20_300, replace=False), 1] = 0
    short = Chance(lambda x, xi: xi[:, 0] + xi[:, 1] * (x[1] / 50 - 1) - x.sum(), 0.05)
    needed = np.sort(xi[:, 0])[-1501] + 1e-9
    assert is_refuted(Problem(lambda x: x @ [2, 1], [short], xi, (0, None)), [needed - 50, 50])


def test_at_the_optimum_of_a_trade_it_tries_no_step(monkeypatch):
    monkeypatch.delattr("chanceopt.solving.checking.check.tried")
    best = (NEEDED + 1e-9) * output(PRICE) / PRICE
    _, better, passes = checked(producing(Chance(shortage, 0.05)), best)
    assert better is None
    assert passes * len(ORDERS) <= 5 * 64  # x and the ends of two tangents, in the scenarios of one band


def test_without_an_explanation_it_still_costs_a_small_part_of_a_pass():
    demand = Sampler(lambda rng, count: rng.normal(10, 2, (count, 2)), 500_000)
    plain = solve(Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.05)], demand), [20, 20], progress=False)
    _, better, passes = checked(Problem(np.sum, [SHORT], demand), plain.x)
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
    assert solve(problem, [40, 40], progress=False).objective < 29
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


def test_a_restart_that_only_steps_back_by_its_margins_has_converged(monkeypatch):
    def steps_back(self, incumbent, history, effort):
        return Outcome(incumbent.run.region.start * (1 + 1e-7), Status.CONVERGED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", steps_back)
    result = solve(Problem(np.sum, [SHORT], DEMAND), [40, 40], progress=False)
    assert result.objective < 30
    assert result.success


def test_boxed_variables_are_never_unbounded(monkeypatch):
    def runs_away(self, incumbent, history, effort):
        return Outcome(incumbent.run.region.start, Status.UNBOUNDED)

    monkeypatch.setattr("chanceopt.methods.auto.continuation.Continuation.solve", runs_away)
    assert solve(Problem(np.sum, [SHORT], DEMAND, (0, 50)), [40, 40], progress=False).status == "stalled"
