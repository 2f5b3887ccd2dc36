"""A chance constraint as a weighted mean of the order statistics around its quantile.

Its gradient averages over the scenarios near the quantile, which Remark A.2 of the paper points to. The
maximum over the members of a joint constraint is softened too, as members that tie would leave a kink.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.tasks import kernels
from chanceopt.methods.auto.look import Look
from chanceopt.methods.auto.ranks import ranked
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.sqp import matrices
from chanceopt.methods.auto.sqp.planes import Planes, key_of, split_key
from chanceopt.methods.auto.sqp.subproblem import REACH, Reading

SOFTNESS = 0.1  # times the band's share of the tail: the temperature, in spreads of a member
LEAST_EXPONENT = -40  # keeps exp away from tiny numbers, which are slow


class Band(NamedTuple):
    """The scenarios around one quantile, from the least value to the greatest."""

    columns: np.ndarray
    weights: np.ndarray
    value: float
    error: float


def kernel_weights(half: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights on the ranks -half to half: Epanechnikov's, and a line fitted to the upper ones, read at 0."""
    centred = 1 - (np.arange(-half, half + 1) / (half + 1)) ** 2
    above = np.arange(1, half + 2) / (half + 2)
    moments = [((1 - above) * above**k).sum() for k in range(3)]
    line = np.append(np.zeros(half), (1 - above) * (moments[2] - moments[1] * above)) if half > 2 else centred
    return centred / centred.sum(), line / line.sum()


class Smooth:
    """One constraint if the members are joint, and otherwise one for each."""

    always_near = False

    def __init__(self, screen: Screen, scale: np.ndarray, narrowing: int = 1) -> None:
        self.screen, self.scale, self.half = screen, scale, screen.half // narrowing
        self.centred, self.from_above = kernel_weights(self.half)
        self.temperature = SOFTNESS * (self.half + 1) / (screen.allowed + 2)
        self.shifts = np.zeros(1 if screen.joint else screen.g.size)  # added to the values, to tighten them
        self.margins, self.equal = np.zeros_like(self.shifts), np.zeros(len(self.shifts), bool)

    def band(self, z: np.ndarray, ranking: np.ndarray, look: Look, floored: bool) -> Band:
        rank, allowed = len(z) - 1 - look.allowed, self.screen.allowed
        columns = ranked(ranking, rank - self.half, rank + self.half)
        z = z[columns]
        # A g such as max(shortfall, 0) says nothing below zero, and a centred mean would stay above it.
        weights = self.from_above if floored and z[0] == 0 else self.centred
        # The rank of the true quantile is uncertain by a binomial standard deviation.
        error = (z[-1] - z[0]) / len(z) * np.sqrt(allowed * (1 - allowed / len(self.screen.rows)))
        return Band(
            columns, weights, float(np.einsum("i,i", weights, z)), float(error) if error < np.inf else 0.0
        )

    def bands(self, x: np.ndarray, look: Look) -> dict[int, Band]:
        if not look.joint:
            near = look.ceilings[look.members] >= min(look.ceilings.max(), 0) - REACH
            pairs = zip(look.members[near].tolist(), look.values[near], strict=True)
            return {
                member: self.band(z, self.screen.ranking(x, member, z), look, z.min() == 0)
                for member, z in pairs
            }
        z, floored = look.worst_random, look.worst_random.min() == 0
        if len(look.members) > 1 and not floored:
            z = kernels().soft_maxima(look.values[look.random], z, self.temperature)
        return {0: self.band(z, z, look, floored)}

    def read(self, x: np.ndarray) -> Reading:
        look = self.screen.look(x)
        with self.screen.evaluator.meter.timing("quantile"):
            bands = self.bands(x, look)
        values, errors = np.zeros(1) if look.joint else look.ceilings.copy(), np.zeros(len(self.shifts))
        for owner, band in bands.items():
            values[owner], errors[owner] = band.value, band.error
        values += self.shifts
        return Reading(values, errors, bool((values <= 0).all()), (look, bands))

    def keys(self, reading: Reading) -> np.ndarray:
        return key_of(np.fromiter(reading.detail[1], int))

    def planes(self, x: np.ndarray, reading: Reading, keys: np.ndarray) -> Planes:
        look, bands = reading.detail
        owners = np.array([owner for owner in split_key(keys)[0].tolist() if owner in bands], dtype=int)
        gradients = (self.gradient(x, look, owner, bands[owner])[None] * self.scale for owner in owners)
        return Planes(reading.values[owners], matrices.stacked(gradients, len(x)), key_of(owners))

    def gradient(self, x: np.ndarray, look: Look, owner: int, band: Band) -> np.ndarray:
        screen, count = self.screen, len(band.columns)
        # Scenarios are read in ascending order. Sorting one array of both is quicker than an argsort.
        columns, order = np.divmod(np.sort(band.columns * count + np.arange(count)), count)
        members, weights = (
            look.members[look.random] if look.joint else np.array([owner]),
            band.weights[order, None],
        )
        if len(members) > 1:
            gaps = look.values[:, columns][look.random] - look.worst_random[columns]
            shares = np.exp(np.fmax(gaps / self.temperature, LEAST_EXPONENT))
            weights = weights * (shares / shares.sum(axis=0)).T
        differences, weights = screen.scales.noise.differences, weights * screen.units.factors[members]
        return screen.evaluator.summed_gradient(
            screen.g, x, look.rows.subset(columns), differences, members, weights
        )
