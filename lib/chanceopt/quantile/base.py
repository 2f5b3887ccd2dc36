"""What the trackers share: their interface and the checks on their input."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from chanceopt.arguments import allowed_failures, check_epsilon

__all__ = ["Tracker"]

# The largest int32. Memory traffic limits the speed of the kernels, so they store indices in 32 bits.
MAX_SIZE = 2**31 - 1


class Tracker(ABC):
    """The (1 - epsilon)-quantile of a vector that changes a few entries at a time.

    The quantile is the smallest entry that at most floor(epsilon * S) entries exceed: equation (14)
    of Adam and Branda (2018). NaN ranks, and is reported, as +inf.

    Parameters
    ----------
    values : array_like, shape (S,)
        The vector at the start. It is copied.
    epsilon : float
        The share of entries that may exceed the quantile, strictly between 0 and 1.

    Attributes
    ----------
    value : float
        The quantile.
    index : int
        An entry that equals it. Among equal entries, trackers may choose differently; see `ties`.
    """

    value: float
    index: int

    def __init__(self, values: ArrayLike, epsilon: float) -> None:
        epsilon = check_epsilon(epsilon)
        values = _real_vector(values, "values")
        if not 0 < len(values) <= MAX_SIZE:
            raise ValueError(f"values: expected between 1 and {MAX_SIZE:,} numbers, got {len(values):,}")
        self._size = len(values)
        # The position of the quantile in the sorted vector, counted from 0.
        self._rank = self._size - allowed_failures(epsilon, self._size) - 1
        self.value, self.index = self._build(values)

    def update(self, indices: ArrayLike, new_values: ArrayLike) -> None:
        """Replace some entries, and bring `value` and `index` up to date.

        Parameters
        ----------
        indices : array_like of int, shape (b,)
            The entries to replace, from 0 to S - 1. Of a repeated index, the last value counts.
        new_values : array_like, shape (b,)
            Their values. Input that is refused leaves the tracker as it was.
        """
        given = np.asarray(indices)
        new_values = _real_vector(new_values, "new_values")
        if given.shape != new_values.shape:
            raise ValueError(f"indices: expected shape {new_values.shape} like new_values, got {given.shape}")
        if not len(given):
            return
        if given.dtype.kind not in "iu":
            raise TypeError(f"indices: expected integers, got {given.dtype}")
        indices = given.astype(np.int64)
        # Read as unsigned, a negative index is huge, so one pass finds an index that is off either end.
        largest = indices.view(np.uint64).argmax()
        if not 0 <= indices[largest] < self._size:
            raise IndexError(f"indices: expected 0 to {self._size - 1}, got {given[largest]}")
        self._update(indices, new_values)

    def _update(self, indices: np.ndarray, values: np.ndarray) -> float:
        """`update` without its checks, returning the quantile.

        SGD calls it directly: its indices are valid, and its values are float64 without NaN.
        """
        self.value, self.index = self._replace(indices, values)
        return self.value

    @abstractmethod
    def ties(self) -> np.ndarray:
        """Return the indices of all entries that equal the quantile, in increasing order."""

    @abstractmethod
    def _build(self, values: np.ndarray) -> tuple[float, int]:
        """Set up from `values`, which may be kept and overwritten. Return the quantile and its index."""

    @abstractmethod
    def _replace(self, indices: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        """Apply a checked, non-empty update, and return the quantile and its index."""


def _real_vector(values: ArrayLike, name: str) -> np.ndarray:
    """A fresh float64 copy with +inf for NaN, so that each kernel is compiled for one type only."""
    values = np.asarray(values)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{name}: expected real numbers, got {values.dtype}")
    if values.ndim != 1:
        raise ValueError(f"{name}: expected a one-dimensional array, got shape {values.shape}")
    copy = values.astype(np.float64)
    copy[np.isnan(copy)] = np.inf
    return copy
