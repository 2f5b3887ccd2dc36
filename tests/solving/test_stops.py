"""A feasible design is never lost: not by a stop, a time limit, or a descent that goes astray."""

import signal
import time
from itertools import count

import numpy as np
import pytest

from benchmarks import problems
from chanceopt import SGD, Auto, BatchGradient, Chance, Expectation, Problem, Sampler, solve


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell makes its background jobs ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def stop_at(last, how="callback", seen=None):
    updates = count(1)

    def callback(step):
        if seen is not None:
            seen.append(step.x)
        if next(updates) == last:
            return how == "callback" or signal.raise_signal(signal.SIGINT)

    return callback


@pytest.mark.parametrize("how", ["ctrl-c", "callback"])
@pytest.mark.parametrize("size", [1000, 30_000])
def test_a_stop_returns_the_best_feasible_design_that_was_seen(how, size):
    case, objectives = problems.portfolio(5, size), []
    for last in range(1, 14):
        seen = [case.x0]
        result = solve(case.problem, case.x0, progress=False, callback=stop_at(last, how, seen))
        assert result.status == ("interrupted" if len(seen) > last else "converged")
        assert result.failure_rates == np.mean(case.problem.scenarios @ result.x[:-1] < result.x[-1]) <= 0.05
        assert result.objective == -result.x[-1]
        objectives.append(result.objective)
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] < -case.x0[-1] - 0.01


def test_without_any_feasible_design_a_stop_returns_the_last_iterate(capacity):
    seen = []
    problem = capacity(lambda x, xi: xi @ x**4 - 10)
    result = solve(problem, [50, 40], progress=False, callback=stop_at(2, seen=seen))
    np.testing.assert_array_equal(result.x, seen[-1])
    assert (result.status, result.failure_rates) == ("interrupted", 1)


@pytest.mark.parametrize("method", [SGD(step=1), BatchGradient(step=1)])
def test_the_papers_methods_return_their_last_iterate(capacity, method):
    seen = []
    result = solve(capacity(), [1, 1], method, progress=False, callback=stop_at(9, seen=seen))
    np.testing.assert_array_equal(result.x, seen[-1])
    assert (result.status, result.failure_rates, result.objective) == ("interrupted", 1, -seen[-1].sum())


def test_a_stop_under_a_confidence_keeps_a_feasible_start(capacity):
    for last in (1, 3, 8, 14):
        result = solve(capacity(), [1, 1], confidence=0.9, progress=False, callback=stop_at(last))
        assert result.failure_rates <= 0.1
        assert result.objective <= -2


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when it is told to."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return now


@pytest.mark.parametrize("method", [Auto(), SGD(), BatchGradient()])
@pytest.mark.parametrize("limit", [40, 75, 200])
def test_no_slow_call_begins_after_the_time_limit(capacity, clock, method, limit):
    late = []

    def slow(x, xi):
        late.append(clock[0] > limit)
        clock[0] += 7
        return xi @ x - 10

    result = solve(capacity(slow), [9, 9], method, progress=False, time_limit=limit)
    assert result.status == "out of budget"
    assert not any(late)
    assert np.isnan(result.objective) == ("problem.evaluate" in result.message)


@pytest.mark.parametrize("passes", [1.7, 2.5, 3, 4])
@pytest.mark.parametrize("costly", ["g", "draw"])
def test_time_is_kept_back_to_score_the_design(clock, costly, passes):
    size = 200_000

    def g(x, xi):
        clock[0] += 100 * len(xi) / size * (costly == "g")
        return xi @ x - 10

    def draw(rng, count):
        clock[0] += 100 * count / size * (costly == "draw")
        return rng.normal(1, 0.2, (count, 2))

    problem = Problem(lambda x: -x[0] - 1.2 * x[1], [Chance(g, 0.05)], Sampler(draw, size), bounds=(0, 20))
    result = solve(problem, [1, 1], progress=False, time_limit=100 * passes)
    assert clock[0] <= 100 * passes + 10
    assert result.failure_rates == problem.evaluate(result.x).failure_rates <= 0.05
    assert result.objective <= -2.2


def test_a_feasible_start_in_a_narrow_valley_is_not_traded_for_a_worse_optimum():
    xi = np.random.default_rng(0).normal(size=5000)

    def f(x):
        return (x[0] - 3) ** 2 - 20 * np.exp(-(((x[0] + 2) / 0.02) ** 2)) - 10 * (abs(x[0] + 2) < 0.05)

    result = solve(Problem(f, [Chance(lambda x, xi: xi + x[0] - 3, 0.1)], xi), [-2.001], progress=False)
    assert result.success
    assert result.objective <= f([-2.001])


@pytest.mark.parametrize("objective", [np.sum, Expectation(lambda x, xi: x.sum() * xi[:, 0] ** 2)])
def test_a_feasible_start_is_never_called_infeasible(objective):
    """It holds only on an island that is too small for a smoothed quantile to see."""
    xi = np.random.default_rng(0).normal(size=(30_000, 2))
    chance = Chance(lambda x, xi: np.where(np.abs(x - 1).max() < 1e-9, -1, 1 + xi[:, 0] ** 2 + x @ x), 0.1)
    result = solve(Problem(objective, [chance], xi, (0, 2)), [1, 1], progress=False)
    assert result.status != "infeasible"
    assert result.failure_rates == 0
    np.testing.assert_allclose(result.x, 1)


def test_a_restart_from_a_polished_design_is_no_worse():
    case = problems.portfolio(10, 300)
    polished = solve(case.problem, case.x0, Auto(polish=True), progress=False)
    again = solve(case.problem, polished.x, Auto(calibrate=False), progress=False)
    cold = solve(case.problem, case.x0, Auto(calibrate=False), progress=False)
    assert again.success
    assert again.objective <= polished.objective < cold.objective
