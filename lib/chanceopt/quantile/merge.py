"""The quantile by merging sorted arrays: Algorithm B.1 of Adam and Branda (2018).

The vector z is kept sorted. An update replaces its entries on a minibatch I by new values g, equation (34):
it sorts g, and merges the two sorted arrays in one pass. The names are the paper's, but count from 0:

    s[i] = z[pi[i]]               the old vector, sorted       (33)
    h[j] = g[phi[j]]              the minibatch, sorted        (33)
    s_new[ell] = z_new[psi[ell]]  the new vector, sorted       (35), where ell is the paper's l

"Line" in a comment means a line of Algorithm B.1. The code departs from it in three ways:

- The paper's one loop (lines 2-19) is two: an outer one over h, and an inner one that takes from s for as
  long as s[i] <= h[j]. The inner one can then copy a block of entries at a time.
- The paper assumes I = {i_low, ..., i_high}. Here I is any list of indices, even with repeats, so an entry
  that passes the range test of line 3 is also looked up in a table.
- g is indexed by position in the minibatch, so the paper's phi(j) is minibatch[phi[j]].
"""

import numpy as np

from chanceopt.compiling import kernel
from chanceopt.quantile.base import Tracker

__all__ = ["MergeQuantile"]

# The number of entries that the merge tests and copies at once, with vector instructions.
BLOCK = 64
# In `position_in_g`, the mark of an entry of z that is not in the minibatch.
NOT_REPLACED = -1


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
        first = s.searchsorted(self.value, "left")
        end = s.searchsorted(self.value, "right")
        return np.sort(pi[first:end]).astype(np.int64)

    def _build(self, values: np.ndarray) -> tuple[float, int]:
        pi = np.argsort(values)
        self._sorted = (values[pi], pi.astype(np.int32))
        # The next merge writes s_new and psi here. The unsorted z is not needed, so its memory is reused.
        self._spare = (values, np.empty(self._size, np.int32))
        self._position_in_g = np.full(self._size, NOT_REPLACED, np.int32)
        return self._quantile()

    def _replace(self, indices: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        s, pi = self._sorted
        s_new, psi = self._spare
        phi = values.argsort()
        _merge(s, pi, indices, values, phi, self._position_in_g, s_new, psi)
        self._sorted = (s_new, psi)
        self._spare = (s, pi)
        return self._quantile()

    def _quantile(self) -> tuple[float, int]:
        """Line 25: the quantile, and its index in z."""
        s, pi = self._sorted
        return s.item(self._rank), pi.item(self._rank)


@kernel()
def _merge(
    s: np.ndarray,
    pi: np.ndarray,
    minibatch: np.ndarray,
    g: np.ndarray,
    phi: np.ndarray,
    position_in_g: np.ndarray,
    s_new: np.ndarray,
    psi: np.ndarray,
) -> None:
    """Lines 1-24: merge s and h = g[phi] into s_new and psi.

    During the call, position_in_g[k] is the position in g of the new z[k]. It is NOT_REPLACED for the
    other entries, and for all of them before and after the call.
    """
    i_low = minibatch.min()
    i_high = minibatch.max()
    for position, index in enumerate(minibatch):
        position_in_g[index] = position

    # Line 1.
    i = 0
    ell = 0
    # Lines 2-19. Once s is used up, the same loop inserts the rest of h, which is line 23.
    for phi_j in phi:
        index = minibatch[phi_j]
        if position_in_g[index] != phi_j:
            continue  # The index comes again later in the minibatch, and its last value counts.
        # Lines 3-11: add the entries s[i] <= h[j], where h[j] is g[phi_j].
        i, ell = _take_from_s(g[phi_j], s, pi, i, i_low, i_high, position_in_g, s_new, psi, ell)
        # Lines 13-15: add h[j].
        s_new[ell] = g[phi_j]
        psi[ell] = minibatch[phi_j]
        ell += 1
    # Line 21: add the rest of s. This must skip replaced entries too, which the paper leaves unsaid.
    _take_from_s(np.inf, s, pi, i, i_low, i_high, position_in_g, s_new, psi, ell)

    for index in minibatch:
        position_in_g[index] = NOT_REPLACED


@kernel(inline="always")
def _take_from_s(
    h_j: float,
    s: np.ndarray,
    pi: np.ndarray,
    i: int,
    i_low: int,
    i_high: int,
    position_in_g: np.ndarray,
    s_new: np.ndarray,
    psi: np.ndarray,
    ell: int,
) -> tuple[int, int]:
    """Lines 3-11: copy the entries s[i] <= h_j that were not replaced. Return the new i and ell."""
    # i_low <= pi[i] <= i_high is one unsigned comparison, pi[i] - low <= span: a negative difference wraps.
    low = np.uint32(i_low)
    span = np.uint32(i_high - i_low)
    while i < len(s):  # Lines 5 and 11.
        block_end = min(i + BLOCK, len(s))
        # Unsigned positions spare Numba its test for negative indices, which would stop vectorisation.
        if block_end - i == BLOCK and s[block_end - 1] <= h_j:
            read = np.uint64(i)
            write = np.uint64(ell)
            any_in_range = False
            for d in range(np.uint64(BLOCK)):
                any_in_range |= bool(np.uint32(np.uint32(pi[read + d]) - low) <= span)
            if not any_in_range:
                # Lines 8-10 for a block at once: it is at most h_j, and none of it was replaced.
                for d in range(np.uint64(BLOCK)):
                    s_new[write + d] = s[read + d]
                for d in range(np.uint64(BLOCK)):
                    psi[write + d] = pi[read + d]
                i = block_end
                ell += BLOCK
                continue
        # Otherwise one entry at a time, as in the paper.
        while i < block_end:
            read = np.uint64(i)
            write = np.uint64(ell)
            s_i = s[read]
            if s_i > h_j:  # Line 7 fails: it is the turn of h_j.
                return i, ell
            pi_i = np.uint32(pi[read])
            offset = np.uint32(pi_i - low)
            if offset > span or position_in_g[pi_i] < 0:  # Line 3 fails: the entry was not replaced.
                # Lines 8-10.
                s_new[write] = s_i
                psi[write] = pi_i
                ell += 1
            i += 1  # Lines 4 and 10.
    return i, ell
