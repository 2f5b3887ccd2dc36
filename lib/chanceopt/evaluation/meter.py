"""Counts and times the evaluations, and predicts the time of a pass over the scenarios."""

import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager


class Meter:
    def __init__(self) -> None:
        # For each kind of work: the number of scenarios that it was timed on, and the seconds per scenario.
        self.rates: dict[Hashable, tuple[int, float]] = {}
        self.total_rate = 0.0  # of all kinds; kept, as the time limit asks for it at every call
        self.compile_seconds = 0.0
        self.restart()

    def restart(self) -> None:
        self.count = 0  # evaluations of a g, in scenarios
        self.restart_clock()

    def restart_clock(self) -> None:
        """Leave out of the timings whatever came before, which may have been compilation."""
        self.began = time.perf_counter()
        self.seconds = {"f": 0.0, "g": 0.0, "quantile": 0.0}

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        """Add the time of the enclosed block to seconds[part]."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[part] += time.perf_counter() - began

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Leave the enclosed block out of the timings and the time limit."""
        began = time.perf_counter()
        yield
        seconds = time.perf_counter() - began
        self.began += seconds
        self.compile_seconds += seconds

    def record_rate(self, work: Hashable, scenarios: int, seconds: float) -> None:
        """For each kind of work, keep the timing on the most scenarios: it predicts a pass best."""
        most_timed, old_rate = self.rates.get(work, (1, 0.0))
        if scenarios >= most_timed:
            self.rates[work] = (scenarios, seconds / scenarios)
            self.total_rate += seconds / scenarios - old_rate

    def pass_seconds(self, size: int) -> float:
        """The predicted time for every kind of work on `size` scenarios."""
        return size * self.total_rate
