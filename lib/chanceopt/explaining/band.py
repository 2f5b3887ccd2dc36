"""The band of order statistics about zero, and the density that it gives there.

With u = Phi^-1(share of the scenarios below z), the density at zero is phi(u_0) du/dz. A tail is far
straighter in u than in the share itself, so a secant across a wide band has little bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

# With k values on the shorter side of zero, a band has min(TAIL_SHARE * k, WIDTH_FACTOR * k**WIDTH_POWER) to
# either side. Its density has a relative error of about 1 / sqrt(its size).
TAIL_SHARE = 0.75
WIDTH_FACTOR = 4
WIDTH_POWER = 0.7
# The least half-width: that of ten failures, below which `solve` warns that they are few.
MIN_HALF_WIDTH = 7
# Two secants, over a and b values, differ if
# |log of their ratio| > max(MAX_BEND, BEND_ERRORS * sqrt(1 / a + 1 / b)).
# For an exponential curve, a log ratio t between the two sides biases the secant by sinh(t) / t: 3% at 0.4.
MAX_BEND = 0.4
BEND_ERRORS = 3.0
# A bent band is halved while it has at least this number of values on either side for each support scenario.
SUPPORT_FACTOR = 8
# With more support scenarios than this for each failure, a design is fitted too closely to show a density.
MAX_SUPPORT = 3
# A g that is FLAT_RATIO times flatter below zero than above, such as max(shortfall, 0), is read above alone.
FLAT_RATIO = 30
# If the secants of a band's inner and outer half differ by this factor, the scenarios are of unlike sizes.
MAX_CUSP_RATIO = 6


class Band(NamedTuple):
    positions: np.ndarray  # of its scenarios among the values
    density: float


class Distribution:
    """Values in ascending order, which are addressed by their rank. Ranks from `first_failing` on fail."""

    def __init__(self, values: np.ndarray, probabilities: np.ndarray) -> None:
        self.order = np.argsort(values, kind="stable")
        self.values = values[self.order]
        self.tail = np.append(np.cumsum(probabilities[self.order][::-1])[::-1], 0.0)  # from each rank on
        self.first_failing = int(np.searchsorted(self.values, 0, side="right"))
        self.score_at_zero = float(-ndtri(self.tail[self.first_failing]))

    def ties(self, value: float) -> range:
        first = np.searchsorted(self.values, value, side="left")
        stop = np.searchsorted(self.values, value, side="right")
        return range(first, stop)

    def point(self, offset: int) -> tuple[float, float]:
        """(z, u) of the value `offset` ranks above zero, or below if it is negative. Offset 0 is zero."""
        if offset == 0:
            return 0.0, self.score_at_zero
        value = self.values[self.first_failing + offset - (offset > 0)]
        ties = self.ties(value)
        return value, -ndtri((self.tail[ties.start] + self.tail[ties.stop]) / 2)

    def offset_of(self, score: float) -> int:
        return int(np.count_nonzero(self.tail > ndtr(-score))) - self.first_failing

    def secant(self, *spans: tuple[int, int]) -> float:
        """dz/du over these spans of offsets together."""
        rise, run = np.sum([np.subtract(self.point(high), self.point(low)) for low, high in spans], axis=0)
        return rise / run

    def side_counts(self) -> tuple[int, int]:
        """The values below and above zero, without ties at either end, which are sentinels or a floor."""
        lowest = len(self.ties(self.values[0]))
        highest = len(self.ties(self.values[-1]))
        below = self.first_failing - (lowest if lowest > 1 else 0)
        above = len(self.values) - self.first_failing - (highest if highest > 1 else 0)
        return max(below, 0), max(above, 0)


def half_width(count: int) -> int:
    return int(min(TAIL_SHARE * count, WIDTH_FACTOR * count**WIDTH_POWER))


def is_bent(distribution: Distribution, down: int, up: int) -> bool:
    ratio = distribution.secant((0, up)) / distribution.secant((-down, 0))
    tolerance = max(MAX_BEND, BEND_ERRORS * np.sqrt(1 / up + 1 / down))
    return not abs(np.log(ratio)) <= tolerance


def has_cusp(distribution: Distribution, down: int, up: int, support: int) -> bool:
    inner_down = min((down + support) // 2, down)
    inner = distribution.secant((-inner_down, up // 2))
    outer = distribution.secant((-down, -inner_down), (up // 2, up))
    return not 1 / MAX_CUSP_RATIO < outer / inner < MAX_CUSP_RATIO


def centred(distribution: Distribution, down: int, up: int, support: int) -> tuple[int, int]:
    """Offsets that span as much u as the band does, half of it on each side: a bend then cancels."""
    if not down:
        return 0, up
    half = (distribution.point(up)[1] - distribution.point(min(support - down, -1))[1]) / 2
    below, _ = distribution.side_counts()
    low = max(distribution.offset_of(distribution.score_at_zero - half) - support, -int(TAIL_SHARE * below))
    high = min(distribution.offset_of(distribution.score_at_zero + half), up)
    return min(low, -1), max(high, 1)


def band_about_zero(values: np.ndarray, probabilities: np.ndarray, tolerance: float) -> Band | None:
    """None if there are too few failures, or the values have no density at zero.

    Those from -tolerance to zero are support scenarios. The design has moved them there, from either side,
    so the band reaches past them, and must stay wide beside their number.
    """
    distribution = Distribution(values, probabilities)
    below, above = distribution.side_counts()
    support = int(np.count_nonzero((-tolerance <= values) & (values <= 0)))
    up = half_width(min(above, distribution.first_failing))
    if up < MIN_HALF_WIDTH:
        return None
    down = min(up + support, int(TAIL_SHARE * below))
    past_support = (-down, -support if support < down else 0)
    if down < MIN_HALF_WIDTH or FLAT_RATIO * distribution.secant(past_support) < distribution.secant((0, up)):
        down = 0
    elif support > MAX_SUPPORT * above:
        return None
    if up >= 2 * MIN_HALF_WIDTH and has_cusp(distribution, down, up, support):
        return None
    # A heavy tail bends the curve, and calls for a narrower band.
    while min(down, up) >= max(2 * MIN_HALF_WIDTH, SUPPORT_FACTOR * support) and is_bent(
        distribution, down, up
    ):
        up //= 2
        down //= 2

    normal_density = np.exp(-(distribution.score_at_zero**2) / 2) / np.sqrt(2 * np.pi)
    density = normal_density / distribution.secant(centred(distribution, down, up, support))
    if not 0 < density < np.inf:
        return None
    ranks = slice(distribution.first_failing - down, distribution.first_failing + up)
    return Band(distribution.order[ranks], float(density))
