"""Whatever ends a solve, the best design so far reaches the user, with what the user must know of it."""

import os
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from itertools import count

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import SGD, Chance, FailureRate, Problem, Quantile, Result, certify, frontier, solve

LOADS = np.random.default_rng(0).normal(1, 0.3, (1000, 3))
PRICES = np.array([1, 1.2, 1.4])


def profit(x):
    return -PRICES @ x


LAYERS = {
    "cost": ({}, {}),
    "quantile": ({"objective": Quantile(lambda x, xi: -xi @ (PRICES * x), 0.9)}, {}),
    "failure rate": ({"objective": FailureRate(lambda x, xi: 13 - xi @ (PRICES * x))}, {}),
    "integers": ({"integrality": [1, 1, 0]}, {}),
    "confidence": ({}, {"confidence": 0.9}),
}


def disturbed(layer, fault):
    """`fault` is given the number of each call of g, and its answer is added. Also returns the calls made."""
    calls = count(1)
    changes, options = LAYERS[layer]
    chance = Chance(lambda x, xi: xi @ x - 20 + fault(next(calls)), 0.05)
    problem = Problem(
        **{"objective": profit, "bounds": (0, 20)} | changes, constraints=[chance], scenarios=LOADS
    )
    return solve(problem, np.ones(3), progress=False, **options), next(calls) - 1


def raising(error, first, last=None):
    def fault(call):
        if first <= call <= (last or first):
            raise error
        return 0

    return fault


@pytest.fixture(scope="module", params=LAYERS)
def undisturbed(request):
    """The layer, an objective that only a nearly finished solve reaches, and the last calls of g."""
    result, calls = disturbed(request.param, lambda call: 0)
    assert result.success
    return request.param, result.objective + 0.15 * abs(result.objective), range(calls, calls - 40, -3)


def test_ctrl_c_in_the_last_calls_gives_the_design(undisturbed):
    layer, good, last_calls = undisturbed
    for call in last_calls[::2]:
        result, _ = disturbed(layer, raising(KeyboardInterrupt(), call))
        assert result.status == "interrupted"
        assert result.objective <= good
        assert result.failure_rates <= 0.05


def test_an_exception_in_the_last_calls_arrives_as_it_is_with_the_design(undisturbed):
    layer, good, last_calls = undisturbed
    for call in last_calls[1::2]:
        crash = RuntimeError("the simulator crashed")
        with pytest.raises(RuntimeError) as raised:
            disturbed(layer, raising(crash, call))
        assert raised.value is crash
        assert "`result`" in crash.__notes__[-1]
        assert crash.result.objective <= good
        assert not crash.result.success


def test_one_batch_of_nan_makes_no_false_success(undisturbed):
    layer, good, last_calls = undisturbed
    for call in range(last_calls[0], last_calls[0] - 20, -1):
        result, _ = disturbed(layer, lambda now, call=call: np.nan if now == call else 0)
        assert result.objective <= good or not result.success


@pytest.mark.parametrize("layer", ["cost", "quantile", "confidence"])
def test_a_g_that_stays_broken_leaves_a_design_that_held_on_its_sample(layer):
    good, calls = disturbed(layer, lambda call: 0)
    with pytest.raises(OSError, match="licence") as raised:
        disturbed(layer, raising(OSError("the licence has expired"), int(0.9 * calls), np.inf))
    assert profit(raised.value.result.x) <= 0.85 * profit(good.x)


def test_the_papers_methods_attach_their_last_iterate(capacity):
    seen = []

    def callback(step):
        seen.append(step.x)
        return 1 / (5 - len(seen))

    with pytest.raises(ZeroDivisionError) as raised:
        solve(capacity(), [1, 1], SGD(step=0.1), progress=False, callback=callback)
    np.testing.assert_array_equal(raised.value.result.x, seen[-1])


def test_a_frontier_attaches_the_points_that_it_has_reached(capacity):
    def g(x, xi):
        if len(xi) > 200 and 0 < (xi @ x > 10).mean() < 0.03:
            raise RuntimeError("the simulator crashed")
        return xi @ x - 10

    with pytest.raises(RuntimeError) as raised:
        frontier(capacity(g), [9, 9], [0.4, 0.3, 0.02], progress=False)
    assert [point.status for point in raised.value.result] == ["converged", "converged", "interrupted"]


def dies_on_a_full_pass(x, xi):
    if len(xi) > 5000:
        os._exit(1)
    return xi @ x - 20


def test_a_dead_worker_leaves_the_design_of_the_first_sample():
    loads = np.random.default_rng(0).normal(1, 0.3, (100_000, 3))
    problem = Problem(profit, [Chance(dies_on_a_full_pass, 0.05)], loads, (0, 20))
    with ProcessPoolExecutor(1) as pool, pytest.raises(BrokenExecutor) as raised:
        solve(problem, np.ones(3), progress=False, executor=pool)
    result = raised.value.result
    assert profit(result.x) < -18
    assert (loads @ result.x > 20).mean() < 0.07
    assert "problem.evaluate" in result.message


def test_compiling_does_not_count_against_the_time_limit(capacity, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def compiled_at_the_first_call(x, xi):
        now[0] += 1e-4 if now[0] else 30
        return xi @ x - 10

    assert solve(capacity(compiled_at_the_first_call), [1, 1], progress=False, time_limit=1).success


def test_a_doubted_guarantee_stays_doubted_in_print_and_in_a_file(tmp_path):
    days = 100 + 20 * signal.lfilter([0.1], [1, -0.997], np.random.default_rng(2).normal(size=6000))
    problem = Problem(lambda x: x[0], [Chance(lambda x, xi: xi - x[0], 0.05)], days[:3000])
    with pytest.warns(UserWarning, match="clusters"):
        result = solve(problem, [100], progress=False, confidence=0.95)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    with pytest.warns(UserWarning, match="clusters"):
        later = certify(problem, result.x, days[3000:])
    for shown in (result, loaded, loaded.certificate, later):
        assert "clusters" in str(shown)
        assert "clusters" in shown._repr_html_()
    assert "nearby" not in result.message  # the design is cautious on purpose


@pytest.mark.parametrize(
    ("rule", "changes", "blames_epsilon"),
    [
        (LinearConstraint([[1, 1], [1, 0], [0, 1]], [1, -9, -9], [9, 0.3, 0.3]), {}, False),
        (LinearConstraint([1, 1], ub=-1), {}, False),
        (LinearConstraint([1, 1], ub=-1), {"integrality": 1}, False),
        (LinearConstraint([1, 1], ub=-1), {"objective": Quantile(lambda x, xi: xi @ x, 0.9)}, False),
        (LinearConstraint([2, 2], 3, 3), {"integrality": 1}, False),
        (NonlinearConstraint(lambda x: x @ x, -2, -1), {}, False),
        (LinearConstraint([1, 1], 7, 7), {}, True),
        (LinearConstraint([1, 1], 7, 7), {"integrality": 1}, True),
    ],
)
def test_a_larger_epsilon_is_advised_only_where_it_can_help(capacity, rule, changes, blames_epsilon):
    result = solve(capacity(others=[rule], **changes), [1, 1], progress=False)
    assert result.status == "infeasible"
    assert ("larger epsilon" in result.message) == blames_epsilon
    assert ("no epsilon can help" in result.message) != blames_epsilon
