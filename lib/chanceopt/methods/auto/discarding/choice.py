"""A choice of discarded scenarios, with the best design for it."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.phase_result import ActiveSet, active_set
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import CUT
from chanceopt.results.result import Status


@dataclass(frozen=True, eq=False)
class Choice:
    enforced: list[Enforced]  # one for each chance constraint, or none for a flexible model
    descent: SqpResult

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def cost(self) -> float:
        """The objective, by which choices are compared: -inf if unbounded, and +inf if the descent failed."""
        if self.descent.status == Status.CONVERGED:
            return self.descent.point.f
        if self.descent.status == Status.UNBOUNDED:
            return -np.inf
        return np.inf

    def discarded(self, c: int) -> np.ndarray:
        """Marks the scenarios of the sample that chance constraint c discards."""
        return self.enforced[c].discarded

    def with_discarded(self, c: int, discarded: np.ndarray) -> list[Enforced]:
        """The constraints of another choice, in which chance constraint c discards these instead."""
        enforced = list(self.enforced)
        enforced[c] = enforced[c].with_discarded(discarded)
        return enforced

    def binding(self, c: int) -> ActiveSet:
        """The members and scenarios that hold the design back, and their multipliers."""
        members, positions, multipliers = active_set(self.descent, c)
        is_scenario = (positions != CUT) & (multipliers > 0)
        return ActiveSet(members[is_scenario], positions[is_scenario], multipliers[is_scenario])

    def binding_count(self, c: int) -> int:
        return len(self.binding(c).members)

    def member_multipliers(self, c: int) -> np.ndarray:
        """The multipliers of chance constraint c, summed for each member."""
        size = self.enforced[c].g.size
        if not self.descent.constraint_multipliers.any():  # those of a restoration step say nothing about f
            return np.zeros(size)
        binding = self.binding(c)
        return np.bincount(binding.members, binding.multipliers, size)


def discarding_columns(discarded: np.ndarray, sampled: SampleValues, columns: np.ndarray) -> np.ndarray:
    """A copy of `discarded` that marks just these of the evaluated scenarios. Skipped ones are unchanged.

    `columns` are those of `sampled.values`, which is the transpose of g: it has a row for each member.
    """
    discarded = discarded.copy()
    discarded[sampled.positions] = False
    discarded[sampled.positions[columns]] = True
    return discarded
