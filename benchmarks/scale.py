"""Time and memory as the scenarios grow, the cost of a frontier, and the time to a first answer."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.on_sample import frontier, solve
from benchmarks.turns import memory
from chanceopt import Problem
from chanceopt.scenarios.rows import Rows

ASSETS = 20
SOURCES = ("Sampler", "array", "mapped file")
WARM_SIZE = 20_000  # enough to load the compiled code that large samples use
PATIENCE = 2.0  # seconds, after which a solve is not repeated

# Prints the seconds of the import, and those of two solves of a joint constraint.
FIRST_SOLVE = """
import time
began = time.perf_counter()
import numpy as np
from chanceopt import Chance, Problem, solve
print(time.perf_counter() - began)
xi = np.random.default_rng(0).uniform(1, 2, (2000, 3, 2))
problem = Problem(lambda x: -x.sum(), [Chance(lambda x, xi: xi @ x - 10, 0.05)], xi, bounds=(0, None))
for _ in range(2):
    began = time.perf_counter()
    assert solve(problem, [1, 1], progress=False).success
    print(time.perf_counter() - began)
"""


def timed(action: Any, *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = action(*arguments, **options)
    return time.perf_counter() - began, answer


def first_solve() -> dict[str, float]:
    """Seconds in a new process, with an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        printed = subprocess.check_output([sys.executable, "-c", FIRST_SOLVE], env=environment, text=True)
    return dict(zip(["import", "first solve", "second solve"], map(float, printed.split()), strict=True))


def one_pass(problem: Problem, x: np.ndarray) -> None:
    """The floor: g on every scenario, a block at a time. They may have to be drawn or read first."""
    rows = Rows.all_of(problem._source)
    for span in rows.spans():
        problem.constraints[0].g(x, rows.subset(span).read())


def solved_alone(size: int, source: str, path: Path, repeats: int) -> dict[str, Any]:
    case = problems.portfolio(ASSETS, size, stored=False)
    if source == "Sampler":
        scenarios = case.problem.scenarios
    else:
        scenarios = np.load(path, mmap_mode="r" if source == "mapped file" else None)
    warm = problems.portfolio(ASSETS, WARM_SIZE)
    solve(warm.problem, warm.x0, progress=False)
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < PATIENCE:
        building, problem = timed(replace, case.problem, scenarios=scenarios)
        solving, result = timed(solve, problem, case.x0, progress=False)
        seconds.append(building + solving)
    return {
        "seconds": np.median(seconds),
        "runs": len(seconds),
        "process peak": memory("VmHWM"),
        "passes": result.epochs,
        "one pass of g (s)": timed(one_pass, problem, case.x0)[0],
        "gap": (result.objective - case.optimum) / abs(case.optimum),
        "status": str(result.status),
    }


def growth(size: int, repeats: int) -> list[dict[str, Any]]:
    """The portfolio from each source, in a new process. Memory is that process's whole peak."""
    rows, found = Rows.all_of(problems.portfolio(ASSETS, size, stored=False).problem.scenarios), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "returns.npy"
        file = np.lib.format.open_memmap(path, "w+", shape=(size, ASSETS))
        for span in rows.spans():
            file[span.start : span.stop] = rows.subset(span).read()
        file.flush()
        for source in SOURCES:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                run = pool.apply(solved_alone, (size, source, path, repeats))
            found.append({"source": source, "S": size, **run})
    return found


def frontier_cost(case: problems.Case, repeats: int) -> dict[str, float]:
    """Ten points from epsilon = 0.01 to 0.1, in units of the mean cost of solving for each alone."""
    epsilons, ratios = np.arange(1, 11) / 100, []
    chance, *others = case.problem.constraints
    alone = [replace(case.problem, constraints=[replace(chance, epsilon=eps), *others]) for eps in epsilons]
    for _ in range(repeats):
        seconds, curve = timed(frontier, case.problem, case.x0, epsilons, progress=False)
        times, results = zip(
            *(timed(solve, problem, case.x0, progress=False) for problem in alone), strict=True
        )
        ratios.append(seconds / np.mean(times))
    passes = np.mean([result.epochs for result in results])
    losses = [point.objective - result.objective for point, result in zip(curve, results, strict=True)]
    return {
        "passes of a solve": passes,
        "solves, in passes": sum(point.epochs for point in curve) / passes,
        "in the cheapest's passes": sum(point.epochs for point in curve)
        / min(result.epochs for result in results),
        "solves, in time": np.median(ratios),
        "largest loss": max(losses) / abs(results[0].objective),
    }
