"""What the evaluations have cost so far, and what a pass over the scenarios will."""

import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager


class Meter:
    def __init__(self) -> None:
        self.rates: dict[Hashable, tuple[int, float]] = {}  # scenarios timed, and seconds for each
        self.compile_seconds = 0.0
        self.restart()

    def restart(self) -> None:
        self.count = 0  # evaluations of a g, in scenarios
        self.restart_clock()

    def restart_clock(self) -> None:
        """Leave out of the timings whatever came before, which may have been compilation."""
        self.began, self.seconds = time.perf_counter(), {"f": 0.0, "g": 0.0, "quantile": 0.0}

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[part] += time.perf_counter() - began

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Leave this out of the timings too, and out of the time limit."""
        began = time.perf_counter()
        yield
        seconds = time.perf_counter() - began
        self.began += seconds
        self.compile_seconds += seconds

    def note_rate(self, work: Hashable, scenarios: int, seconds: float) -> None:
        """Of each kind of work, the largest selection says best what a pass costs."""
        if scenarios >= self.rates.get(work, (1, 0.0))[0]:
            self.rates[work] = scenarios, seconds / scenarios

    def pass_seconds(self, size: int) -> float:
        return size * sum(rate for _, rate in self.rates.values())
