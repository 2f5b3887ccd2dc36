"""What one phase hands to the next: where its descent ended, and on which sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.sample.approximation import ChanceBlock, SampleApproximation
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import split_key
from chanceopt.results.result import Status


@dataclass(frozen=True, eq=False)
class PhaseResult:
    saa: SampleApproximation
    descent: SqpResult
    allocated: Sequence[bool] = ()  # for each chance constraint: are its failures allocated to its members?
    doubt: str = ""  # why it may not be a local optimum, even if the descent converged

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def status(self) -> Status:
        return self.descent.status

    @property
    def sampling_error(self) -> float:
        """Of the objective: the standard error of each quantile times its multiplier, summed."""
        return self.descent.sampling_error

    @property
    def curvature(self) -> Curvature:
        return self.descent.state.curvature

    def with_status(self, status: Status) -> "PhaseResult":
        return replace(self, descent=replace(self.descent, status=status))

    def objective_on_sample(self) -> float:
        """On all scenarios of the SAA, of which the descent may have used a subsample."""
        saa = self.saa
        if saa.objective.exact:
            return self.descent.point.f
        return saa.evaluator.objective(self.x, saa.rows)

    def unallocated_screens(self, saa: SampleApproximation) -> list[Screen]:
        """The screens of `saa` that may skip scenarios. With a risk allocation they may not, as a member's
        own band may lie anywhere among them."""
        return [screen for screen in saa.screens if not self.allocated[screen.c]]


class ActiveSet(NamedTuple):
    """The active linearisations of one chance constraint. Each array has an entry for each of them."""

    members: np.ndarray  # 0 if one smoothed quantile stands for all members
    positions: np.ndarray  # of an enforced scenario in the sample; CUT for a cut, and 0 for a band
    multipliers: np.ndarray


def active_set(descent: SqpResult, c: int) -> ActiveSet:
    """Of chance constraint c, at the end of a descent."""
    problem = descent.problem
    constraint_indices, tags = split_key(descent.active.key)
    block_indices = np.searchsorted(problem.offsets, constraint_indices, side="right") - 1
    members = constraint_indices - problem.offsets[block_indices]
    blocks_of_c = np.array(
        [isinstance(block, ChanceBlock) and block.screen.c == c for block in problem.blocks]
    )
    of_c = blocks_of_c[block_indices]
    return ActiveSet(members[of_c], tags[of_c], descent.multipliers[of_c])
