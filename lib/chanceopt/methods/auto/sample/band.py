"""A sample quantile, smoothed to a weighted mean of the *band* of order statistics around it.

With z_(1) <= ... <= z_(S) and k failures allowed, the sample quantile is z_(S - k). Its smoothed form is

    q = sum_{i = -h..h} w_i z_(S - k + i),  with w_i proportional to 1 - (i / (h + 1))^2,

which is Epanechnikov's kernel on a band of half-width h. The gradient of q is the same weighted mean of the
gradients of the scenarios near the quantile, which Remark A.2 of the paper points to.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.sample.ranks import indices_of_ranks
from chanceopt.switches import Mechanism, is_on

# h = min(MAX_TAIL_SHARE * tail, WIDTH_FACTOR * tail**WIDTH_POWER), where the tail is the number of scenarios
# on the shorter side of the quantile: usually k.
WIDTH_FACTOR = 2
WIDTH_POWER = 0.75
MAX_TAIL_SHARE = 0.5
# A g that goes no further below zero than this, in its unit, says nothing of the slack that it has.
FLOOR_DEPTH = 1e-3


class Band(NamedTuple):
    columns: np.ndarray  # the scenarios around the quantile, from the least value to the greatest
    weights: np.ndarray
    value: float  # the smoothed quantile
    error: float  # its standard error


def half_width(allowed: int, size: int) -> int:
    """h, for `allowed` failures among `size` scenarios. A wider band lowers the noise, and adds bias."""
    tail = min(allowed, size - 1 - allowed)
    return int(min(MAX_TAIL_SHARE * tail, WIDTH_FACTOR * tail**WIDTH_POWER))


@lru_cache(maxsize=64)
def centred_weights(half: int) -> np.ndarray:
    """Epanechnikov's weights on the ranks -half to half."""
    weights = 1 - (np.arange(-half, half + 1) / (half + 1)) ** 2
    return weights / weights.sum()


def one_sided_weights(half: int) -> np.ndarray:
    """Local linear regression: fit a line to the upper ranks alone, and read it at the middle."""
    ranks = np.arange(1, half + 2) / (half + 2)
    kernel = 1 - ranks
    first_moment = (kernel * ranks).sum()
    second_moment = (kernel * ranks**2).sum()
    weights = np.append(np.zeros(half), kernel * (second_moment - first_moment * ranks))
    return weights / weights.sum()


def has_floor(z: np.ndarray) -> bool:
    """Whether values tie at their least, which is about zero, as those of max(shortfall, 0) do."""
    least = z.min()
    return bool(-FLOOR_DEPTH <= least <= 0 and np.count_nonzero(z == least) > 1)


def band_of(z: np.ndarray, allowed: int, half: int, rank_deviation: float, ranking: np.ndarray) -> Band:
    """The band around the value of z that `allowed` scenarios exceed, when they are ordered by `ranking`.

    `rank_deviation` is the standard deviation of the rank that the true quantile has in the sample.
    """
    rank = len(z) - 1 - allowed
    columns = indices_of_ranks(ranking, rank - half, rank + half)
    values = z[columns]
    # A g such as max(shortfall, 0) says nothing below zero, and a centred mean would stay above zero.
    is_floored = half > 2 and values[0] >= -FLOOR_DEPTH and values[-1] > 0 and has_floor(z)
    is_one_sided = is_floored and is_on(Mechanism.ONE_SIDED_BAND)
    weights = one_sided_weights(half) if is_one_sided else centred_weights(half)
    rise_per_rank = (values[-1] - values[0]) / len(values)
    value = float(np.einsum("i,i", weights, values))
    return Band(columns, weights, value, finite_or_zero(rise_per_rank * rank_deviation))


def finite_or_zero(error: float) -> float:
    return float(error) if error < np.inf else 0.0


def in_reading_order(band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Its columns and weights, with the columns ascending. Sorting one array of both beats an argsort."""
    count = len(band.columns)
    columns, order = np.divmod(np.sort(band.columns * count + np.arange(count)), count)
    return columns, band.weights[order]
