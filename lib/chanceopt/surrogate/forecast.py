"""What the model says of one design: which scenarios lie near each limit, and how wrong it may be there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import largest
from chanceopt.surrogate.model import Model

# An error is small if it changes a member's failure rate by about this share. That is the sampling error of
# a rate of 70 failures.
RATE_TOLERANCE = 0.12
# A member's tail is measured on at least this number of scenarios, however few may fail.
LEAST_TAIL = 20
# A tail may have no length, as with discrete data. It then gets this share of the spread over the calls.
LEAST_LENGTH = 0.01


class Limit(NamedTuple):
    """Members that share one violation budget: all those of a joint constraint, or one of another."""

    members: np.ndarray
    allowed: int

    @property
    def tail(self) -> int:
        return max(self.allowed, LEAST_TAIL)


def ranked(values: np.ndarray, rank: int) -> float:
    """The value that has `rank` others above it, or the least."""
    return values[largest(values, rank + 1)].min()


class Forecast:
    """`values` is (b, m), for the scenarios of the pool. The other attributes have an entry for each member.

    quantiles   its own, at the violation budget
    lengths     of its tail: in an exponential one, a shift by s multiplies the rate by exp(s / length)
    slacks      by how much it may rise before its limit is broken
    tolerances  the largest error that is small: by the tail's length, or else half the way to the limit
    bands       the positions of the scenarios that lie nearest to its limit, on the safe side
    """

    def __init__(self, model: Model, x: np.ndarray, scenarios: np.ndarray, limits: Sequence[Limit]) -> None:
        self.limits = limits
        self.values = model.g(x, scenarios)
        self.quantiles, self.lengths, self.slacks = np.zeros((3, len(model.processes)))
        self.bands = []
        for limit in limits:
            values = self.values[:, limit.members]
            holding = (values <= 0).all(axis=1)
            spare = max(limit.allowed - int(np.sum(~holding)), 0)
            self.quantiles[limit.members] = [ranked(member, limit.allowed) for member in values.T]
            for j, member in zip(limit.members, values.T, strict=True):
                length = (ranked(member, limit.tail // 2) - ranked(member, 2 * limit.tail)) / np.log(4)
                self.lengths[j] = max(length, LEAST_LENGTH * model.processes[j].warp.scale)
                self.slacks[j] = -ranked(member[holding], spare) if holding.any() else 0
                # Far from feasible, the quantile stands for the limit.
                safe = np.flatnonzero(member <= max(self.quantiles[j], 0))
                self.bands.append(safe[largest(member[safe], limit.tail)])
        self.tolerances = np.max([RATE_TOLERANCE * self.lengths, self.slacks / 2, self.quantiles / 2], axis=0)

    @property
    def binding(self) -> np.ndarray:
        """Whether each member is near its limit, or beyond."""
        return self.slacks <= self.lengths

    @property
    def watched(self) -> np.ndarray:
        """The members that bind, or all if none does."""
        return np.flatnonzero(self.binding | ~self.binding.any())

    def holds(self, shifts: np.ndarray | float = 0) -> bool:
        """Whether every limit does, with g raised by the `shifts`."""
        failing = ~(self.values + shifts <= 0)
        return all(
            np.count_nonzero(failing[:, limit.members].any(axis=1)) <= limit.allowed for limit in self.limits
        )

    def worst(self, tails: int) -> np.ndarray:
        """The positions of each member's worst scenarios, up to this multiple of its tail."""
        tops = [
            largest(self.values[:, j], tails * limit.tail) for limit in self.limits for j in limit.members
        ]
        return np.unique(np.concatenate(tops))
