"""A chance constraint with its quantile smoothed, as a block of the SQP's subproblem.

Let q(z) = sum_i w_i z_(i) be the weighted mean of the order statistics around the quantile (band.py), and let
each member g_j be in its own unit. The chance constraint becomes

    `LogSumExp`    q(z) <= 0, with z_s = T log sum_j exp(g_j(x, xi_s) / T), if it is joint;
    `Individual`   q(g_j(x, xi_1), ..., g_j(x, xi_S)) <= 0 for each member j, if it is not;
    `Allocated`    the same for a joint one, where member j may fail k_j times, and sum_j k_j <= k.
"""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from chanceopt.evaluation.members import log_sum_exp
from chanceopt.methods.auto.sample.band import Band, has_floor, in_reading_order
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE, ConstraintValues
from chanceopt.switches import Mechanism, is_on

# The temperature of the log-sum-exp, in units of a member, is T = TEMPERATURE_FACTOR * (h + 1) / (k + 2) for
# a band of half-width h: it falls with the band's share of the tail.
TEMPERATURE_FACTOR = 0.1
# T <= MAX_TEMPERATURE_SHARE * (the range of the values in the band). For normal members the ratio is about
# 0.1 anyway. The limit acts where some scenarios have far smaller values than others, and fill the band.
MAX_TEMPERATURE_SHARE = 0.3
# At this temperature, the log-sum-exp is the plain maximum to nine digits.
HARD_MAXIMUM_TEMPERATURE = 1e-10
# Keeps exp away from tiny numbers, which are slow.
LEAST_EXPONENT = -40
# In `Allocated.charged_to`, marks a scenario that is not discarded.
NO_MEMBER = -1


class SmoothedDetail(NamedTuple):
    """What `read` leaves for `linearisations`."""

    sampled: SampleValues
    bands: dict[int, Band]  # by the index of the constraint in its block


class SmoothedQuantile(ABC):
    """`count` constraints q + shift <= 0. The half-width of each band is divided by `narrowing`."""

    always_linearised = False

    def __init__(self, screen: Screen, scale: np.ndarray, count: int, narrowing: int) -> None:
        self.screen = screen
        self.evaluator = screen.evaluator
        self.scale = scale
        self.narrowing = narrowing
        self.shifts = np.zeros(count)
        self.has_exact_values = False
        self.margins = np.zeros(count)
        self.equal = np.zeros(count, bool)

    @abstractmethod
    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        """The bands of the constraints that are near binding, and values that stand for the others."""

    @abstractmethod
    def member_shares(
        self, sampled: SampleValues, index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The members j that make up one constraint, and dz_s / dg_j in each of these scenarios s."""

    def shifted(self, by: np.ndarray) -> Self:
        """A copy in which each constraint is tighter by its entry of `by`."""
        other = copy(self)
        other.shifts = self.shifts + by
        return other

    def with_exact_values(self, margins: np.ndarray) -> Self:
        """A copy with the exact quantiles for its values. Only their gradients are still smoothed."""
        other = copy(self)
        other.has_exact_values = True
        other.margins = margins
        return other

    def read(self, x: np.ndarray) -> ConstraintValues:
        sampled = self.screen.values_at(x)
        with self.evaluator.meter.timing("quantile"):
            bands, values = self.bands(x, sampled)
        errors = np.zeros(len(values))
        for index, band in bands.items():
            values[index] = band.value
            errors[index] = band.error
        if self.has_exact_values:
            values = sampled.quantiles
        values += self.shifts
        return ConstraintValues(values, errors, bool((values <= 0).all()), SmoothedDetail(sampled, bands))

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        sampled, bands = block_value.detail
        values = block_value.values
        indices = [index for index in bands if values[index] >= least or int(key_of(index)) in likely_active]
        gradients = (self.gradient(x, sampled, index, bands[index])[None] * self.scale for index in indices)
        return Linearisations(values[indices], matrices.stacked(gradients, len(x)), key_of(np.array(indices)))

    def gradient(self, x: np.ndarray, sampled: SampleValues, index: int, band: Band) -> np.ndarray:
        """Of one constraint: sum_s w_s sum_j (dz_s / dg_j) grad g_j(x, xi_s), over its band."""
        screen = self.screen
        columns, band_weights = in_reading_order(band)
        members, shares = self.member_shares(sampled, index, columns)
        weights = band_weights[:, None] * (shares * screen.factors[members])
        rows = sampled.rows.subset(columns)
        return self.evaluator.summed_gradient(screen.g, x, rows, screen.differences, members, weights)


class LogSumExp(SmoothedQuantile):
    """One constraint, on the worst member. The maximum is softened, as a tie would leave a kink."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, 1, narrowing)
        self.temperature = TEMPERATURE_FACTOR * (screen.half_width // narrowing + 1) / (screen.allowed + 2)
        if screen.g.size > 1:
            sampled = screen.values_at(x)
            _, _, worst = random_members(sampled)
            band = sampled.budget.band(worst, narrowing, worst)
            cap = MAX_TEMPERATURE_SHARE * np.ptp(worst[band.columns])
            if 0 < cap < self.temperature and is_on(Mechanism.TEMPERATURE_CAP):
                self.temperature = cap
            if not is_on(Mechanism.LOG_SUM_EXP):
                self.temperature = HARD_MAXIMUM_TEMPERATURE

    def read(self, x: np.ndarray) -> ConstraintValues:
        if not self.has_exact_values:  # for those, an exact pass may have asked for a wide window
            self.screen.renew_if_stale(x)
        return super().read(x)

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        members, values, z = random_members(sampled)
        if len(members) > 1 and not has_floor(z):  # members that are floored at zero would all tie there
            z = log_sum_exp(values, z, self.temperature)
        return {0: sampled.budget.band(z, self.narrowing, z)}, np.zeros(1)

    def member_shares(
        self, sampled: SampleValues, index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        members, values, worst = random_members(sampled)
        if len(members) == 1:
            return members, np.ones(1)
        gaps = values.take(columns, axis=1) - worst[columns]
        exponentials = np.exp(np.fmax(gaps / self.temperature, LEAST_EXPONENT))
        return members, (exponentials / exponentials.sum(axis=0)).T


class Individual(SmoothedQuantile):
    """One constraint for each member, which may fail as often as the chance constraint may."""

    def __init__(self, screen: Screen, scale: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, screen.g.size, narrowing)

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        near_binding = min(sampled.maxima.max(), 0) - NEAR_ACTIVE_RANGE
        bands = {}
        for member, z in zip(sampled.members.tolist(), sampled.values, strict=True):
            if sampled.maxima[member] >= near_binding:
                ranking = self.screen.ranking(x, member, z)
                bands[member] = sampled.budget.band(z, self.narrowing, ranking)
        return bands, sampled.maxima.copy()

    def member_shares(
        self, sampled: SampleValues, index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.array([index]), np.ones(1)


class Allocated(Individual):
    """Risk allocation for a joint constraint: some `members`, each with a violation budget of its own.

    `charged_to` has the member that each discarded scenario counts for, and NO_MEMBER for the others. A
    member's budget is what is charged to it, and its band leaves out what is charged to another.
    """

    def __init__(
        self, screen: Screen, scale: np.ndarray, charged_to: np.ndarray, members: np.ndarray
    ) -> None:
        super().__init__(screen, scale)
        self.charged_to = charged_to
        self.members = members

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        bands = {}
        for member, row in zip(self.members.tolist(), sampled.row_of(self.members), strict=True):
            z = sampled.values[row]
            is_own = self.charged_to == member
            counts = is_own | (self.charged_to == NO_MEMBER)
            ranking = np.where(counts, self.screen.ranking(x, member, z), -np.inf)
            own_budget = replace(sampled.budget, amount=float(sampled.budget.used(is_own)))
            bands[member] = own_budget.band(z, 1, ranking)
        return bands, np.full(len(self.shifts), -np.inf)


def random_members(sampled: SampleValues) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members that are not deterministic, their values, and the worst of those in each scenario.

    If all members are deterministic, all are returned.
    """
    is_random = ~sampled.units.deterministic[sampled.members]
    if len(is_random) == 1 or is_random.all() or not is_random.any():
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
