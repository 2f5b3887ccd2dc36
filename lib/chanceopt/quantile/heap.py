"""The quantile from two indexed heaps. This tracker is not in the paper.

The entries of z up to the quantile form a max-heap and the others a min-heap, so the quantile is the root
of the first. Both lie in one array, the second with negated keys so that it is a max-heap too:

    keys[:split]     z of the lower heap
    keys[split:]     -z of the upper heap
    index_at[p]      the index in z of the entry at position p
    position_of[i]   the position of the entry with index i

The kernels name a heap by its positions root <= p < end.
"""

import numpy as np

from chanceopt.compiling import kernel
from chanceopt.quantile.base import Tracker

__all__ = ["HeapQuantile"]

# Children per node. Wide nodes make a shallow heap, and siblings share a cache line or two.
ARITY = 8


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
        tied = _find_ties(self._keys, self._index_at, self._split, self._queue)
        tied.sort()
        return tied

    def _build(self, values: np.ndarray) -> tuple[float, int]:
        order = np.argpartition(values, self._rank)
        self._split = self._rank + 1
        self._keys = values[order]
        self._index_at = order.astype(np.int32)
        self._position_of = np.empty_like(self._index_at)
        self._queue = np.empty_like(self._index_at)  # work space for `ties`
        return _heapify(self._keys, self._index_at, self._position_of, self._split)

    def _replace(self, indices: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        return _replace_entries(self._keys, self._index_at, self._position_of, self._split, indices, values)


@kernel()
def _heapify(
    keys: np.ndarray, index_at: np.ndarray, position_of: np.ndarray, split: int
) -> tuple[float, int]:
    """Turn the two sides of a partition into heaps. Return the quantile and its index."""
    for p in range(len(keys)):
        position_of[index_at[p]] = p
        if p >= split:
            keys[p] = -keys[p]
    for root, end in ((0, split), (split, len(keys))):
        last_parent = root + (end - root - 2) // ARITY
        for p in range(last_parent, root - 1, -1):
            _sift_down(keys, index_at, position_of, root, end, p, keys[p], index_at[p])
    return keys[0], index_at[0]


@kernel()
def _replace_entries(
    keys: np.ndarray,
    index_at: np.ndarray,
    position_of: np.ndarray,
    split: int,
    indices: np.ndarray,
    values: np.ndarray,
) -> tuple[float, int]:
    """Replace entries one by one. Return the quantile and its index.

    After each, max(lower heap) <= min(upper heap) holds again, and both heaps have kept their sizes.
    """
    size = len(keys)
    for j in range(len(indices)):
        index = indices[j]
        p = position_of[index]
        if p < split:
            key = values[j]
            root = 0
            end = split
            other_root = split
            other_end = size
        else:
            key = -values[j]
            root = split
            end = size
            other_root = 0
            other_end = split
        if other_root < other_end and key > -keys[other_root]:
            # The entry crosses the quantile, and the root of the other heap crosses back to take its place.
            _sift_up(keys, index_at, position_of, root, p, -keys[other_root], index_at[other_root])
            _sift_down(keys, index_at, position_of, other_root, other_end, other_root, -key, index)
        elif key > keys[p]:
            _sift_up(keys, index_at, position_of, root, p, key, index)
        else:
            _sift_down(keys, index_at, position_of, root, end, p, key, index)
    return keys[0], index_at[0]


@kernel(inline="always")
def _sift_up(
    keys: np.ndarray, index_at: np.ndarray, position_of: np.ndarray, root: int, p: int, key: float, index: int
) -> None:
    """Put the entry (key, index) at position p, or as far above it as the heap order requires."""
    while p > root:
        parent = root + (p - root - 1) // ARITY
        if keys[parent] >= key:
            break
        moved = index_at[parent]
        keys[p] = keys[parent]
        index_at[p] = moved
        position_of[moved] = p
        p = parent
    keys[p] = key
    index_at[p] = index
    position_of[index] = p


@kernel(inline="always")
def _sift_down(
    keys: np.ndarray,
    index_at: np.ndarray,
    position_of: np.ndarray,
    root: int,
    end: int,
    p: int,
    key: float,
    index: int,
) -> None:
    """Put the entry (key, index) at position p, or as far below it as the heap order requires."""
    while True:
        first_child = root + (p - root) * ARITY + 1
        largest = p
        largest_key = key
        for child in range(first_child, min(first_child + ARITY, end)):
            if keys[child] > largest_key:
                largest = child
                largest_key = keys[child]
        if largest == p:
            break
        moved = index_at[largest]
        keys[p] = largest_key
        index_at[p] = moved
        position_of[moved] = p
        p = largest
    keys[p] = key
    index_at[p] = index
    position_of[index] = p


@kernel()
def _find_ties(keys: np.ndarray, index_at: np.ndarray, split: int, queue: np.ndarray) -> np.ndarray:
    """The indices of the entries equal to the quantile, in no particular order.

    In each heap they form a subtree that contains the root, so a breadth-first search finds them all.
    """
    count = 0
    for root, end, key in ((0, split, keys[0]), (split, len(keys), -keys[0])):
        if root == end or keys[root] != key:
            continue
        visited = count
        queue[count] = root
        count += 1
        while visited < count:
            first_child = root + (queue[visited] - root) * ARITY + 1
            visited += 1
            for child in range(first_child, min(first_child + ARITY, end)):
                if keys[child] == key:
                    queue[count] = child
                    count += 1
    tied = np.empty(count, np.int64)
    for k in range(count):
        tied[k] = index_at[queue[k]]
    return tied
