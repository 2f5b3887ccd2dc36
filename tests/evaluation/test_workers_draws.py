"""A worker that draws other scenarios from a Sampler than we do is an error, and rounding is not."""

import os
import pickle
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import stats

from chanceopt import Chance, Problem, Sampler, certify, frontier, solve

DIFFERENT = r"draw: expected the same scenarios from Sampler\(.* on every worker.*numpy.asarray\(sampler\)"
CALLS = {
    "solve": lambda problem, pool: solve(problem, [200], executor=pool, progress=False),
    "confidence": lambda problem, pool: solve(problem, [200], confidence=0.9, executor=pool, progress=False),
    "frontier": lambda problem, pool: frontier(problem, [200], [0.05, 0.1], executor=pool, progress=False),
    "certify": lambda problem, pool: certify(problem, [200], problem.scenarios, executor=pool),
}


def level(x):
    return x[0]


def exceeds(x, xi):
    return xi.reshape(len(xi), -1)[:, 0] - x[0]


def problem_of(scenarios):
    return Problem(level, [Chance(exceeds, 0.05)], scenarios, (0, 1000))


def draw(change, process, rng, count):
    """Columns of very different sizes, which are changed in any process but the given one."""
    xi = rng.normal([100, 0, 1e200], [10, 1e-9, 1e199], (count, 3))
    xi[5:6, 1] = np.inf
    return xi if os.getpid() == process else change(xi)


def elsewhere(change):
    return problem_of(Sampler(partial(draw, change, os.getpid()), 20_000))


def shifted(xi):
    return xi + [1, 0, 0]


def small_column_scaled(xi):
    return xi * [1, 1.01, 1]


def huge_column_scaled(xi):
    return xi * [1, 1, 1.01]


def rare_event(xi):
    xi[9999:10_000, 0] = 0
    return xi


def reversed_rows(xi):
    return xi[::-1]


def rounded(xi):
    return xi * (1 + np.finfo(np.float32).eps)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1) as processes:
        yield processes


@pytest.mark.parametrize("call", CALLS)
def test_every_call_that_takes_an_executor_checks_its_workers(pool, call):
    with pytest.raises(ValueError, match=DIFFERENT):
        CALLS[call](elsewhere(shifted), pool)


@pytest.mark.parametrize("change", [small_column_scaled, huge_column_scaled, rare_event, reversed_rows])
def test_a_slight_difference_is_found(pool, change):
    with pytest.raises(ValueError, match=DIFFERENT):
        CALLS["certify"](elsewhere(change), pool)


def test_rounding_in_single_precision_is_no_difference(pool):
    assert CALLS["solve"](elsewhere(rounded), pool).x == pytest.approx(116.45, abs=0.5)


def test_a_distribution_that_pickling_changes_is_refused_and_its_array_is_solved(pool):
    normal = stats.Normal(mu=100, sigma=10)
    if pickle.loads(pickle.dumps(normal)).mean() == 100:
        pytest.skip("this SciPy pickles the distribution faithfully")
    sampler = Sampler(normal, 20_000)
    with pytest.raises(ValueError, match=DIFFERENT):
        CALLS["solve"](problem_of(sampler), pool)
    assert CALLS["solve"](problem_of(np.asarray(sampler)), pool).x == pytest.approx(116.45, abs=0.5)


def test_a_worker_that_joins_late_is_checked(pool):
    class Joined(Executor):
        """The first three jobs go to a worker that agrees with us, and the rest to one that does not."""

        jobs = 0

        def submit(self, *job):
            self.jobs += 1
            return (pool if self.jobs <= 3 else late).submit(*job)

    with ProcessPoolExecutor(1) as late:
        odd = late.submit(os.getpid).result()
        problem = problem_of(Sampler(partial(shifted_in, odd), 20_000))
        with pytest.raises(ValueError, match=f"different ones in process {odd} "):
            CALLS["solve"](problem, Joined())


def shifted_in(process, rng, count):
    return rng.normal(101 if os.getpid() == process else 100, 10, count)


def from_file(path, process, rng, count):
    return rng.normal(100 if os.getpid() == process else float(path.read_text()), 10, count)


def test_each_call_checks_anew(pool, tmp_path):
    path = tmp_path / "mean.txt"
    path.write_text("100")
    problem = problem_of(Sampler(partial(from_file, path, os.getpid()), 2000))
    assert CALLS["solve"](problem, pool).success
    path.write_text("110")
    with pytest.raises(ValueError, match=DIFFERENT):
        CALLS["solve"](problem, pool)


def test_a_sampler_does_not_mix_old_draws_with_new_ones():
    mean = 100
    problem = problem_of(Sampler(lambda rng, count: rng.normal(mean, 10, count), 20_000))
    assert problem.evaluate([150]).failure_rates == [0]
    mean = 200
    assert problem.evaluate([140]).failure_rates == [1]
    mean = 0
    assert np.asarray(problem.scenarios).max() < 60
