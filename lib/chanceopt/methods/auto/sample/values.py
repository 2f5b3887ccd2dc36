"""The values of a g at one design, on the scenarios and the members that are near binding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chanceopt.evaluation.order_statistics import Tail
from chanceopt.evaluation.units import Units
from chanceopt.scenarios.rows import Rows


@dataclass(frozen=True, eq=False)
class SampleValues:
    """All values are in the members' own units.

    A scenario has a *position* in the sample, and if it was evaluated, a *column* in `values`.
    """

    x: np.ndarray
    rows: Rows  # the scenarios that were evaluated
    positions: np.ndarray  # of those scenarios, ascending
    tail: Tail  # for the values of these scenarios
    members: np.ndarray  # those that are near binding, ascending
    values: np.ndarray  # a row for each of these members, and a column for each scenario
    maxima: np.ndarray  # the largest value of every member, of the others too
    units: Units
    joint: bool

    @cached_property
    def worst(self) -> np.ndarray:
        """The largest member in each scenario. As in an exact pass, a deterministic member counts only if it
        fails."""
        values = self.values
        deterministic = self.units.deterministic[self.members]
        if deterministic.any():
            values = np.where(deterministic[:, None] & (values <= 0), -np.inf, values)
        if len(values) == 1:
            return values[0]
        return values.max(axis=0)

    @property
    def holds(self) -> bool:
        """Whether the chance constraint itself holds, if the skipped scenarios have kept their side."""
        values = self.worst if self.joint else self.values
        return bool(np.max(self.tail.weight_of(values > 0)) <= self.tail.room)

    @property
    def quantiles(self) -> np.ndarray:
        """The exact quantile of the worst member, or of each member if they are not joint. For one that is
        far from binding, its maximum serves as a bound."""
        if self.joint:
            return np.array([self.tail.quantile(self.worst)])
        quantiles = self.maxima.copy()
        quantiles[self.members] = [self.tail.quantile(row) for row in self.values]
        return quantiles

    def row_of(self, members: np.ndarray) -> np.ndarray:
        """The rows of these members in `values`. One that has none gets a neighbour's."""
        return located(self.members, members)

    def column_of(self, positions: np.ndarray) -> np.ndarray:
        """The columns of these scenarios in `values`. One that was skipped gets a neighbour's."""
        return located(self.positions, positions)


def located(ascending: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
