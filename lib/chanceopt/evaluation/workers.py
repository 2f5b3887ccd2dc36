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

Batch = tuple[slice, tuple[Any, ...]]  # the part of a job's rows that a task takes at once, and its arguments
Job = tuple[Rows, list[Batch]]  # rows that one worker reads together

# A job has at most one block of rows, so this bounds the data on its way to workers.
MAX_PENDING_JOBS = 256
# The most bytes of scenarios that are copied into memory to be read many times.
HELD_BYTES = 2**28
# The time between checks of the time limit while waiting for a worker.
POLL_SECONDS = 0.1


def never() -> None:
    """The check of the time limit, where there is no limit."""


def run_job(task: Callable, rows: Rows, batches: list[Batch], check: Check = never) -> list[Any]:
    xi = rows.read()
    answers = []
    with np.errstate(all="ignore"):  # a trial step may leave the domain; NaN is dealt with afterwards
        for place, arguments in batches:
            check()
            answers.append(task(xi[place], check, *arguments))
    return answers


def run_remote_job(
    nonce: bytes, task: Callable, rows: Rows, batches: list[Batch], checksum: Checksum | None
) -> list[Any]:
    """`nonce` makes each call unique. Dask answers a repeated call from memory, though g may read a file."""
    if checksum is not None and isinstance(rows.source, Sampler):
        checksum.verify(rows.source)
    return run_job(task, rows, batches)


class Workers:
    def __init__(self, executor: Executor | None = None, check: Check = never) -> None:
        if executor is not None and not isinstance(executor, Executor):
            hint = "; for Dask, pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            kind = type(executor).__name__
            raise TypeError(f"executor: expected a concurrent.futures.Executor, got {kind}{hint}")
        self.executor = executor
        self.check = check
        # Whether jobs leave this process.
        self.remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        self.checksums: dict[Sampler, Checksum] = {}

    def map(self, task: Callable, jobs: Iterable[Job]) -> Iterator[Any]:
        """The answer for each batch of each job."""
        if self.executor is None:
            for rows, batches in jobs:
                yield from run_job(task, rows, batches, self.check)
            return
        pending: deque[Future] = deque()
        try:
            for rows, batches in jobs:
                self.check()
                pending.append(self.submit(task, rows, batches))
                while pending and (len(pending) >= MAX_PENDING_JOBS or pending[0].done()):
                    yield from self.wait_for_oldest(pending)
            while pending:
                yield from self.wait_for_oldest(pending)
        finally:
            for future in pending:
                future.cancel()

    def submit(self, task: Callable, rows: Rows, batches: list[Batch]) -> Future:
        assert self.executor is not None
        if not self.remote:
            return self.executor.submit(run_job, task, rows, batches, self.check)
        if rows.source.in_memory:  # only these rows are sent; from other sources, workers read their own
            rows = rows.loaded()
        nonce = os.urandom(16)
        checksum = self.checksum_of(rows.source)
        return self.executor.submit(run_remote_job, nonce, task, rows, batches, checksum)

    def checksum_of(self, source: Source) -> Checksum | None:
        """A sampler's checksum. It goes with every job, since any may be the first to reach some worker."""
        if not isinstance(source, Sampler):
            return None
        if source not in self.checksums:
            self.checksums[source] = Checksum.of(source)
        return self.checksums[source]

    def wait_for_oldest(self, pending: deque[Future]) -> list[Any]:
        """Remove the first of the `pending` jobs once it has finished, and return its answers."""
        oldest = pending[0]
        while not wait([oldest], timeout=POLL_SECONDS).done and not oldest.cancelled():
            self.check()
        return pending.popleft().result()
