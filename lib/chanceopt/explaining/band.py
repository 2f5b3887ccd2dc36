"""The band of order statistics about zero, and the density that it gives there.

With u = Phi^-1(share of the scenarios below z), the density at zero is phi(u_0) du/dz. A tail is far
straighter in u than in the share itself, so a secant across a wide band has little bias.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chanceopt.explaining.kkt import Unexplained

NORMAL = NormalDist()  # SciPy's is slow to import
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
    ranks: slice
    densities: np.ndarray  # each value's part of the density at zero


def band_about_zero(z: np.ndarray, probabilities: np.ndarray, support: int) -> Band | None:
    """Of the ascending values z. None if they are too few to show a density.

    The design has moved `support` of them to zero, from either side. So zero stands at their middle, and the
    band reaches past them.
    """
    tail = np.cumsum(probabilities[::-1])[::-1]  # the probability from each rank on
    first_failing = int(np.searchsorted(z, 0, side="right"))
    last_free = first_failing - support - 1
    # The band stays clear of the least and the largest value, which may be sentinels that many share.
    below = np.count_nonzero(z[: last_free + 1] > z[0])
    above = np.count_nonzero(z[first_failing:] < z[-1])
    lowest = last_free - int(below**WIDTH_POWER) + 1
    highest = first_failing + int(above**WIDTH_POWER) - 1
    distinct = len(np.unique(z[first_failing : highest + 1]))
    if distinct < MIN_DISTINCT or below < MIN_DISTINCT or support > MAX_SUPPORT * above:
        return None

    def score_of(rank: int) -> float:
        """u, at the middle of the values that tie with this one."""
        ties = np.flatnonzero(z == z[rank])
        return normal_score((tail[ties[0]] + tail[ties[-1] + 1]) / 2)

    def rank_of(score: float) -> int:
        return int(np.count_nonzero(tail > math.erfc(score / math.sqrt(2)) / 2))

    # The secant spans the same u on both sides, so that a bend cancels.
    at_zero = normal_score((tail[first_failing] + tail[last_free + 1]) / 2)
    reach = min(score_of(highest) - at_zero, at_zero - score_of(lowest))
    low = max(rank_of(at_zero - reach) - 1, lowest)
    high = min(rank_of(at_zero + reach), highest)
    density = NORMAL.pdf(at_zero) * (score_of(high) - score_of(low)) / (z[high] - z[low])
    if not (1 / MAX_SECANT_RATIO < z[high] / -z[low] < MAX_SECANT_RATIO and density > 0):
        raise Unexplained
    # Each value counts by its step in logit(tail), which is about that in u. So their mean is about zero.
    middles = (tail - probabilities / 2)[low : high + 1]
    steps = probabilities[low : high + 1] / (middles * (1 - middles))
    return Band(slice(low, high + 1), density * steps / steps.sum())


def normal_score(tail: float) -> float:
    """Phi^-1(1 - tail). Weights can make a tail one or more."""
    return -NORMAL.inv_cdf(tail) if 0 < tail < 1 else np.nan
