"""SGD and BatchGradient against literal transcriptions of the paper's algorithms."""

import math
from fractions import Fraction

import numpy as np
import pytest

from chanceopt import SGD, BatchGradient, Chance, Cost, Expectation, Problem, Sampler, solve

XI = np.random.default_rng(1).normal(1, 0.3, (230, 3))
PENALTIES, STEP = [1.0, 10.0], 0.01
RANK = math.ceil(len(XI) * (1 - Fraction("0.1"))) - 1


def df(x, xi):
    return 2 * (x - xi)


def g(x, xi):
    return (xi * x) ** 2 @ np.ones(3) - 1


def dg(x, xi):
    return 2 * xi**2 * x


PROBLEM = Problem(
    Expectation(lambda x, xi: ((x - xi) ** 2).sum(axis=1), df), [Chance(g, 0.1, dg)], XI, bounds=(0.45, 2)
)


def update(x, z, minibatch, penalty):
    i = np.argsort(z)[RANK]
    y = x - STEP * (df(x, XI[minibatch]).mean(axis=0) + penalty * max(z[i], 0) * dg(x, XI[[i]])[0])
    return np.clip(y, 0.45, 2)


def iterates(problem, x0, method, seed=0):
    seen = []
    solve(problem, x0, method, seed, progress=False, callback=lambda step: seen.append(step.x))
    return np.array(seen)


@pytest.mark.parametrize("tracker", ["heap", "merge", "select"])
def test_sgd_is_algorithm_3_2_iterate_for_iterate(tracker):
    rng, x, expected = np.random.default_rng(5), np.ones(3), []
    for penalty in PENALTIES:
        z = g(x, XI)
        for _ in range(3):
            theta = rng.permutation(len(XI))
            for j in range(0, len(XI), 20):
                minibatch = theta[j : j + 20]
                z[minibatch] = g(x, XI[minibatch])
                x = update(x, z, minibatch, penalty)
                expected.append(x)
    found = iterates(PROBLEM, np.ones(3), SGD(20, 3, STEP, PENALTIES, tracker), seed=5)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert (found == 0.45).any()


def test_batch_gradient_is_algorithm_3_1_iterate_for_iterate():
    x, expected = np.ones(3), []
    for penalty in PENALTIES:
        for _ in range(20):
            x = update(x, g(x, XI), slice(None), penalty)
            expected.append(x)
    found = iterates(PROBLEM, np.ones(3), BatchGradient(20, STEP, PENALTIES))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("method", [SGD(200, 1, 0.1, [1]), BatchGradient(1, 0.1, [1])])
def test_a_tie_at_the_quantile_is_broken_at_random(method):
    tied = Problem(lambda x: 0.0, [Chance(lambda x, xi: 1 + xi @ x, 0.1)], np.tile(np.eye(2), (100, 1)))
    moved = [iterates(tied, [0, 0], method, seed)[0].argmin() for seed in range(40)]
    assert 10 <= sum(moved) <= 30


def test_the_same_seed_gives_the_same_bits_with_every_tracker():
    runs = [
        iterates(PROBLEM, np.ones(3), SGD(20, 2, STEP, [5], name)) for name in ("heap", "merge", "select")
    ]
    assert runs[0].tobytes() == runs[1].tobytes() == runs[2].tobytes()
    assert not np.array_equal(runs[0], iterates(PROBLEM, np.ones(3), SGD(20, 2, STEP, [5]), seed=1))


def test_the_result_comes_from_an_exact_pass_and_counts_every_evaluation():
    counted = []

    def counting(x, xi):
        counted.append(len(xi))
        return g(x, xi)

    problem = Problem(PROBLEM.objective, [Chance(counting, 0.1)], XI)
    result = solve(problem, np.ones(3), SGD(20, 2, STEP, PENALTIES), progress=False)
    assert result.failure_rates == [np.mean(g(result.x, XI) > 0)]
    assert result.objective == pytest.approx(((result.x - XI) ** 2).sum(axis=1).mean())
    assert result.epochs == sum(counted) / len(XI)
    parts = [result.timings[part] for part in ("f", "g", "quantile")]
    assert min(parts) > 0
    assert sum(parts) < result.timings["total"]


@pytest.mark.parametrize(
    ("method", "status"),
    [
        (SGD(20, 30, 10.0, [100]), "diverged"),
        (BatchGradient(200, 10.0, [100]), "diverged"),
        (BatchGradient(300, STEP, [1]), "infeasible"),
        (BatchGradient(10, 1e-3, [1]), "out of budget"),
    ],
)
def test_a_bad_ending_is_named_and_is_no_success(method, status):
    result = solve(Problem(PROBLEM.objective, PROBLEM.constraints, XI), np.ones(3), method, progress=False)
    assert result.status == status
    assert not result.success
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("method", [SGD(20, 40, 0.05, [1]), BatchGradient(200, 0.05, [1])])
def test_a_settled_feasible_run_is_a_success(method):
    ball = Problem(
        Cost(lambda x: -x.sum()), [Chance(g, 0.1)], XI, projection=lambda x: x / max(1, 4 * np.linalg.norm(x))
    )
    result = solve(ball, [1, 0, 0], method, progress=False)
    assert result.success
    np.testing.assert_allclose(result.x, 0.25 / np.sqrt(3), rtol=1e-4)


def test_sgd_takes_a_small_sampler_and_refuses_a_huge_one():
    def draw(rng, count):
        return rng.normal(1, 0.3, (count, 3))

    def on(scenarios):
        return iterates(Problem(PROBLEM.objective, PROBLEM.constraints, scenarios), np.ones(3), SGD(50, 1))

    np.testing.assert_array_equal(on(Sampler(draw, 500)), on(np.asarray(Sampler(draw, 500))))
    with pytest.raises(ValueError, match="SGD cannot take a Sampler"):
        on(Sampler(draw, 10**8))


@pytest.mark.parametrize(
    "settings", [{"minibatch": 0}, {"epochs": 1.5}, {"step": "1e-8"}, {"penalties": []}, {"quantile": "tree"}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))}: expected"):
        SGD(**settings)


def test_a_minibatch_in_several_parts_gives_the_iterates_of_a_whole_one(monkeypatch):
    xi = np.random.default_rng(0).normal(1, 0.2, (500, 2))
    loss = Expectation(lambda x, xi: -xi @ x, lambda x, xi: -xi)
    limits = [Chance(lambda x, xi: xi @ x - 10, 0.1), Chance(lambda x, xi: xi * x - 5.5, 0.2)]
    problem, method = Problem(loss, limits, xi, (0, 20)), SGD(120, 4, 0.05, [1, 3])
    whole = solve(problem, [4, 5], method)
    monkeypatch.setattr("chanceopt.solving.minibatches.PART_BYTES", 1)
    in_parts = solve(problem, [4, 5], method)
    assert in_parts.x == pytest.approx(whole.x, rel=1e-9)
    assert in_parts.history["quantile"] == pytest.approx(whole.history["quantile"], rel=1e-6)
    assert in_parts.epochs == whole.epochs
