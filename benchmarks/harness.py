"""Times contenders side by side: in one new process, on the same arrays, taking turns under a time limit."""

import multiprocessing
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from multiprocessing.pool import Pool
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import turns
from benchmarks.contenders import Contender
from benchmarks.problems import Case

LONG = 1.0  # seconds: a run this long is not disturbed by being watched, so it counts as a turn
PATIENCE = 3.0  # seconds in all, after which a contender gets no further turn
PAUSE = 0.1  # seconds until the last contender's BLAS threads stop spinning
PRELOADED = ["chanceopt", "numba", "scipy.optimize", "scipy.stats"]
STOPPED = "stopped"
MEASURES = ["passes", "memory", "process peak", "objective", "failure rate", "levelled", "gap", "true gap"]


@dataclass(frozen=True)
class Contest:
    problem: str
    build: Callable[[int], Case]  # from a number of scenarios
    size: int
    ours: Mapping[str, Contender]
    peers: Mapping[str, Contender] = field(default_factory=dict)
    warm: Callable[[int], Case] | None = None  # a smaller model to warm up on, if `build` is slow to solve
    level: bool = False  # whether the peers' designs are moved to a failure rate of epsilon
    limit: float = 600  # seconds for one run


def new_process() -> Pool:
    """Where it can, it is forked from a server that has imported the libraries, which saves seconds."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn").Pool(1)
    multiprocessing.set_forkserver_preload(PRELOADED)
    return multiprocessing.get_context("forkserver").Pool(1)


def run(contest: Contest, repeats: int) -> pd.DataFrame:
    """A row for each contender. One that passes the time limit is stopped, and has no design."""
    contenders = {**contest.ours, **contest.peers}
    rows: dict[str, dict[str, Any]] = {name: {} for name in contenders}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    while running := {
        name: one for name, one in contenders.items() if is_due(times[name], rows[name], repeats)
    }:
        # A contender is stopped by ending the process. Those with turns left then get a new one.
        with new_process() as pool:
            warm = contest.warm or contest.build
            pool.apply(turns.prepare, (contest.build, contest.size, warm, list(running.values())))
            take_turns(pool, contest, running, rows, times, repeats)
    return pd.DataFrame([summary(contest, name, rows[name], times[name]) for name in contenders])


def is_due(times: list[float], row: dict[str, Any], repeats: int) -> bool:
    return row.get("status") != STOPPED and len(times) < repeats and sum(times) < PATIENCE


def take_turns(
    pool: Pool,
    contest: Contest,
    running: Mapping[str, Contender],
    rows: dict[str, dict[str, Any]],
    times: dict[str, list[float]],
    repeats: int,
) -> None:
    """Fill in `rows` and `times`, until no turn is due or a contender passes the limit."""
    while due := [name for name in running if is_due(times[name], rows[name], repeats)]:
        for name in due:
            time.sleep(PAUSE)
            try:
                if rows[name]:
                    times[name].append(pool.apply_async(turns.timed_turn, [running[name]]).get(contest.limit))
                    continue
                watched = pool.apply_async(turns.watched_run, [running[name]]).get(contest.limit)
            except multiprocessing.TimeoutError:
                rows[name], times[name] = {"status": STOPPED}, [contest.limit]
                return
            rows[name] = watched | pool.apply(turns.score, [contest.level and name in contest.peers])
            if watched["seconds"] > LONG:
                times[name].append(watched["seconds"])


def summary(contest: Contest, name: str, row: dict[str, Any], times: list[float]) -> dict[str, Any]:
    return {
        "problem": contest.problem,
        "S": contest.size,
        "contender": name,
        "is peer": name in contest.peers,
        "is levelled": contest.level,
        **dict.fromkeys(MEASURES, np.nan),
        **row,
        "seconds": np.median(times),
        "fastest": min(times),
        "slowest": max(times),
        "turns": len(times),
    }
