"""A choice of discarded scenarios, with the best design for it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import CUT, split_key
from chanceopt.results.result import Status


class Binding(NamedTuple):
    """The enforced scenarios that hold a design back. Each array has an entry for each linearisation."""

    members: np.ndarray
    positions: np.ndarray  # of the scenarios in the sample
    multipliers: np.ndarray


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

    def index_of(self, screen: Screen) -> int:
        """Of this chance constraint among the blocks of the descent."""
        return [block.screen for block in self.enforced].index(screen)

    def discarded(self, screen: Screen) -> np.ndarray:
        """Marks the scenarios of the sample that this chance constraint discards."""
        return self.enforced[self.index_of(screen)].discarded

    def with_discarded(self, screen: Screen, discarded: np.ndarray) -> list[Enforced]:
        """The constraints of another choice, in which this chance constraint discards these instead."""
        enforced = list(self.enforced)
        enforced[self.index_of(screen)] = Enforced(screen, self.descent.problem.scale, discarded)
        return enforced

    def locate(self, screen: Screen, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Marks the linearisations of this constraint's scenarios. Also gives members and positions."""
        constraint_indices, positions = split_key(keys)
        members = constraint_indices - self.descent.problem.offsets[self.index_of(screen)]
        return (members >= 0) & (members < screen.g.size) & (positions != CUT), members, positions

    def binding(self, screen: Screen) -> Binding:
        multipliers = self.descent.multipliers
        is_own, members, positions = self.locate(screen, self.descent.active.key)
        binds = is_own & (multipliers > 0)
        return Binding(members[binds], positions[binds], multipliers[binds])

    def binding_count(self, screen: Screen) -> int:
        return len(self.binding(screen).members)

    def member_multipliers(self, screen: Screen) -> np.ndarray:
        """The multipliers of this chance constraint, summed for each member."""
        if not self.descent.constraint_multipliers.any():  # those of a restoration step say nothing about f
            return np.zeros(screen.g.size)
        binding = self.binding(screen)
        return np.bincount(binding.members, binding.multipliers, screen.g.size)


def discarding_columns(discarded: np.ndarray, sampled: SampleValues, columns: np.ndarray) -> np.ndarray:
    """A copy of `discarded` that marks just these of the evaluated scenarios. Skipped ones are unchanged.

    `columns` are those of `sampled.values`, which is the transpose of g: it has a row for each member.
    """
    discarded = discarded.copy()
    discarded[sampled.positions] = False
    discarded[sampled.positions[columns]] = True
    return discarded
