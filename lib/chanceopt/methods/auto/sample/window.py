"""The paper's delayed values, used to choose the scenarios that are worth evaluating.

A full pass stores z_s, the worst member in each scenario s: its delayed value. The *near* scenarios are those
whose delayed value lies in a window [low, high] around the quantile. Those above it are taken to go on
failing, and those below it to go on holding.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chanceopt.evaluation.order_statistics import Tail

# A window widens by this factor more than it must, so that it need not widen again at once.
WIDENING_MARGIN = 1.3
# With individual members, about this many of the scenarios below the window are evaluated too. A slack member
# may have none of its tail in the window, and these show when it has risen.
SENTRIES = 200


@dataclass(frozen=True, eq=False)
class Window:
    delayed: np.ndarray  # of every scenario
    quantile: float  # of those
    low: float
    high: float
    has_sentries: bool = False

    @classmethod
    def around(cls, tail: Tail, delayed: np.ndarray, reach: float, keeps_tail: bool) -> "Window":
        """It covers the weight `reach` on either side of the quantile, and with `keeps_tail` all above it."""
        start = tail.mass if keeps_tail else tail.mass - reach
        positions, edges = tail.stretch(delayed, start, tail.mass + reach)
        values = delayed[positions]
        at_quantile = np.count_nonzero(edges[1:-1] <= tail.mass)
        return cls(delayed, values[at_quantile], values[-1], np.inf if keeps_tail else values[0])

    @cached_property
    def above(self) -> np.ndarray:
        """Marks the scenarios that are taken to fail."""
        return self.delayed > self.high

    @cached_property
    def positions(self) -> np.ndarray:
        """Of the near scenarios."""
        is_near = self.delayed >= self.low
        if self.has_sentries:
            is_near[:: len(is_near) // SENTRIES] = True
        return np.flatnonzero(is_near & ~self.above)

    @cached_property
    def near_delayed(self) -> np.ndarray:
        return self.delayed[self.positions]

    def widened_for(self, near_worst: np.ndarray) -> "Window":
        """A wider one, if a scenario outside it that moved as those inside did could cross the quantile."""
        moves = near_worst - self.near_delayed
        if not np.isfinite(moves.sum()):
            moves = moves[np.isfinite(moves)]
        if not len(moves):
            return self
        mean = moves.mean()
        rise = moves.max() - mean
        fall = mean - moves.min()
        if not (self.quantile - rise < self.low or self.quantile + fall > self.high):
            return self
        low = min(self.low, self.quantile - WIDENING_MARGIN * rise)
        high = max(self.high, self.quantile + WIDENING_MARGIN * fall)
        return replace(self, low=low, high=high)
