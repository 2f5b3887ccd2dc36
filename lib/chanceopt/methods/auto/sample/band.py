"""How wide the band of order statistics is that smooths a quantile, and the standard error that it shows.

The gradient of a band is a mean over the scenarios near the quantile, which Remark A.2 of the paper points
to. A wider band lowers its noise, and adds bias.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import Tail, WeightedMean
from chanceopt.scaling.scales import OUTLIER_FACTOR

# The half-width is h = min(MAX_TAIL_SHARE * k, WIDTH_FACTOR * k**WIDTH_POWER), with k the number of scenarios
# on the shorter side of the quantile.
WIDTH_FACTOR = 2
WIDTH_POWER = 0.75
MAX_TAIL_SHARE = 0.5
# Of a band that reaches an outlier. At most sample sizes, 1 / 64 of its width is a few scenarios.
MAX_HALVINGS = 6
# A g that goes no further below zero than this, in its unit, says nothing of the slack that it has.
FLOOR_DEPTH = 1e-3


class Estimate(NamedTuple):
    """A weighted mean of order statistics, and its standard error."""

    terms: WeightedMean
    error: float


def half_width(tail: Tail) -> int:
    """h, in scenarios."""
    below = (tail.total - tail.mass) / tail.grain - 1
    shorter_side = max(min(tail.count, below), 0)
    return int(min(MAX_TAIL_SHARE * shorter_side, WIDTH_FACTOR * shorter_side**WIDTH_POWER))


def smoothed(tail: Tail, z: np.ndarray, narrowing: int = 1, ranking: np.ndarray | None = None) -> Estimate:
    """The band of z, in its unit, with the half-width divided by `narrowing`."""
    half = half_width(tail) // narrowing
    band = tail.band(z, half, ranking)
    for _ in range(MAX_HALVINGS):  # while it reaches an outlier, such as the sentinel of a failed simulation
        if not np.ptp(band.values) > OUTLIER_FACTOR:
            break
        half //= 2
        band = tail.band(z, half, ranking)
    least = band.values.min()
    greatest = band.values.max()
    error = (greatest - least) / ((2 * half + 1) * tail.grain) * tail.deviation

    # A g such as max(shortfall, 0) says nothing below zero, and a centred mean would stay above zero.
    if half > 2 and least >= -FLOOR_DEPTH and greatest > 0 and has_floor(z):
        end = tail.middle + tail.grain / 2
        band = tail.weighted_mean(z, line_to_the_end, end - (half + 1) * tail.grain, end, ranking)
    return Estimate(band, float(error) if error < np.inf else 0.0)


def line_to_the_end(u: np.ndarray) -> np.ndarray:
    """Local linear regression, read at u = 1: the integral of the kernel 6 u (2 u - 1)."""
    return u * u * (4 * u - 3)


def has_floor(z: np.ndarray) -> bool:
    """Whether values tie at their least, which is about zero, as those of max(shortfall, 0) do."""
    least = z.min()
    return bool(-FLOOR_DEPTH <= least <= 0 and np.count_nonzero(z == least) > 1)
