"""Inside a contest's process: the case is built once, and contenders are run and scored on it."""

import ctypes
import re
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.contenders import Answer, Contender
from benchmarks.problems import Case
from chanceopt import Chance, CVaR

WARM_SIZE = 60
BURST = 0.15  # seconds for which a quick contender runs back to back, as its first run finds the caches cold
STATUS = Path("/proc/self/status")

held: dict[str, Any] = {}  # this process's case, and the last answer


def memory(field: str) -> float:
    """Megabytes of VmRSS or VmHWM, its peak. Only Linux tells."""
    if not STATUS.exists():
        return np.nan
    return int(re.findall(rf"{field}:\s*(\d+)", STATUS.read_text())[0]) * 1024 / 1e6


def reset_peak() -> None:
    """Freed memory goes back to the system first, or the next contender would use it unseen."""
    if STATUS.exists():
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
        STATUS.with_name("clear_refs").write_text("5")


def counting(case: Case, calls: list[int]) -> Case:
    def counted(term: Any) -> Any:
        if not isinstance(term, Chance | CVaR):
            return term
        name = "g" if isinstance(term, Chance) else "f"

        def function(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
            calls.append(len(xi))
            return getattr(term, name)(x, xi)

        changes: dict[str, Any] = {name: function}
        return replace(term, **changes)

    problem = case.problem
    constraints = [counted(constraint) for constraint in problem.constraints]
    return replace(
        case, problem=replace(problem, objective=counted(problem.objective), constraints=constraints)
    )


def prepare(
    build: Callable[[int], Case], size: int, warm: Callable[[int], Case], contenders: Iterable[Contender]
) -> None:
    warnings.filterwarnings("ignore", "epsilon . S is small")
    tiny = warm(WARM_SIZE)
    for contender in contenders:
        contender(tiny)
    held["case"] = build(size)


def watched_run(contender: Contender) -> dict[str, Any]:
    """One run, with the calls of g counted and the peak of memory read."""
    calls: list[int] = []
    case = counting(held["case"], calls)
    reset_peak()
    before, began = memory("VmRSS"), time.perf_counter()
    held["answer"] = contender(case)
    seconds, peak = time.perf_counter() - began, memory("VmHWM")
    terms = sum(
        isinstance(term, Chance | CVaR) for term in (case.problem.objective, *case.problem.constraints)
    )
    return {
        "seconds": seconds,
        "passes": sum(calls) / (terms * len(case.problem.scenarios)) or np.nan,
        "memory": peak - before,
        "process peak": peak,
        "status": held["answer"].status,
    }


def timed_turn(contender: Contender) -> float:
    """The median seconds of a burst of runs, with nothing counted or watched."""
    seconds: list[float] = []
    end = time.perf_counter() + BURST
    while not seconds or time.perf_counter() < end:
        began = time.perf_counter()
        contender(held["case"])
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def score(level: bool) -> dict[str, float]:
    """The problem scores the last design. Only a reference, which gives none, is taken at its word."""
    case: Case = held["case"]
    answer: Answer = held["answer"]
    if answer.x is None:
        return {"objective": answer.objective}
    exact = case.problem.evaluate(answer.x)
    found = {"objective": exact.objective, "failure rate": max(exact.failure_rates, default=np.nan)}
    found["gap"] = (exact.objective - case.optimum) / abs(case.optimum)
    if case.true_objective is not None:
        found["true gap"] = (case.true_objective(answer.x) - case.optimum) / abs(case.optimum)
    if level and case.levelled is not None:
        with suppress(ValueError):  # a design too far from epsilon cannot be levelled, and gets no figure
            found["levelled"] = case.problem.evaluate(case.levelled(answer.x)).objective
    return found
