"""A worker whose functions give other answers than ours is an error, and rounding or noise is not."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

from chanceopt import Chance, CVaR, Expectation, Problem, Quantile, Sampler, certify, frontier, solve

XI = np.random.default_rng(0).normal(1, 0.2, (2000, 2))
FRESH = np.random.default_rng(1).normal(1, 0.2, (2000, 2))
DIFFERENT = "expected the same answers on every worker.*Start new workers"
CALLS = {
    "solve": lambda problem, pool: solve(problem, [0, 0], executor=pool, progress=False),
    "confidence": lambda problem, pool: solve(problem, [0, 0], confidence=0.9, executor=pool, progress=False),
    "frontier": lambda problem, pool: frontier(problem, [0, 0], [0.05, 0.1], executor=pool, progress=False),
    "certify": lambda problem, pool: certify(problem, [4, 4], FRESH, executor=pool),
}


def loss(x):
    return -x.sum()


def load(x, xi):
    return xi @ x - 10


def slope(x, xi):
    return xi


def vjp(x, xi, w):
    return w @ xi


def changed(function, change, process, *arguments):
    answer = function(*arguments)
    return answer if os.getpid() == process else change(answer)


def elsewhere(change, function=load):
    """The function, with its answer changed in any other process."""
    return partial(changed, function, change, os.getpid())


def shifted(values):
    return values + 0.1


def scaled(values):
    """At x = 0 it changes nothing."""
    return (values + 10) * 1.01 - 10


def surcharged(values):
    return np.where(values > -0.5, values + 1, values)


def undefined(values):
    return values * np.nan


def rounded(values):
    return values.astype("f4").astype(float)


def noisy(x, xi):
    return load(x, xi) + 1e-3 * np.random.default_rng().normal(size=len(xi))


def problem_of(*constraints, objective=loss, scenarios=XI):
    return Problem(objective, constraints, scenarios, (0, 20))


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1) as processes:
        yield processes


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("change", [shifted, scaled, surcharged, undefined])
def test_every_call_that_takes_an_executor_compares_g(pool, call, change):
    with pytest.raises(ValueError, match=rf"g of constraints\[0\]: {DIFFERENT}"):
        CALLS[call](problem_of(Chance(elsewhere(change), 0.05)), pool)


def normal(rng, count):
    return rng.normal(1, 0.2, (count, 2))


@pytest.mark.parametrize(
    "problem",
    [
        problem_of(Expectation(elsewhere(scaled))),
        problem_of(CVaR(elsewhere(scaled), 0.9)),
        problem_of(Chance(load, 0.05), objective=Expectation(elsewhere(shifted))),
        problem_of(Chance(load, 0.05), objective=Quantile(elsewhere(shifted), 0.9)),
        problem_of(Chance(elsewhere(scaled), 0.05, vectorized=False)),
        problem_of(Chance(elsewhere(scaled), 0.05), scenarios=Sampler(normal, 40_000)),
        problem_of(Chance(load, 0.05, elsewhere(shifted, slope))),
        problem_of(Chance(load, 0.05, vjp=elsewhere(np.negative, vjp))),
    ],
)
def test_every_term_and_derivative_is_compared(pool, problem):
    with pytest.raises(ValueError, match=DIFFERENT):
        CALLS["solve"](problem, pool)


@pytest.mark.parametrize("g", [elsewhere(rounded), noisy])
def test_rounding_and_noise_are_no_difference(pool, g):
    assert CALLS["solve"](problem_of(Chance(g, 0.05)), pool).objective == pytest.approx(-8.11, rel=0.02)
