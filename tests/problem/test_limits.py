"""Input past a stated limit is refused at once, and so is a mapped file that has changed."""

import os

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from chanceopt import Chance, Cost, CVaR, Expectation, Problem, Result, Sampler, solve
from chanceopt.results import storage

WIDE = 10_001


def test_the_limit_on_scenarios(capacity):
    assert len(Sampler(lambda rng, count: rng.random(count), 1e9)) == 10**9
    with pytest.raises(ValueError, match="expected at most 1,000,000,000, got 1,000,000,000,000"):
        Sampler(lambda rng, count: rng.random(count), 1e12)
    with pytest.raises(ValueError, match="expected at most 1,000,000,000"):
        capacity(scenarios=np.broadcast_to(1.0, (10**9 + 1, 2)))


def total(x, xi):
    return xi * x.sum() - 10


def total_vjp(x, xi, w):
    return np.full(len(x), w @ xi)


COST = Cost(np.sum, np.ones_like)
CHANCE = Chance(total, 0.1, vjp=total_vjp)


@pytest.mark.parametrize(
    ("objective", "constraint", "name"),
    [
        (np.sum, CHANCE, "the objective f"),
        (COST, Chance(total, 0.1), r"g of constraints\[1\]"),
        (COST, CVaR(total, 0.9), r"f of constraints\[1\]"),
        (COST, Expectation(total), r"f of constraints\[1\]"),
        (COST, NonlinearConstraint(np.sum, 0, 1), r"constraints\[1\]"),
    ],
)
def test_the_limit_on_variables_without_a_gradient(objective, constraint, name):
    problem = Problem(objective, [CHANCE, constraint], np.linspace(1, 2, 200), (0, 1))
    with pytest.raises(ValueError, match=f"^{name}: expected a gradient.*10,001 variables.*limit is 10,000"):
        solve(problem, np.zeros(WIDE), progress=False)
    assert problem.evaluate(np.zeros(WIDE)).objective == 0


def test_with_gradients_there_is_no_such_limit():
    problem = Problem(COST, [CHANCE], np.linspace(1, 2, 200), (0, 1))
    assert solve(problem, np.zeros(WIDE), progress=False, callback=lambda step: True).objective == 0


def test_the_limit_on_a_saved_file(capacity, tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    result = solve(capacity(), [1, 1], progress=False)
    result.save(path)
    saved = path.read_bytes()
    monkeypatch.setattr(storage, "MAX_BYTES", len(saved))
    result.save(path)
    assert Result.load(path).objective == result.objective
    monkeypatch.setattr(storage, "MAX_BYTES", len(saved) - 1)
    with pytest.raises(ValueError, match="expected a saved result, of at most"):
        Result.load(path)
    with pytest.raises(ValueError, match="Nothing was written"):
        result.save(path)
    assert path.read_bytes() == saved


def save_again_within_a_tick(path):
    before = os.stat(path)
    np.save(path, np.full((5000, 2), 2.0))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def edit_one_value(path):
    np.load(path, mmap_mode="r+")[17, 0] = 2


@pytest.mark.parametrize("change", [save_again_within_a_tick, edit_one_value])
def test_a_mapped_file_that_was_written_in_place_is_refused(capacity, tmp_path, change):
    path = tmp_path / "needs.npy"
    np.save(path, np.ones((5000, 2)))
    os.utime(path, (0, 0))
    problem = capacity(scenarios=np.load(path, mmap_mode="r"))
    assert problem.evaluate([4, 4]).failure_rates == [0]
    change(path)
    with pytest.raises(OSError, match="changed after the problem was built"):
        problem.evaluate([4, 4])
    assert capacity(scenarios=np.load(path, mmap_mode="r")).evaluate([4, 4]).failure_rates > 0
