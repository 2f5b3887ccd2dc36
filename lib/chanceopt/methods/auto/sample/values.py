"""A chance constraint at one design, on the scenarios and the members that are near binding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chanceopt.evaluation.units import Units
from chanceopt.methods.auto.sample.violation_budget import ViolationBudget
from chanceopt.scenarios.rows import Rows


@dataclass(frozen=True, eq=False)
class SampleValues:
    """All values are in the members' own units."""

    x: np.ndarray
    rows: Rows
    positions: np.ndarray  # of those rows in the whole sample, ascending
    violation_budget: ViolationBudget  # of failures among these rows
    members: np.ndarray  # ascending
    values: np.ndarray  # a row for each of these members, and a column for each scenario
    maxima: np.ndarray  # the largest value of every member, of the others too
    units: Units
    joint: bool

    @cached_property
    def worst(self) -> np.ndarray:
        """The largest member in each scenario. As in an exact pass, a certain one counts only if it fails."""
        values, deterministic = self.values, self.units.deterministic[self.members]
        if deterministic.any():
            values = np.where(deterministic[:, None] & (values <= 0), -np.inf, values)
        return values[0] if len(values) == 1 else values.max(axis=0)

    @property
    def holds(self) -> bool:
        """Whether the chance constraint itself does, if the scenarios that were skipped kept their side."""
        return bool(
            np.max(self.violation_budget.used((self.worst if self.joint else self.values) > 0))
            <= self.violation_budget.amount
        )

    @property
    def quantiles(self) -> np.ndarray:
        """That of the worst member, or that of each if they are not joint. One that is far has a bound."""
        if self.joint:
            return np.array([self.violation_budget.quantile(self.worst)])
        found = self.maxima.copy()
        found[self.members] = [self.violation_budget.quantile(row) for row in self.values]
        return found

    def row_of(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where these members are in `values`, and whether they are there."""
        return located(self.members, members)

    def column_of(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return located(self.positions, positions)


def located(ascending: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return places, ascending[places] == wanted
