"""A selection of scenarios, described by row numbers and read only when needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.scenarios.sources import Index, Memory, Source, spans


def pick(index: Index, positions: Index) -> Index:
    if isinstance(positions, range):
        return index[positions.start : positions.stop]
    return positions + index.start if isinstance(index, range) else index[positions]


def as_subscript(positions: Index) -> slice | np.ndarray:
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


@dataclass(frozen=True, eq=False)
class Rows:
    source: Source
    index: Index  # ascending rows of `source`
    numbers: Index  # the same rows as the user numbers them; differs once they are copied to memory
    weights: np.ndarray | None = None  # of these rows, with a mean of one over all scenarios

    @classmethod
    def all_of(cls, source: Source) -> "Rows":
        return cls(source, range(source.size), range(source.size))

    def weighted(self, weights: np.ndarray) -> "Rows":
        """Those of these rows that have any weight."""
        rows = self if weights.all() else self.subset(np.flatnonzero(weights))
        relative = weights[weights > 0] / weights.max()
        return replace(rows, weights=relative / relative.mean())

    def __len__(self) -> int:
        return len(self.index)

    @property
    def nbytes(self) -> int:
        return len(self) * self.source.row_bytes

    def subset(self, positions: Index) -> "Rows":
        weights = None if self.weights is None else self.weights[as_subscript(positions)]
        return Rows(self.source, pick(self.index, positions), pick(self.numbers, positions), weights)

    def sample(self, count: int, rng: np.random.Generator) -> "Rows":
        """A fair sample. Stored data may be sorted, so it takes one from each of `count` equal runs."""
        if self.source.shuffled or count >= len(self):
            return self.subset(range(min(count, len(self))))
        edges = np.arange(count + 1) * len(self) // count
        return self.subset(edges[:-1] + (rng.random(count) * np.diff(edges)).astype(int))

    def spans(self) -> Iterator[range]:
        """Batches of at most a block. A small selection is still cut in four, for workers to share.

        The cuts never depend on the executor, so neither do sums or their rounding.
        """
        step = min(self.source.block, max(256, -(-len(self) // 4)))
        return spans(len(self), step)

    def read(self) -> np.ndarray:
        return self.source.read(self.index)

    def loaded(self, check: Callable[[], None] = lambda: None) -> "Rows":
        """The same rows, side by side in memory. `check` is called between blocks."""
        if self.source.in_memory and isinstance(self.index, range):
            data = self.read()
        else:
            data = np.empty((len(self), *self.source.shape[1:]))
            for span in self.by_block():
                check()
                self.source.read_into(data[span.start : span.stop], pick(self.index, span))
        memory = Memory(data)
        memory.shuffled = self.source.shuffled
        return Rows(memory, range(len(self)), self.numbers, self.weights)

    def by_block(self) -> Iterator[range]:
        """Runs of positions that are cheap to read together: a block of the source, or of the result."""
        if self.source.in_memory or isinstance(self.index, range):
            return spans(len(self), self.source.block)
        cuts = np.flatnonzero(np.diff(self.index // self.source.block)) + 1
        return map(range, [0, *cuts], [*cuts, len(self)])
