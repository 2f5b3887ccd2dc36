"""The band of order statistics about zero, and the density that it gives there.

With u = Phi^-1(share of the scenarios below z), the density at zero is phi(u_0) du/dz. A tail is far
straighter in u than in the share itself, so a secant across a wide band has little bias.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import Tail, largest
from chanceopt.local.gradients import Unexplained

NORMAL = NormalDist()  # SciPy's is slow to import
# Two values of a member are the same if they differ by at most this share of its spread, as Auto leaves them.
TOLERANCE = 1e-4
# Of the k values on one side of zero, a band takes at most k**WIDTH_POWER: 31 of 50, and 436 of 1,000. So
# both its bias and its noise vanish as k grows.
WIDTH_POWER = 0.88
# A band needs this number of distinct values above zero. Ten failures give them, unless they are discrete.
MIN_DISTINCT = 6
# With more support scenarios than this for each failure, a design is fitted too closely to show a density.
MAX_SUPPORT = 7
# If the secants on the two sides of zero differ by this factor, the values have a kink or a jump there.
MAX_SECANT_RATIO = 10


class Band(NamedTuple):
    positions: np.ndarray  # in ascending order of their values
    densities: np.ndarray  # each one's part of the density at zero


def band_about_zero(z: np.ndarray, tail: Tail) -> Band | None:
    """z is in spreads, on the sample of `tail`. None if its values are too few to show a density.

    The design has moved the support scenarios to zero, from either side. So zero stands at their middle, and
    the band reaches past them.
    """
    # It stays clear of the least and the largest value, which may be sentinels that many share.
    above = z[(z > 0) & (z < z.max())]
    below = z[(z < -TOLERANCE) & (z > z.min())]
    support = np.count_nonzero((z >= -TOLERANCE) & (z <= 0))
    nearest_above = nearest_to_zero(above)
    if min(len(np.unique(nearest_above)), len(below)) < MIN_DISTINCT or support > MAX_SUPPORT * len(above):
        return None

    def score_of(low: float, high: float) -> float:
        """u, at the middle of the values from low to high."""
        share = (tail.weight_of(z >= low) + tail.weight_of(z > high)) / (2 * len(z))
        return -NORMAL.inv_cdf(share) if 0 < share < 1 else np.nan  # likelihood ratios may sum to more

    # The secant spans the same u on both sides, so that a bend cancels.
    highest = nearest_above.max()
    lowest = nearest_to_zero(below).min()
    at_zero = score_of(-TOLERANCE, 0)
    reach = np.fmin(score_of(highest, highest) - at_zero, at_zero - score_of(lowest, lowest))
    if not reach > 0:
        raise Unexplained
    start = share_above(at_zero + reach)
    stop = share_above(at_zero - reach)

    def kernel(part: np.ndarray) -> np.ndarray:
        """Each value counts by its step in logit(share), which is about that in u. So their mean is zero."""
        share = start + part * (stop - start)
        return np.log(share / (1 - share))

    positions, weights, values = tail.weighted_mean(z, kernel, start * len(z), stop * len(z))
    low = values.min()
    high = values.max()
    density = NORMAL.pdf(at_zero) * (score_of(high, high) - score_of(low, low)) / (high - low)
    if not (1 / MAX_SECANT_RATIO < high / -low < MAX_SECANT_RATIO and density > 0):
        raise Unexplained
    order = np.argsort(values)
    return Band(positions[order], density * weights[order])


def nearest_to_zero(values: np.ndarray) -> np.ndarray:
    """Those that a band may take, of the values on one side."""
    return values[largest(-np.abs(values), int(len(values) ** WIDTH_POWER))]


def share_above(score: float) -> float:
    """1 - Phi(score), with all its digits in a far tail."""
    return math.erfc(score / math.sqrt(2)) / 2
