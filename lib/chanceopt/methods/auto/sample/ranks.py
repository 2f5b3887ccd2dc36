"""Order statistics, by selection rather than by sorting. Rank 0 is the least value."""

import numpy as np


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` largest values, in no order."""
    if count <= 0:
        return np.arange(0)
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]


def values_of_ranks(z: np.ndarray, low: int, high: int) -> tuple[float, float]:
    """The values of two ranks. NumPy selects one rank at a time much faster than two at once."""
    partitioned = np.partition(z, low)
    low_value = partitioned[low]
    upper_part = partitioned[low:]
    upper_part.partition(high - low)
    return float(low_value), float(upper_part[high - low])


def indices_of_ranks(z: np.ndarray, low: int, high: int) -> np.ndarray:
    """The indices of the ranks from low to high, both included, in that order."""
    count = high - low + 1
    low_value, high_value = values_of_ranks(z, low, high)
    inside = np.flatnonzero((z >= low_value) & (z <= high_value))
    first = 0
    if len(inside) > count:  # values tie at an end, so some of these may have a rank below `low`
        first = low - int(np.count_nonzero(z < low_value))
    return inside[np.argsort(z[inside])[first : first + count]]
