"""The quantile between two indexed heaps, which the paper does not have.

The entries up to the quantile form a max-heap and the others a min-heap, so the quantile is the top
of the first. Both lie in one array, the second with negated keys so that it is a max-heap too:

    keys[:split]    z of the lower heap      owners[p]   the index of the entry at position p
    keys[split:]    -z of the upper heap     places[i]   the position of the entry with index i
"""

import numpy as np

from chanceopt.compiling import kernel
from chanceopt.quantile.base import Tracker

__all__ = ["HeapQuantile"]

ARITY = 8  # Wide nodes make a shallow heap, and siblings share a cache line or two.


class HeapQuantile(Tracker):
    """Track a quantile with two indexed heaps: O(S) to build, and O(b log S) for an update of b entries.

    Parameters
    ----------
    values : array_like, shape (S,)
        The vector at the start. It is copied; NaN ranks as +inf.
    epsilon : float
        The share of entries that may exceed the quantile.

    Examples
    --------
    >>> tracker = HeapQuantile([5.0, 1.0, 4.0, 2.0, 3.0], epsilon=0.2)
    >>> tracker.update([0], [0.0])
    >>> tracker.value, tracker.index
    (3.0, 4)
    """

    def ties(self) -> np.ndarray:
        found = _ties(self._keys, self._owners, self._rank + 1, self._queue)
        found.sort()
        return found

    def _build(self, values: np.ndarray) -> tuple[float, int]:
        order = np.argpartition(values, self._rank)
        self._keys, self._owners = values[order], order.astype(np.int32)
        self._places, self._queue = np.empty_like(self._owners), np.empty_like(self._owners)
        return _heapify(self._keys, self._owners, self._places, self._rank + 1)

    def _replace(self, indices: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        return _update(self._keys, self._owners, self._places, self._rank + 1, indices, values)


@kernel()
def _heapify(keys: np.ndarray, owners: np.ndarray, places: np.ndarray, split: int) -> tuple[float, int]:
    """Turn the two sides of a partition into heaps."""
    for p in range(len(keys)):
        places[owners[p]] = p
        if p >= split:
            keys[p] = -keys[p]
    for top, end in ((0, split), (split, len(keys))):
        for p in range(top + (end - top - 2) // ARITY, top - 1, -1):
            _sink(keys, owners, places, top, end, p, keys[p], owners[p])
    return keys[0], owners[0]


@kernel()
def _update(
    keys: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    split: int,
    indices: np.ndarray,
    values: np.ndarray,
) -> tuple[float, int]:
    """Replace entries one by one, keeping max(lower heap) <= min(upper heap) and both sizes."""
    size = len(keys)
    for j in range(len(indices)):
        owner = indices[j]
        p = places[owner]
        if p < split:
            key, top, end, other_top, other_end = values[j], 0, split, split, size
        else:
            key, top, end, other_top, other_end = -values[j], split, size, 0, split
        if other_top < other_end and key > -keys[other_top]:
            # The entry crosses the quantile, and the top of the other heap crosses back to take its place.
            _rise(keys, owners, places, top, p, -keys[other_top], owners[other_top])
            _sink(keys, owners, places, other_top, other_end, other_top, -key, owner)
        elif key > keys[p]:
            _rise(keys, owners, places, top, p, key, owner)
        else:
            _sink(keys, owners, places, top, end, p, key, owner)
    return keys[0], owners[0]


@kernel(inline="always")
def _rise(
    keys: np.ndarray, owners: np.ndarray, places: np.ndarray, top: int, p: int, key: float, owner: int
) -> None:
    """Put an entry at position p, or as far above it as its key demands."""
    while p > top:
        parent = top + (p - top - 1) // ARITY
        if keys[parent] >= key:
            break
        keys[p], owners[p], places[owners[parent]] = keys[parent], owners[parent], p
        p = parent
    keys[p], owners[p], places[owner] = key, owner, p


@kernel(inline="always")
def _sink(
    keys: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    top: int,
    end: int,
    p: int,
    key: float,
    owner: int,
) -> None:
    """Put an entry at position p, or as far below it as its key demands."""
    while True:
        first = top + (p - top) * ARITY + 1
        best, best_key = p, key
        for child in range(first, min(first + ARITY, end)):
            if keys[child] > best_key:
                best, best_key = child, keys[child]
        if best == p:
            break
        keys[p], owners[p], places[owners[best]] = best_key, owners[best], p
        p = best
    keys[p], owners[p], places[owner] = key, owner, p


@kernel()
def _ties(keys: np.ndarray, owners: np.ndarray, split: int, queue: np.ndarray) -> np.ndarray:
    """Collect the entries equal to the quantile. They hang together from the tops of the two heaps."""
    count = 0
    for top, end, key in ((0, split, keys[0]), (split, len(keys), -keys[0])):
        if top == end or keys[top] != key:
            continue
        visited = count
        queue[count] = top
        count += 1
        while visited < count:
            first = top + (queue[visited] - top) * ARITY + 1
            visited += 1
            for child in range(first, min(first + ARITY, end)):
                if keys[child] == key:
                    queue[count] = child
                    count += 1
    found = np.empty(count, np.int64)
    for k in range(count):
        found[k] = owners[queue[k]]
    return found
