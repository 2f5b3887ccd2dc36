"""A chance constraint with its quantile smoothed: that of its worst member, or that of each member."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from chanceopt.evaluation.tasks import kernels
from chanceopt.methods.auto.sample.band import Band, has_floor, in_reading_order
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.subproblem import REACH, ConstraintValues

SOFTNESS = 0.1  # times the band's share of the tail: the temperature, in spreads of a member
OF_BAND = 0.3  # the highest temperature, in widths of the band; for normal members it is about 0.1 anyway
LEAST_EXPONENT = -40  # keeps exp away from tiny numbers, which are slow


class SmoothedQuantile(ABC):
    """So many constraints, each the mean of a band, which `narrowing` makes so many times narrower."""

    always_near = False

    def __init__(self, screen: Screen, scale: np.ndarray, count: int, narrowing: int) -> None:
        self.screen, self.scale, self.narrowing = screen, scale, narrowing
        self.shifts, self.margins, self.equal = np.zeros(count), np.zeros(count), np.zeros(count, bool)

    @abstractmethod
    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        """Those of the constraints that are near binding, and values that stand for the others."""

    @abstractmethod
    def shares(
        self, sampled: SampleValues, constraint_index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The members that make up one constraint, and their shares in each of these scenarios."""

    def shifted(self, by: np.ndarray) -> Self:
        """With each constraint made so much tighter."""
        other = copy(self)
        other.shifts = self.shifts + by
        return other

    def read(self, x: np.ndarray) -> ConstraintValues:
        sampled = self.screen.values_at(x)
        with self.screen.evaluator.meter.timing("quantile"):
            bands, values = self.bands(x, sampled)
        errors = np.zeros(len(values))
        for constraint_index, band in bands.items():
            values[constraint_index], errors[constraint_index] = band.value, band.error
        values += self.shifts
        return ConstraintValues(values, errors, bool((values <= 0).all()), (sampled, bands))

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, wanted: set[int]
    ) -> Linearisations:
        (sampled, bands), values = block_value.detail, block_value.values
        constraint_indices = [
            constraint_index
            for constraint_index in bands
            if values[constraint_index] >= least or int(key_of(constraint_index)) in wanted
        ]
        gradients = (
            self.gradient(x, sampled, constraint_index, bands[constraint_index])[None] * self.scale
            for constraint_index in constraint_indices
        )
        return Linearisations(
            values[constraint_indices],
            matrices.stacked(gradients, len(x)),
            key_of(np.array(constraint_indices)),
        )

    def gradient(self, x: np.ndarray, sampled: SampleValues, constraint_index: int, band: Band) -> np.ndarray:
        screen, (columns, weights) = self.screen, in_reading_order(band)
        members, shares = self.shares(sampled, constraint_index, columns)
        weights = weights[:, None] * (shares * screen.units.factors[members])
        rows, differences = sampled.rows.subset(columns), screen.scales.noise.differences
        return screen.evaluator.summed_gradient(screen.g, x, rows, differences, members, weights)


class LogSumExp(SmoothedQuantile):
    """One constraint, on the worst member. The maximum is softened, as a tie would leave a kink."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, 1, narrowing)
        self.temperature = SOFTNESS * (screen.half // narrowing + 1) / (screen.allowed + 2)
        if screen.g.size > 1:  # where some scenarios have far smaller values than others, they fill the band
            sampled = screen.values_at(x)
            worst = self.pooled(sampled)[2]
            width = np.ptp(worst[sampled.violation_budget.band(worst, narrowing, worst).columns])
            if width > 0:
                self.temperature = min(self.temperature, OF_BAND * width)

    def pooled(self, sampled: SampleValues) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members that are not certain, their values, and the worst of those in each scenario."""
        random = ~sampled.units.deterministic[sampled.members]
        if len(random) == 1 or random.all() or not random.any():
            return sampled.members, sampled.values, sampled.worst
        return sampled.members[random], sampled.values[random], sampled.values[random].max(axis=0)

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        members, values, z = self.pooled(sampled)
        if len(members) > 1 and not has_floor(z):  # members that are floored at zero would all tie there
            z = kernels().soft_maxima(values, z, self.temperature)
        return {0: sampled.violation_budget.band(z, self.narrowing, z)}, np.zeros(1)

    def shares(
        self, sampled: SampleValues, constraint_index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        members, values, worst = self.pooled(sampled)
        if len(members) == 1:
            return members, np.ones(1)
        gaps = values.take(columns, axis=1) - worst[columns]
        shares = np.exp(np.fmax(gaps / self.temperature, LEAST_EXPONENT))
        return members, (shares / shares.sum(axis=0)).T


class Individual(SmoothedQuantile):
    """One constraint for each member, which may fail as often as the chance constraint may."""

    def __init__(self, screen: Screen, scale: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, screen.g.size, narrowing)

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        near, bands = min(sampled.maxima.max(), 0) - REACH, {}
        for member, z in zip(sampled.members.tolist(), sampled.values, strict=True):
            if sampled.maxima[member] >= near:
                bands[member] = sampled.violation_budget.band(
                    z, self.narrowing, self.screen.ranking(x, member, z)
                )
        return bands, sampled.maxima.copy()

    def shares(
        self, sampled: SampleValues, constraint_index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.array([constraint_index]), np.ones(1)


class Allocated(Individual):
    """Risk allocation for a joint constraint: some of its members, each with a number of failures of its own.

    `owners` has, for each scenario that is given up, the member that it counts for, and -1 for the rest.
    """

    def __init__(
        self, screen: Screen, scale: np.ndarray, constraint_indices: np.ndarray, members: np.ndarray
    ) -> None:
        super().__init__(screen, scale)
        self.constraint_indices, self.members = constraint_indices, members

    def bands(self, x: np.ndarray, sampled: SampleValues) -> tuple[dict[int, Band], np.ndarray]:
        bands = {}
        for member, row in zip(self.members.tolist(), sampled.row_of(self.members)[0], strict=True):
            z, own = sampled.values[row], self.constraint_indices == member
            ranking = np.where(
                own | (self.constraint_indices < 0), self.screen.ranking(x, member, z), -np.inf
            )
            share = replace(sampled.violation_budget, amount=float(sampled.violation_budget.used(own)))
            bands[member] = share.band(z, 1, ranking)
        return bands, np.full(self.screen.g.size, -np.inf)


def smooth_for(screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1) -> SmoothedQuantile:
    return LogSumExp(screen, scale, x, narrowing) if screen.joint else Individual(screen, scale, narrowing)
