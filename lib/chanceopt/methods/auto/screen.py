"""The paper's delayed values, used to skip the scenarios that lie far from the quantile."""

from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.tasks import worst_of
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run

SCREENED = 5000  # a smaller sample is always evaluated whole


def between(z: np.ndarray, low: int, high: int) -> tuple[float, float]:
    """The values of two ranks. NumPy selects one rank at a time much faster than two at once."""
    ordered = np.partition(z, low)
    least, upper = ordered[low], ordered[low:]
    upper.partition(high - low)
    return float(least), float(upper[high - low])


def half_width(allowed: int, size: int) -> int:
    """The ranks on either side of the quantile that are averaged: more lowers noise, and adds bias."""
    tail = min(allowed, size - 1 - allowed)
    return int(min(0.5 * tail, 2 * tail**0.75))


@dataclass(frozen=True, eq=False)
class Look:
    """A chance constraint on the scenarios near its quantile."""

    rows: Rows
    positions: np.ndarray  # of those rows in the whole sample
    members: np.ndarray | None  # every member in its own unit, if that was asked for
    worst: np.ndarray
    allowed: int  # failures among these rows


class Screen:
    """After one full pass, evaluates only the scenarios whose old value was near the quantile.

    The others are taken to stay on their side of it. When the values move further than that allows, the
    set widens; a final full pass checks the assumption.
    """

    def __init__(self, run: Run, g: ScenarioFunction, rows: Rows, units: np.ndarray, allowed: int) -> None:
        self.run, self.g, self.rows, self.units, self.allowed = run, g, rows, units, allowed
        self.half = half_width(allowed, len(rows))
        self.near, self.positions, self.above = rows, np.arange(0), 0
        self.delayed: np.ndarray | None = None
        self.lumpy = False  # whether many scenarios tie, so that the quantile moves in jumps
        self.last: tuple[np.ndarray, Look] | None = None

    def anchor(self, x: np.ndarray, worst: np.ndarray, widths: float) -> None:
        """Start from a full pass at x, keeping so many half-widths on either side of the quantile."""
        size, rank = len(worst), len(worst) - 1 - self.allowed

        def window(reach: float, stride: int = 1) -> tuple[float, float]:
            some = worst[::stride]
            ends = np.clip(np.array([rank - reach, rank + reach]) // stride, 0, len(some) - 1)
            low, high = between(some, *ends.astype(int))
            return low if rank > reach else -np.inf, high if rank + reach < size - 1 else np.inf

        with self.run.timing("quantile"):
            reach = widths * self.half + 20 * len(x) ** 0.5 + 20
            # The ends need not be exact: a thinned sample finds them to a tenth of the reach.
            stride = max(1, int(reach**2 / (100 * (self.allowed + 1)))) if size > 20 * SCREENED else 1
            low, high = window(reach, stride)
            self.lumpy = bool(np.count_nonzero(worst[::stride] == low) > max(5, self.allowed / stride / 500))
        self.delayed = worst
        self.select(*((low, high) if size > SCREENED else (-np.inf, np.inf)))
        centred = self.half < self.allowed - self.above < len(self.positions) - self.half - 1
        if self.delayed is not None and (self.lumpy or (stride > 1 and not centred)):
            self.select(*window(max(reach, 2 * self.allowed) if self.lumpy else reach))
        values = worst if self.delayed is None else self.old
        if self.last is None or not np.array_equal(self.last[0], x):
            self.last = x, Look(self.near, self.positions, None, values, self.allowed - self.above)
        rank = len(values) - 1 - self.last[1].allowed
        self.quantile = np.partition(values, rank)[rank]

    def select(self, low: float, high: float) -> None:
        assert self.delayed is not None
        with self.run.timing("quantile"):
            self.positions = np.flatnonzero((self.delayed >= low) & (self.delayed <= high))
            self.above = int(np.count_nonzero(self.delayed > high))
        self.low, self.high = low, high
        if 2 * len(self.positions) > len(self.rows):
            if len(self.near) < len(self.rows) or self.last is None:
                self.near, self.last = self.run.workers.hold(self.rows), None
            self.positions, self.delayed, self.above = np.arange(len(self.rows)), None, 0
        else:
            self.last = None
            self.old = self.delayed[self.positions]
            with self.run.timing("g"):
                self.near = self.run.workers.hold(self.rows.subset(self.positions))

    def measured(self, x: np.ndarray, rows: Rows) -> np.ndarray:
        return self.run.worst(self.g, x, rows, self.units)

    def look(self, x: np.ndarray, members: bool = False) -> Look:
        if self.last is not None and np.array_equal(self.last[0], x):
            look = self.last[1]
            if look.members is not None or not members or self.g.size == 1:
                return look
        while True:
            values = None
            if members and self.g.size > 1:
                values = self.run.values(self.g, x, self.near) / self.units
                worst = worst_of(values, None)
            else:
                worst = self.measured(x, self.near)
            if self.delayed is None or not self.widened(worst):
                break
        if self.delayed is None and len(self.positions) != len(worst):
            self.positions = np.arange(len(worst))
        self.last = x, Look(self.near, self.positions, values, worst, self.allowed - self.above)
        return self.last[1]

    def widened(self, worst: np.ndarray) -> bool:
        """Widen the set if a scenario outside it, moving as those inside did, could cross the quantile."""
        moves = worst - self.old
        moves = moves[np.isfinite(moves)]
        if not len(moves):
            return False
        rise, fall = moves.max() - moves.mean(), moves.mean() - moves.min()
        if self.quantile - rise >= self.low and self.quantile + fall <= self.high:
            return False
        self.select(min(self.low, self.quantile - 1.3 * rise), max(self.high, self.quantile + 1.3 * fall))
        return True
