"""A chance constraint with its quantile smoothed: that of its worst member, or that of each member."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from chanceopt.evaluation.tasks import kernels
from chanceopt.methods.auto.band import Band, has_floor, in_reading_order
from chanceopt.methods.auto.look import Look
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.sqp import matrices
from chanceopt.methods.auto.sqp.planes import Planes, key_of
from chanceopt.methods.auto.sqp.subproblem import REACH, Reading

SOFTNESS = 0.1  # times the band's share of the tail: the temperature, in spreads of a member
OF_BAND = 0.3  # the highest temperature, in widths of the band; for normal members it is about 0.1 anyway
LEAST_EXPONENT = -40  # keeps exp away from tiny numbers, which are slow


class Smooth(ABC):
    """So many constraints, each the mean of a band, which `narrowing` makes so many times narrower."""

    always_near = False

    def __init__(self, screen: Screen, scale: np.ndarray, count: int, narrowing: int) -> None:
        self.screen, self.scale, self.narrowing = screen, scale, narrowing
        self.shifts, self.margins, self.equal = np.zeros(count), np.zeros(count), np.zeros(count, bool)

    @abstractmethod
    def bands(self, x: np.ndarray, look: Look) -> tuple[dict[int, Band], np.ndarray]:
        """Those of the constraints that are near binding, and values that stand for the others."""

    @abstractmethod
    def shares(self, look: Look, owner: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The members that make up one constraint, and their shares in each of these scenarios."""

    def shifted(self, by: np.ndarray) -> Self:
        """With each constraint made so much tighter."""
        other = copy(self)
        other.shifts = self.shifts + by
        return other

    def read(self, x: np.ndarray) -> Reading:
        look = self.screen.look(x)
        with self.screen.evaluator.meter.timing("quantile"):
            bands, values = self.bands(x, look)
        errors = np.zeros(len(values))
        for owner, band in bands.items():
            values[owner], errors[owner] = band.value, band.error
        values += self.shifts
        return Reading(values, errors, bool((values <= 0).all()), (look, bands))

    def planes(self, x: np.ndarray, reading: Reading, least: float, wanted: set[int]) -> Planes:
        (look, bands), values = reading.detail, reading.values
        owners = [owner for owner in bands if values[owner] >= least or int(key_of(owner)) in wanted]
        gradients = (self.gradient(x, look, owner, bands[owner])[None] * self.scale for owner in owners)
        return Planes(values[owners], matrices.stacked(gradients, len(x)), key_of(np.array(owners)))

    def gradient(self, x: np.ndarray, look: Look, owner: int, band: Band) -> np.ndarray:
        screen, (columns, weights) = self.screen, in_reading_order(band)
        members, shares = self.shares(look, owner, columns)
        weights = weights[:, None] * (shares * screen.units.factors[members])
        rows, differences = look.rows.subset(columns), screen.scales.noise.differences
        return screen.evaluator.summed_gradient(screen.g, x, rows, differences, members, weights)


class Pooled(Smooth):
    """One constraint, on the worst member. The maximum is softened, as a tie would leave a kink."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, 1, narrowing)
        self.temperature = SOFTNESS * (screen.half // narrowing + 1) / (screen.allowed + 2)
        if screen.g.size > 1:  # where some scenarios have far smaller values than others, they fill the band
            look = screen.look(x)
            worst = self.pooled(look)[2]
            width = np.ptp(worst[look.allowance.band(worst, narrowing, worst).columns])
            if width > 0:
                self.temperature = min(self.temperature, OF_BAND * width)

    def pooled(self, look: Look) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members that are not certain, their values, and the worst of those in each scenario."""
        random = ~look.units.certain[look.members]
        if len(random) == 1 or random.all() or not random.any():
            return look.members, look.values, look.worst
        return look.members[random], look.values[random], look.values[random].max(axis=0)

    def bands(self, x: np.ndarray, look: Look) -> tuple[dict[int, Band], np.ndarray]:
        members, values, z = self.pooled(look)
        if len(members) > 1 and not has_floor(z):  # members that are floored at zero would all tie there
            z = kernels().soft_maxima(values, z, self.temperature)
        return {0: look.allowance.band(z, self.narrowing, z)}, np.zeros(1)

    def shares(self, look: Look, owner: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members, values, worst = self.pooled(look)
        if len(members) == 1:
            return members, np.ones(1)
        gaps = values.take(columns, axis=1) - worst[columns]
        shares = np.exp(np.fmax(gaps / self.temperature, LEAST_EXPONENT))
        return members, (shares / shares.sum(axis=0)).T


class Apart(Smooth):
    """One constraint for each member, which may fail as often as the chance constraint may."""

    def __init__(self, screen: Screen, scale: np.ndarray, narrowing: int = 1) -> None:
        super().__init__(screen, scale, screen.g.size, narrowing)

    def bands(self, x: np.ndarray, look: Look) -> tuple[dict[int, Band], np.ndarray]:
        near, bands = min(look.ceilings.max(), 0) - REACH, {}
        for member, z in zip(look.members.tolist(), look.values, strict=True):
            if look.ceilings[member] >= near:
                bands[member] = look.allowance.band(z, self.narrowing, self.screen.ranking(x, member, z))
        return bands, look.ceilings.copy()

    def shares(self, look: Look, owner: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([owner]), np.ones(1)


class Allocated(Apart):
    """Risk allocation for a joint constraint: some of its members, each with a number of failures of its own.

    `owners` has, for each scenario that is given up, the member that it counts for, and -1 for the rest.
    """

    def __init__(self, screen: Screen, scale: np.ndarray, owners: np.ndarray, members: np.ndarray) -> None:
        super().__init__(screen, scale)
        self.owners, self.members = owners, members

    def bands(self, x: np.ndarray, look: Look) -> tuple[dict[int, Band], np.ndarray]:
        bands = {}
        for member, row in zip(self.members.tolist(), look.row_of(self.members)[0], strict=True):
            z, own = look.values[row], self.owners == member
            ranking = np.where(own | (self.owners < 0), self.screen.ranking(x, member, z), -np.inf)
            share = replace(look.allowance, amount=float(look.allowance.used(own)))
            bands[member] = share.band(z, 1, ranking)
        return bands, np.full(self.screen.g.size, -np.inf)


def smooth_for(screen: Screen, scale: np.ndarray, x: np.ndarray, narrowing: int = 1) -> Smooth:
    return Pooled(screen, scale, x, narrowing) if screen.joint else Apart(screen, scale, narrowing)
