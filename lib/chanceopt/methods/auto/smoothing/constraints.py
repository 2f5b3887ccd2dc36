"""Chooses the blocks that stand for the chance constraints in a smoothed descent.

The members of a joint constraint are merged by a log-sum-exp where that works. Otherwise its violation budget
is allocated among them: each of the k worst scenarios is charged to the member that is worst in it.
"""

from collections.abc import Sequence

import numpy as np

from chanceopt.evaluation.order_statistics import Tail
from chanceopt.methods.auto.sample.approximation import ChanceBlock, SampleApproximation
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.order_constraint import OrderConstraint
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.smoothed_quantile import (
    NO_MEMBER,
    Allocated,
    smoothed_quantile,
)

# The fewest scenarios of one member that are worth averaging over.
LEAST_SCENARIOS_PER_MEMBER = 10
# How far below zero a step aims a smoothed quantile that must hold, in units of its members. Without that, a
# rough one would take a step for each of its digits.
BAND_MARGIN = 1e-3


def needs_allocation(saa: SampleApproximation, x: np.ndarray) -> list[bool]:
    """For each chance constraint, whether a log-sum-exp will not do. Judged at an x near the solution.

    A log-sum-exp is too rough where each member has few scenarios in the band, and it approaches a design at
    which a member has zero variance only slowly.
    """
    needs = []
    for screen, allowed in zip(saa.screens, saa.context.goal.allowed, strict=True):
        if not screen.has_joint_members:
            needs.append(False)
            continue
        failing_members = np.count_nonzero(screen.values_at(x).maxima > 0)
        # It is the band on all scenarios that counts.
        half = half_width(screen.tail if saa.has_all_scenarios else Tail.of(saa.context.all_rows, allowed))
        band_is_thin = failing_members > 1 and 2 * half < LEAST_SCENARIOS_PER_MEMBER * failing_members
        lacks_variance = screen.scales.zero_variance_binds or not screen.scales.random.any()
        needs.append(bool(band_is_thin or lacks_variance))
    return needs


def smoothed_blocks(
    saa: SampleApproximation, x: np.ndarray, allocated: Sequence[bool], narrowing: int = 1
) -> list[ChanceBlock]:
    """Each chance constraint smoothed as far as it can be, for a descent from x."""
    blocks: list[ChanceBlock] = []
    for screen, is_allocated in zip(saa.screens, allocated, strict=True):
        if is_allocated:
            blocks += allocated_blocks(screen, saa.scale, x)
            continue
        blocks.append(smoothed_quantile(screen, saa.scale, x, narrowing))
        deterministic = screen.scales.units.deterministic
        if screen.joint and deterministic.any():  # in the log-sum-exp, they would put a kink in the quantile
            blocks.append(Enforced.discarding_worst(screen, saa.scale, x).restricted_to(deterministic))
    if any(allocated):  # then the descent will go on until every constraint holds
        for block in blocks:
            if isinstance(block, OrderConstraint):
                block.margins += BAND_MARGIN
    return blocks


def allocated_blocks(screen: Screen, scale: np.ndarray, x: np.ndarray) -> list[ChanceBlock]:
    """A risk allocation. The members that are charged enough scenarios are smoothed, and the rest enforced.

    A smoothed member is shifted to its exact value at x, so that only a better direction is worth a step.
    """
    enforced = Enforced.discarding_worst(screen, scale, x)
    discarded = enforced.discarded
    sampled = screen.values_at(x)
    worst_members = sampled.members[sampled.values[:, discarded].argmax(axis=0)]
    charges = np.bincount(worst_members, minlength=screen.g.size)
    is_smoothed = (charges >= LEAST_SCENARIOS_PER_MEMBER) & screen.scales.random
    if not is_smoothed.any():
        return [enforced]

    charged_to = np.full(len(discarded), NO_MEMBER)
    charged_to[discarded] = worst_members
    smoothed = Allocated(screen, scale, charged_to, np.flatnonzero(is_smoothed))
    smoothed.shifts = enforced.read(x).values[is_smoothed] - smoothed.read(x).values[is_smoothed]
    return [smoothed, enforced.restricted_to(~is_smoothed)]
