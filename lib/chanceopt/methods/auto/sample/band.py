"""A quantile smoothed to a weighted mean of the order statistics around it.

Its gradient averages over the scenarios near the quantile, which Remark A.2 of the paper points to.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.sample.ranks import ranked

# A band reaches to either side over WIDTH * k^POWER ranks, but over no more than this share of the tail of k.
WIDTH, POWER, MOST_OF_TAIL = 2, 0.75, 0.5
SHALLOW = 1e-3  # in spreads: a g that goes no further below zero says nothing of the room that it has


class Band(NamedTuple):
    columns: np.ndarray  # the scenarios around the quantile, from the least value to the greatest
    weights: np.ndarray
    value: float
    error: float  # the standard error of the value


def half_width(allowed: int, size: int) -> int:
    """The ranks on either side of the quantile that are averaged: more lowers noise, and adds bias."""
    tail = min(allowed, size - 1 - allowed)
    return int(min(MOST_OF_TAIL * tail, WIDTH * tail**POWER))


@lru_cache(maxsize=64)
def centred(half: int) -> np.ndarray:
    """Epanechnikov's weights on the ranks -half to half."""
    weights = 1 - (np.arange(-half, half + 1) / (half + 1)) ** 2
    return weights / weights.sum()


def from_above(half: int) -> np.ndarray:
    """Weights that fit a line to the upper ranks alone, and read it at the middle."""
    ranks = np.arange(1, half + 2) / (half + 2)
    first, second = (((1 - ranks) * ranks**power).sum() for power in (1, 2))
    weights = np.append(np.zeros(half), (1 - ranks) * (second - first * ranks))
    return weights / weights.sum()


def has_floor(z: np.ndarray) -> bool:
    """Whether values tie at their least, which is about zero, as those of max(shortfall, 0) do."""
    least = z.min()
    return bool(-SHALLOW <= least <= 0 and np.count_nonzero(z == least) > 1)


def band_of(z: np.ndarray, allowed: int, half: int, deviation: float, ranking: np.ndarray) -> Band:
    """Around the value of z that `allowed` exceed, in the order of `ranking`.

    `deviation` is how uncertain the rank of the true quantile is.
    """
    rank = len(z) - 1 - allowed
    columns = ranked(ranking, rank - half, rank + half)
    values = z[columns]
    # A g such as max(shortfall, 0) says nothing below zero, and a centred mean would stay above it.
    floored = half > 2 and values[0] >= -SHALLOW and values[-1] > 0 and has_floor(z)
    weights = from_above(half) if floored else centred(half)
    error = (values[-1] - values[0]) / len(values) * deviation
    return Band(
        columns, weights, float(np.einsum("i,i", weights, values)), float(error) if error < np.inf else 0.0
    )


def in_reading_order(band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Its columns and weights, with the columns ascending. Sorting one array of both beats an argsort."""
    count = len(band.columns)
    columns, order = np.divmod(np.sort(band.columns * count + np.arange(count)), count)
    return columns, band.weights[order]
