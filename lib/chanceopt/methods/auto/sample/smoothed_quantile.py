"""A chance constraint with its quantile smoothed.

Let q(z) be the band of order statistics around the quantile of z (band.py), and let each member g_j be in its
own unit. The chance constraint becomes

    `LogSumExp`    q(z) <= 0, with z_s = T log sum_j exp(g_j(x, xi_s) / T), if it is joint;
    `Individual`   q(g_j(x, xi_1), ..., g_j(x, xi_S)) <= 0 for each member j, if it is not;
    `Allocated`    the same for a joint one, where member j may fail k_j times, and sum_j k_j <= k.
"""

from dataclasses import replace

import numpy as np

from chanceopt.evaluation.members import log_sum_exp
from chanceopt.methods.auto.sample.band import Estimate, half_width, has_floor, smoothed
from chanceopt.methods.auto.sample.order_constraint import OrderConstraint
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE

# The temperature of the log-sum-exp, in units of a member, is T = TEMPERATURE_FACTOR * (h + 1) / (k + 2) for
# a band of half-width h: it falls with the band's share of the tail.
TEMPERATURE_FACTOR = 0.1
# T <= MAX_TEMPERATURE_SHARE * (the range of the values in the band). For normal members the ratio is about
# 0.1 anyway. The limit acts where some scenarios have far smaller values than others, and fill the band.
MAX_TEMPERATURE_SHARE = 0.3
# Keeps exp away from tiny numbers, which are slow.
LEAST_EXPONENT = -40
# In `Allocated.charged_to`, marks a scenario that is not discarded.
NO_MEMBER = -1


class SmoothedQuantile(OrderConstraint):
    """The half-width of each band is divided by `narrowing`."""

    def __init__(self, screen: Screen, scale: np.ndarray, count: int, narrowing: int) -> None:
        super().__init__(screen, scale, count)
        self.narrowing = narrowing
        self.is_exact = False  # if set, the values are the exact quantiles, and only the gradients smoothed

    def values(self, sampled: SampleValues, estimates: dict[int, Estimate]) -> np.ndarray:
        return sampled.quantiles if self.is_exact else super().values(sampled, estimates)


class LogSumExp(SmoothedQuantile):
    """One constraint, on the worst member. The maximum is softened, as a tie would leave a kink."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int) -> None:
        super().__init__(screen, scale, 1, narrowing)
        screen.start_skipping(x)
        half = half_width(screen.tail) // narrowing
        self.temperature = TEMPERATURE_FACTOR * (half + 1) / (screen.allowed + 2)
        if screen.g.size > 1:
            sampled = screen.values_at(x)
            _, _, worst = random_members(sampled)
            cap = MAX_TEMPERATURE_SHARE * np.ptp(smoothed(sampled.tail, worst, narrowing).terms.values)
            if 0 < cap < self.temperature:
                self.temperature = cap

    def estimates(self, sampled: SampleValues) -> dict[int, Estimate]:
        members, values, z = random_members(sampled)
        if len(members) > 1 and not has_floor(z):  # members that are floored at zero would all tie there
            z = log_sum_exp(values, z, self.temperature)
        return {0: smoothed(sampled.tail, z, self.narrowing)}

    def member_shares(
        self, sampled: SampleValues, index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        members, values, worst = random_members(sampled)
        gaps = values.take(columns, axis=1) - worst[columns]
        exponentials = np.exp(np.fmax(gaps / self.temperature, LEAST_EXPONENT))
        return members, (exponentials / exponentials.sum(axis=0)).T


class Individual(SmoothedQuantile):
    """One constraint for each member, which may fail as often as the chance constraint may."""

    def __init__(self, screen: Screen, scale: np.ndarray, narrowing: int) -> None:
        super().__init__(screen, scale, screen.g.size, narrowing)

    def estimates(self, sampled: SampleValues) -> dict[int, Estimate]:
        near_binding = min(sampled.maxima.max(), 0) - NEAR_ACTIVE_RANGE
        estimates = {}
        for member, z in zip(sampled.members.tolist(), sampled.values, strict=True):
            if sampled.maxima[member] >= near_binding:
                ranking = self.screen.ranking(sampled.x, member, z)
                estimates[member] = smoothed(sampled.tail, z, self.narrowing, ranking)
        return estimates


class Allocated(OrderConstraint):
    """Risk allocation for a joint constraint: some `members`, each with a violation budget of its own.

    `charged_to` has the member that each discarded scenario counts for, and NO_MEMBER for the others. A
    member's budget is what is charged to it, and its band leaves out what is charged to another.
    """

    skips_scenarios = False  # a member's own band may lie anywhere among them

    def __init__(
        self, screen: Screen, scale: np.ndarray, charged_to: np.ndarray, members: np.ndarray
    ) -> None:
        super().__init__(screen, scale, screen.g.size)
        self.charged_to = charged_to
        self.members = members
        self.shifts = np.zeros(len(members))  # added to their bands

    def estimates(self, sampled: SampleValues) -> dict[int, Estimate]:
        estimates = {}
        for member, row in zip(self.members.tolist(), sampled.row_of(self.members), strict=True):
            z = sampled.values[row]
            is_own = self.charged_to == member
            counts = is_own | (self.charged_to == NO_MEMBER)
            ranking = np.where(counts, self.screen.ranking(sampled.x, member, z), -np.inf)
            own_tail = replace(sampled.tail, mass=float(sampled.tail.weight_of(is_own)))
            estimates[member] = smoothed(own_tail, z, ranking=ranking)
        return estimates

    def values(self, sampled: SampleValues, estimates: dict[int, Estimate]) -> np.ndarray:
        values = np.full(len(self.margins), -np.inf)
        values[self.members] = super().values(sampled, estimates)[self.members] + self.shifts
        return values


def random_members(sampled: SampleValues) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members that are not deterministic, their values, and the worst of those in each scenario.

    If all members are deterministic, all are returned.
    """
    is_random = ~sampled.units.deterministic[sampled.members]
    if is_random.all() or not is_random.any():
        return sampled.members, sampled.values, sampled.worst
    values = sampled.values[is_random]
    return sampled.members[is_random], values, values.max(axis=0)


def smoothed_quantile(
    screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1
) -> SmoothedQuantile:
    """The smoothed form of a chance constraint without a risk allocation, for a descent from x."""
    if screen.joint:
        return LogSumExp(screen, scale, x, narrowing)
    return Individual(screen, scale, narrowing)
