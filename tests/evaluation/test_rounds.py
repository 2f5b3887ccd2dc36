"""How a round's batches are shared among the workers, and what the first solve has to load."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.models.simulator import simulator
from benchmarks.workers import Round, counted_rounds, estimated_gain
from chanceopt import solve
from chanceopt.evaluation import members


class Watched(ThreadPoolExecutor):
    def __init__(self, workers):
        super().__init__(workers)
        self.jobs = []

    def submit(self, run, *arguments):
        self.jobs.append(run.__self__)
        return super().submit(run, *arguments)


@pytest.mark.parametrize("workers", [2, 3, 7])
def test_each_round_is_shared_evenly_and_the_design_stays_the_same(workers):
    case = simulator(0, 2000)
    with Watched(workers) as pool:
        shared = solve(case.problem, case.x0, progress=False, executor=pool)
    assert shared.x.tobytes() == solve(case.problem, case.x0, progress=False).x.tobytes()
    firsts = [i for i, job in enumerate(pool.jobs) if job.start == 0]
    rounds = np.split([len(job.rows) for job in pool.jobs], firsts[1:])
    assert all(2 <= len(sizes) <= workers for sizes in rounds)
    assert all(np.ptp(sizes) <= 32 for sizes in rounds)  # two batches
    assert sum(len(job.rows) for job in pool.jobs) > 2000 * 5


def test_nearly_all_of_a_simulators_work_can_be_shared():
    rounds, serial = counted_rounds(20_000)
    assert serial < 0.02 * sum(each.evaluations for each in rounds)


def test_the_estimate_is_amdahls_law_where_g_is_all_of_the_time():
    gain = estimated_gain([Round(batches=8, evaluations=800)], serial=200, workers=4, scenario_seconds=1e6)
    assert gain == pytest.approx(1000 / (200 + 800 / 4))


def test_a_joint_constraint_is_solved_without_a_compiler():
    script = """
import sys
import numpy as np
from chanceopt import Chance, Problem, solve
xi = np.random.default_rng(0).normal(size=(2000, 3))
assert solve(Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.05)], xi), np.zeros(3), progress=False).success
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("shape", [(1, 2), (700, 3), (50, 65), (3, 2000)])
def test_the_reductions_over_members_against_their_definitions(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(-2, 1, shape)
    values[0, 1] = np.nan
    factors = rng.uniform(0.5, 2, shape[1])
    deterministic = np.arange(shape[1]) == 0
    plain = np.where(np.isnan(values), np.inf, values)
    scaled = plain * factors

    counted = np.where(deterministic & (scaled <= 0), -np.inf, scaled)
    np.testing.assert_array_equal(members.row_maxima(values, factors, deterministic), counted.max(axis=1))
    maxima = members.column_maxima(values)
    np.testing.assert_array_equal(maxima, plain.max(axis=0))
    np.testing.assert_array_equal(members.scaled_columns(values, np.arange(2), factors, maxima), scaled.T[:2])
    failed, failures = members.count_failures(values)
    np.testing.assert_array_equal(failed, (plain > 0).any(axis=1))
    np.testing.assert_array_equal(failures, (plain > 0).sum(axis=0))
    with np.errstate(invalid="ignore"):
        soft = members.log_sum_exp(scaled.T, scaled.max(axis=1), 0.1)
    np.testing.assert_allclose(soft, 0.1 * np.logaddexp.reduce(scaled / 0.1, axis=1), atol=1e-8)
