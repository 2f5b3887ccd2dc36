"""The time limit, with time kept back to score the design."""

import math
import time
from collections.abc import Callable

from chanceopt.arguments import check_positive
from chanceopt.evaluation.meter import Meter

PASSES_KEPT_BACK = 2.5  # one for the best design so far, one for the start, and some to spare
MOST_KEPT_BACK = 0.75  # of the limit, so that the search has some time even where a pass takes most of it
GRACE = 0.6  # seconds that scoring may take after a stop, whatever was kept back


class OutOfTime(Exception):
    """The time limit has passed."""


class Budget:
    """Its clock stands still while the `meter` notes that something is being compiled."""

    def __init__(self, time_limit: float | None, meter: Meter) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self.limit = math.inf if unlimited else check_positive(time_limit, "time_limit")
        self.meter = meter
        self.checked = self.now()
        self.deadline = self.checked + self.limit
        self.pass_seconds: Callable[[], float] | None = None  # until it is given, nothing is stopped

    def now(self) -> float:
        return time.perf_counter() - self.meter.compile_seconds

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - self.now(), 0.0)

    def keep_back(self, pass_seconds: Callable[[], float]) -> None:
        """From now on, `check` raises early enough to leave time for PASSES_KEPT_BACK exact passes."""
        self.pass_seconds = pass_seconds

    def release(self) -> None:
        """The search is over. The grace counts from before the last call, as the next may be as slow."""
        self.pass_seconds = lambda: 0.0
        self.deadline = max(self.deadline, self.checked + GRACE)

    def check(self) -> None:
        if self.limit == math.inf or self.pass_seconds is None:
            return
        now = self.now()
        kept_back = min(PASSES_KEPT_BACK * self.pass_seconds(), MOST_KEPT_BACK * self.limit)
        if now + kept_back > self.deadline:
            raise OutOfTime
        self.checked = now
