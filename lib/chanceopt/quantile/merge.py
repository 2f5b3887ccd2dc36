"""The quantile by merging sorted arrays: Algorithm B.1 of Adam and Branda (2018)."""

import numpy as np

from chanceopt.compiling import kernel
from chanceopt.quantile.base import Tracker

__all__ = ["MergeQuantile"]

BLOCK = 64  # Entries that the merge tests and copies at once, with vector instructions.


class MergeQuantile(Tracker):
    """Track a quantile by keeping the vector sorted and merging each minibatch in, in O(S + b log b).

    It is fastest when a minibatch is a contiguous range of indices, as the paper assumes.

    Parameters
    ----------
    values : array_like, shape (S,)
        The vector at the start. It is copied; NaN ranks as +inf.
    epsilon : float
        The share of entries that may exceed the quantile.
    """

    def ties(self) -> np.ndarray:
        s, pi = self._sorted
        return np.sort(pi[s.searchsorted(self.value) : s.searchsorted(self.value, "right")]).astype(np.int64)

    def _build(self, values: np.ndarray) -> tuple[float, int]:
        order = np.argsort(values)
        self._sorted = values[order], order.astype(np.int32)
        self._spare = values, np.empty(self._size, np.int32)
        self._source = np.full(self._size, -1, np.int32)
        return self._read()

    def _replace(self, indices: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        _merge(*self._sorted, indices, values, values.argsort(), self._source, *self._spare)
        self._sorted, self._spare = self._spare, self._sorted
        return self._read()

    def _read(self) -> tuple[float, int]:
        s, pi = self._sorted
        return s.item(self._rank), pi.item(self._rank)


@kernel()
def _merge(
    s: np.ndarray,
    pi: np.ndarray,
    indices: np.ndarray,
    g: np.ndarray,
    phi: np.ndarray,
    source: np.ndarray,
    s_new: np.ndarray,
    psi: np.ndarray,
) -> None:
    """Merge the minibatch g, which phi sorts, into s = z[pi], giving s_new = z_new[psi].

    During the call, source[k] is the place in g of the new z[k], or -1 if z[k] stays.
    """
    low, high = indices.min(), indices.max()
    for j, index in enumerate(indices):
        source[index] = j
    read = written = 0
    for j in phi:
        if source[indices[j]] == j:  # Otherwise the index comes again later in the minibatch.
            read, written = _copy_up_to(g[j], s, pi, read, low, high, source, s_new, psi, written)
            s_new[written], psi[written] = g[j], indices[j]
            written += 1
    # The tail must skip replaced entries too, which the paper's line 21 leaves unsaid.
    _copy_up_to(np.inf, s, pi, read, low, high, source, s_new, psi, written)
    for index in indices:
        source[index] = -1


@kernel(inline="always")
def _copy_up_to(
    limit: float,
    s: np.ndarray,
    pi: np.ndarray,
    read: int,
    low: int,
    high: int,
    source: np.ndarray,
    s_new: np.ndarray,
    psi: np.ndarray,
    written: int,
) -> tuple[int, int]:
    """Copy the entries s <= limit that are not replaced, and return the two new positions."""
    first, span = np.uint32(low), np.uint32(high - low)
    while read < len(s):
        stop = min(read + BLOCK, len(s))
        if stop - read == BLOCK and s[stop - 1] <= limit:
            # Unsigned positions spare Numba its test for negative indices, which would stop vectorisation.
            i, k = np.uint64(read), np.uint64(written)
            suspects = False
            for d in range(np.uint64(BLOCK)):
                suspects |= bool(np.uint32(np.uint32(pi[i + d]) - first) <= span)
            if not suspects:
                for d in range(np.uint64(BLOCK)):
                    s_new[k + d] = s[i + d]
                for d in range(np.uint64(BLOCK)):
                    psi[k + d] = pi[i + d]
                read, written = stop, written + BLOCK
                continue
        while read < stop:
            i, k = np.uint64(read), np.uint64(written)
            if s[i] > limit:
                return read, written
            if np.uint32(np.uint32(pi[i]) - first) > span or source[pi[i]] < 0:
                s_new[k], psi[k] = s[i], pi[i]
                written += 1
            read += 1
    return read, written
