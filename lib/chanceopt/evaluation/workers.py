"""Runs tasks on batches of scenarios, here or on an executor, and returns their answers in order."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from chanceopt.scenarios.rows import Rows

Job = tuple[Any, ...]  # the rows, and the task's other arguments
WINDOW = 256  # tasks in flight; with BLOCK_BYTES it bounds the data on its way to workers
HELD_BYTES = 2**28


class OutOfTime(Exception):
    """The time limit has passed."""


def perform(task: Callable, rows: Rows, *arguments: Any, check: Callable[[], None] = lambda: None) -> Any:
    with np.errstate(all="ignore"):  # a trial step may leave the domain; NaN is dealt with afterwards
        return task(rows.read(), check, *arguments)


class Workers:
    def __init__(self, executor: Executor | None = None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            hint = "; for Dask, pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            kind = type(executor).__name__
            raise TypeError(f"executor: expected a concurrent.futures.Executor, got {kind}{hint}")
        self.executor, self.deadline, self.checked = executor, np.inf, time.perf_counter()
        self.remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)

    def check(self) -> None:
        now = time.perf_counter()
        if now > self.deadline:
            raise OutOfTime
        self.checked = now

    def extend(self, seconds: float) -> None:
        """Allow so long after a stop, less the time that the stopped call took: the next may be as slow."""
        self.deadline = self.checked + seconds

    def hold(self, rows: Rows) -> Rows:
        """Copy rows that will be read many times, if they are few and are not for workers to read."""
        if rows.nbytes > HELD_BYTES or (self.remote and not rows.source.in_memory):
            return rows
        return rows.loaded(self.check)

    def map(self, task: Callable, jobs: Iterable[Job]) -> Iterator[Any]:
        if self.executor is None:
            for job in jobs:
                self.check()
                yield perform(task, *job, check=self.check)
            return
        pending: deque[Future] = deque()
        try:
            for rows, *arguments in jobs:
                self.check()
                if not self.remote:
                    pending.append(self.executor.submit(perform, task, rows, *arguments, check=self.check))
                else:  # workers regenerate or map their rows; only an array in memory is sent
                    rows = rows.loaded() if rows.source.in_memory else rows
                    pending.append(self.executor.submit(perform, task, rows, *arguments))
                while pending and (len(pending) >= WINDOW or pending[0].done()):
                    yield self.first(pending)
            while pending:
                yield self.first(pending)
        finally:
            for future in pending:
                future.cancel()

    def first(self, pending: deque[Future]) -> Any:
        while not wait([pending[0]], timeout=0.1).done and not pending[0].cancelled():
            self.check()
        return pending.popleft().result()
