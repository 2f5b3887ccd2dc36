"""Runs tasks on batches of scenarios, here or on an executor, and returns their answers in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from chanceopt.evaluation.functions import Check
from chanceopt.scenarios.checksum import Checksum
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sampler import Sampler
from chanceopt.scenarios.sources import Source

Piece = tuple[slice, tuple[Any, ...]]  # the part of a batch that a task takes at once, and its arguments
Job = tuple[Rows, list[Piece]]
WINDOW = 256  # jobs in flight; with BLOCK_BYTES it bounds the data on its way to workers
HELD_BYTES = 2**28  # the most that is copied from the scenarios to be read many times
POLL = 0.1  # seconds between looks at the clock while waiting for a worker


def never() -> None:
    """The check of the time, where there is no limit."""


def perform(task: Callable, rows: Rows, pieces: list[Piece], check: Check = never) -> list[Any]:
    xi, answers = rows.read(), []
    with np.errstate(all="ignore"):  # a trial step may leave the domain; NaN is dealt with afterwards
        for part, arguments in pieces:
            check()
            answers.append(task(xi[part], check, *arguments))
    return answers


def perform_anew(
    ticket: bytes, task: Callable, rows: Rows, pieces: list[Piece], checksum: Checksum | None
) -> list[Any]:
    """Dask answers a call that it has seen from memory, though g may read a file: each `ticket` is new."""
    if checksum is not None and isinstance(rows.source, Sampler):
        checksum.verify(rows.source)
    return perform(task, rows, pieces)


class Workers:
    def __init__(self, executor: Executor | None = None, check: Check = never) -> None:
        if executor is not None and not isinstance(executor, Executor):
            hint = "; for Dask, pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            kind = type(executor).__name__
            raise TypeError(f"executor: expected a concurrent.futures.Executor, got {kind}{hint}")
        self.executor, self.check = executor, check
        self.remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        self.checksums: dict[Sampler, Checksum] = {}

    def checksum(self, source: Source) -> Checksum | None:
        """It goes with every job, since any job may be the first to reach some worker."""
        if not isinstance(source, Sampler):
            return None
        if source not in self.checksums:
            self.checksums[source] = Checksum.of(source)
        return self.checksums[source]

    def map(self, task: Callable, jobs: Iterable[Job]) -> Iterator[Any]:
        """The answer for each piece of each job."""
        if self.executor is None:
            for rows, pieces in jobs:
                yield from perform(task, rows, pieces, self.check)
            return
        pending: deque[Future] = deque()
        try:
            for rows, pieces in jobs:
                self.check()
                if not self.remote:
                    pending.append(self.executor.submit(perform, task, rows, pieces, self.check))
                else:  # workers regenerate or map their rows; only an array in memory is sent
                    rows = rows.loaded() if rows.source.in_memory else rows
                    ticket = os.urandom(16)
                    checksum = self.checksum(rows.source)
                    pending.append(self.executor.submit(perform_anew, ticket, task, rows, pieces, checksum))
                while pending and (len(pending) >= WINDOW or pending[0].done()):
                    yield from self.first(pending)
            while pending:
                yield from self.first(pending)
        finally:
            for future in pending:
                future.cancel()

    def first(self, pending: deque[Future]) -> list[Any]:
        while not wait([pending[0]], timeout=POLL).done and not pending[0].cancelled():
            self.check()
        return pending.popleft().result()
