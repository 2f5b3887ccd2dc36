"""Runs a task on batches of scenarios, here or on an executor, and returns the answers in order.

One call of `Workers.map` is a *round*. Its batches never depend on the executor, so neither do sums or their
rounding. Only how they are grouped into jobs does.
"""

import math
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.agreement import Comparisons, Reference
from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.scenarios.checksum import Checksum
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sampler import Sampler

# A job has about one block of rows at most, so this bounds the data on its way to workers.
MAX_PENDING_JOBS = 256
# The most bytes of scenarios that are copied into memory to be read many times.
HELD_BYTES = 2**28
# The time between checks of the time limit while waiting for a worker.
POLL_SECONDS = 0.1
# What an executor is taken to have if it does not tell.
ASSUMED_WORKERS = 4

Expected = Checksum | Reference  # what a worker must reproduce
# The keys of what this process has reproduced, so that a worker checks once and not in every job.
verified_keys: set[bytes] = set()


def never() -> None:
    """The check of the time limit, where there is no limit."""


class Batch(NamedTuple):
    """What a task takes at once."""

    place: slice  # among the rows of the round
    arguments: tuple[Any, ...]  # those after the scenarios and the check of the time: the function, x, ...


class Answers:
    """Those of one job. Dask would send each entry of a plain list on its own."""

    def __init__(self, by_batch: list[tuple[slice, Any]]) -> None:
        self.by_batch = by_batch  # the place and the answer of each


class Job:
    """Consecutive batches, whose rows are read together. As one object, Dask does not search through it."""

    def __init__(
        self, task: Callable, rows: Rows, batches: Sequence[Batch], expected: Sequence[Expected] = ()
    ) -> None:
        self.task = task
        self.expected = expected
        self.batches = batches
        self.start = batches[0].place.start
        self.rows = rows.subset(range(self.start, batches[-1].place.stop))

    def run(self, check: Check = never) -> Answers:
        check()  # drawing the scenarios may be what takes the time
        xi = self.rows.read()
        answers = []
        with np.errstate(all="ignore"):  # a trial step may leave the domain; NaN is dealt with afterwards
            for place, arguments in self.batches:
                check()
                batch = xi[place.start - self.start : place.stop - self.start]
                answers.append((place, self.task(batch, check, *arguments)))
        return Answers(answers)

    def __dask_tokenize__(self) -> str:
        """A name of its own, or Dask would hash the job, and answer an equal one from memory."""
        return uuid.uuid4().hex


def run_remote_job(job: Job) -> Answers:
    for each in job.expected:
        if each.key not in verified_keys:
            each.verify()
            verified_keys.add(each.key)
    return job.run()


def worker_count(executor: Executor) -> int:
    """Executors have no public way to tell, so this asks those of the standard library and of Dask."""
    if hasattr(executor, "_max_workers"):
        return executor._max_workers
    client = getattr(executor, "_client", None)
    if client is not None and hasattr(client, "nthreads"):
        return sum(client.nthreads().values()) or ASSUMED_WORKERS  # an adaptive cluster may have none yet
    return ASSUMED_WORKERS


def even_shares(batches: Iterable[Batch], size: int, count: int) -> Iterator[list[Batch]]:
    """At most `count` runs of batches, with about the same number of the `size` rows in each."""

    def share_of(batch: Batch) -> int:
        middle = (batch.place.start + batch.place.stop) // 2
        return middle * count // size

    return (list(share) for _, share in groupby(batches, share_of))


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
        # Even a single worker gets two jobs, or else it would get none.
        self.count = 0 if executor is None else max(worker_count(executor), 2)
        self.checksums: dict[Sampler, Checksum] = {}
        self.comparisons: dict[ScenarioFunction, Comparisons] = {}

    def map(
        self, task: Callable, rows: Rows, spans: Iterable[Sequence[Batch]]
    ) -> Iterator[tuple[slice, Any]]:
        """The place and the answer of each batch. They come grouped by the rows' `spans`."""
        if self.executor is None:
            for span in spans:
                yield from Job(task, rows, span).run(self.check).by_batch
            return
        batches = chain.from_iterable(spans)
        first = next(batches, None)
        if first is None:
            return
        if first.place.stop == len(rows):  # a lone batch would only wait for the round trip
            yield from Job(task, rows, [first]).run(self.check).by_batch
            return
        expected = self.expected(rows, *first.arguments[:2]) if self.remote else []
        # Each job costs a round trip, so there is one for each worker, unless that would exceed a block.
        jobs_per_worker = math.ceil(len(rows) / (self.count * rows.source.block))
        pending: deque[Future] = deque()
        try:
            for share in even_shares(chain([first], batches), len(rows), jobs_per_worker * self.count):
                self.check()
                pending.append(self.submit(Job(task, rows, share, expected)))
                while pending and (len(pending) >= MAX_PENDING_JOBS or pending[0].done()):
                    yield from self.wait_for_oldest(pending)
            while pending:
                yield from self.wait_for_oldest(pending)
        finally:
            for future in pending:
                future.cancel()

    def submit(self, job: Job) -> Future:
        assert self.executor is not None
        if not self.remote:
            return self.executor.submit(job.run, self.check)
        if job.rows.source.in_memory:  # only these rows are sent; from other sources, workers read their own
            job.rows = job.rows.loaded()
        return self.executor.submit(run_remote_job, job)

    def expected(self, rows: Rows, function: ScenarioFunction, x: np.ndarray) -> list[Expected]:
        """Our draws and our answers. They go with every job, since any may be the first to reach a worker."""
        self.check()
        if function not in self.comparisons:
            self.comparisons[function] = Comparisons(function, x, rows)
        reference = self.comparisons[function].reference(x, rows)
        source = rows.source
        if not isinstance(source, Sampler):
            return [reference]
        if source not in self.checksums:
            self.checksums[source] = Checksum.of(source)
        return [self.checksums[source], reference]

    def wait_for_oldest(self, pending: deque[Future]) -> list[Any]:
        """Remove the first of the `pending` jobs once it has finished, and return its answers."""
        oldest = pending[0]
        while not wait([oldest], timeout=POLL_SECONDS).done and not oldest.cancelled():
            self.check()
        return pending.popleft().result().by_batch
