"""What two workers gain on a costly g, and from the solve's rounds, an estimate of what more would."""

import math
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.models.simulator import VARIABLES, overload, simulator
from benchmarks.on_sample import solve
from benchmarks.scale import timed
from chanceopt import Result
from chanceopt.evaluation.evaluator import Evaluator

BARE_CALLS = 8000
ROUND_TRIPS = 30
WARM_SIZE = 600
WORKER_COUNTS = (2, 8, 32, 128)
# What the estimate assumes: the seconds of g for a scenario, and what Dask adds to a round and a job.
# Those two are fitted to rounds of 2, 32 and 128 jobs that only sleep, on a local cluster.
SCENARIO_SECONDS = (1e-4, 1e-2)
ROUND_SECONDS = 0.012
JOB_SECONDS = 0.002


class Round(NamedTuple):
    """Work that can be shared. The next round needs its answers."""

    batches: int
    evaluations: int  # of g, in scenarios


def solved(work: int, size: int, executor: Executor | None) -> tuple[float, Result]:
    case = simulator(work, size)
    return timed(solve, case.problem, case.x0, progress=False, executor=executor)


def bare_calls(work: int) -> None:
    for _ in range(BARE_CALLS):
        overload(work, np.ones(VARIABLES), np.ones(VARIABLES))


def gains(work: int, size: int) -> list[dict[str, Any]]:
    """On two processes and on two Dask workers, beside the most that this machine's cores allow."""
    from distributed import Client

    rows = []
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with pool, Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        executors = {"processes": pool, "Dask": client.get_executor()}
        for executor in executors.values():
            solved(work, WARM_SIZE, executor)  # the workers import the library
        one_after_another = 2 * timed(bare_calls, work)[0]
        side_by_side = timed(lambda: list(pool.map(bare_calls, [work, work])))[0]
        alone, serial = solved(work, size, None)
        for name, executor in executors.items():
            shared, parallel = solved(work, size, executor)
            rows.append(
                {
                    "executor": name,
                    "serial (s)": alone,
                    "g for a scenario (µs)": 1e6 * alone / (serial.epochs * size),
                    "gain": alone / shared,
                    "two bare calls gain": one_after_another / side_by_side,
                    "round trip (ms)": 1000 * round_trip(executor),
                    "same design, bit for bit": "yes" if np.array_equal(serial.x, parallel.x) else "no",
                }
            )
    return rows


def round_trip(executor: Executor) -> float:
    trips = [timed(lambda i: executor.submit(abs, i).result(), i)[0] for i in range(ROUND_TRIPS)]
    return float(np.median(trips))


def counted_rounds(size: int) -> tuple[list[Round], int]:
    """The rounds of one solve that have several batches, and the evaluations outside them."""
    rounds = []
    map_batches = Evaluator.map_batches

    def counting(evaluator: Evaluator, *arguments: Any, **options: Any) -> Iterator:
        before = evaluator.meter.count
        answers = list(map_batches(evaluator, *arguments, **options))
        if len(answers) > 1:
            rounds.append(Round(len(answers), evaluator.meter.count - before))
        return iter(answers)

    with patch.object(Evaluator, "map_batches", counting):
        _, result = solved(0, size, None)
    return rounds, round(result.epochs * size) - sum(each.evaluations for each in rounds)


def estimated_gain(rounds: Sequence[Round], serial: int, workers: int, scenario_seconds: float) -> float:
    """A round takes as long as the worker with the most batches, and the scheduler's time on top."""
    alone = shared = serial * scenario_seconds
    for batches, evaluations in rounds:
        seconds = evaluations * scenario_seconds
        scheduling = ROUND_SECONDS + JOB_SECONDS * min(workers, batches)
        alone += seconds
        shared += seconds * math.ceil(batches / workers) / batches + scheduling
    return alone / shared


def estimates(size: int) -> list[dict[str, Any]]:
    rounds, serial = counted_rounds(size)
    batches = sorted(each.batches for each in rounds)
    counts = {
        "S": size,
        "rounds": str(len(rounds)),
        "batches in a round": f"{batches[len(batches) // 2]:,} ({batches[0]:,} to {batches[-1]:,})",
        "evaluations in rounds": f"{sum(each.evaluations for each in rounds):,}",
        "outside them": f"{serial:,}",
    }
    rows = []
    for seconds in SCENARIO_SECONDS:
        by_workers = {
            f"{count} workers": estimated_gain(rounds, serial, count, seconds) for count in WORKER_COUNTS
        }
        rows.append(counts | {"g (ms)": 1000 * seconds} | by_workers)
    return rows
