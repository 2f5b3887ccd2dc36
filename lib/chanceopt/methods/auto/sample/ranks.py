"""Order statistics, by selection rather than by sorting."""

import numpy as np


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest values."""
    if not 0 < count < len(values):
        return np.arange(len(values) if count > 0 else 0)
    return np.argpartition(values, -count)[-count:]


def between(z: np.ndarray, low: int, high: int) -> tuple[float, float]:
    """The values of two ranks. NumPy selects one rank at a time much faster than two at once."""
    ordered = np.partition(z, low)
    least, upper = ordered[low], ordered[low:]
    upper.partition(high - low)
    return float(least), float(upper[high - low])


def ranked(z: np.ndarray, low: int, high: int) -> np.ndarray:
    """The positions of the ranks from low to high, in order."""
    least, most = between(z, low, high)
    inside = np.flatnonzero((z >= least) & (z <= most))
    skipped = low - np.count_nonzero(z < least) if len(inside) > high - low + 1 else 0
    return inside[np.argsort(z[inside])[skipped : skipped + high - low + 1]]
