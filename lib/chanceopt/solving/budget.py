"""The time limit, with time kept back to score the design."""

import math
import time
from collections.abc import Callable

from chanceopt.arguments import check_positive

PASSES_KEPT_BACK = 2.5  # one for the best design so far, one for the start, and some to spare
MOST_KEPT_BACK = 0.75  # of the limit, so that the search has some time even where a pass takes most of it
GRACE = 0.6  # seconds that scoring may take after a stop, whatever was kept back


class OutOfTime(Exception):
    """The time limit has passed."""


class Budget:
    def __init__(self, time_limit: float | None = None) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self.limit = math.inf if unlimited else check_positive(time_limit, "time_limit")
        self.checked = time.perf_counter()
        self.deadline = self.checked + self.limit
        self.pass_seconds: Callable[[], float] | None = None  # until it is given, nothing is stopped

    def keep_back(self, pass_seconds: Callable[[], float]) -> None:
        """From now on `check` raises while exact passes of so many seconds still fit."""
        self.pass_seconds = pass_seconds

    def release(self) -> None:
        """The search is over. The grace counts from before the last call, as the next may be as slow."""
        self.pass_seconds, self.deadline = lambda: 0.0, max(self.deadline, self.checked + GRACE)

    def check(self) -> None:
        if self.limit == math.inf or self.pass_seconds is None:
            return
        now, one_pass = time.perf_counter(), self.pass_seconds()
        if now + min(PASSES_KEPT_BACK * one_pass, MOST_KEPT_BACK * self.limit) > self.deadline:
            raise OutOfTime
        self.checked = now
