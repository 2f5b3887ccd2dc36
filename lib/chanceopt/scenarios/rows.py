"""A selection of scenarios, described by row numbers and read only when needed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.scenarios.sources import Index, Memory, Source, spans

# A selection smaller than a block is still cut up for workers to share: into two equal spans if it has over
# LARGEST_UNCUT rows, and into four if it has four times as many.
LARGEST_UNCUT = 256


def index_at(index: Index, positions: Index) -> Index:
    """index[positions], where either may be a range. Two ranges give a range."""
    if isinstance(positions, range):
        return index[positions.start : positions.stop]
    if isinstance(index, range):
        return positions + index.start
    return index[positions]


def as_subscript(positions: Index) -> slice | np.ndarray:
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a source. A position counts within the selection, from 0 to len(rows) - 1."""

    source: Source
    index: Index  # ascending rows of `source`
    numbers: Index  # the same rows as the user numbers them; differs once they are copied to memory
    weights: np.ndarray | None = None  # over all scenarios, a row's probability is its weight / len(rows)
    normalized: bool = True  # if not, the weights are likelihood ratios, whose mean need not be one

    @classmethod
    def all_of(cls, source: Source) -> "Rows":
        source.refresh()
        return cls(source, range(source.size), range(source.size))

    def weighted(self, weights: np.ndarray) -> "Rows":
        """These rows with their weights, scaled to a mean of one. Rows of weight zero are dropped."""
        rows = self if weights.all() else self.subset(np.flatnonzero(weights))
        relative = weights[weights > 0] / weights.max()
        return replace(rows, weights=relative / relative.mean())

    def with_likelihood_ratios(self, ratios: np.ndarray) -> "Rows":
        """Row i has the probability ratios[i] / len(self), also once those of ratio zero are dropped."""
        rows = self if ratios.all() else self.subset(np.flatnonzero(ratios))
        weights = ratios[ratios > 0] * (len(rows) / len(self))
        return replace(rows, weights=np.maximum(weights, np.finfo(float).tiny), normalized=False)

    @property
    def unit_weight(self) -> float:
        """The weight that stands for a probability of one, if these rows are taken as the sample."""
        return self.weights.sum() if self.weights is not None and self.normalized else len(self)

    @property
    def total_probability(self) -> float:
        """Of these rows together. It is one, except with likelihood ratios."""
        return 1.0 if self.weights is None else float(self.weights.sum() / self.unit_weight)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def nbytes(self) -> int:
        return len(self) * self.source.row_bytes

    def subset(self, positions: Index) -> "Rows":
        weights = None if self.weights is None else self.weights[as_subscript(positions)]
        index = index_at(self.index, positions)
        return Rows(self.source, index, index_at(self.numbers, positions), weights, self.normalized)

    def sample(self, count: int, rng: np.random.Generator) -> "Rows":
        """A representative sample. Stored data may be sorted, so it takes a row from each equal stratum."""
        if self.source.shuffled or count >= len(self):
            return self.subset(range(min(count, len(self))))
        edges = np.arange(count + 1) * len(self) // count
        offsets = (rng.random(count) * np.diff(edges)).astype(int)
        return self.subset(edges[:-1] + offsets)

    def spans(self, largest_uncut: int = LARGEST_UNCUT) -> Iterator[range]:
        """The positions of the rows that are read together: at most a block of them."""
        count = 1
        if len(self) > largest_uncut:
            count = 4 if len(self) >= 4 * largest_uncut else 2
        rows_per_span = max(math.ceil(len(self) / count), 1)
        return spans(len(self), min(self.source.block, rows_per_span))

    def read(self) -> np.ndarray:
        return self.source.read(self.index)

    def loaded(self, check: Callable[[], None] = lambda: None) -> "Rows":
        """The same rows, contiguous in memory. `check` is called between blocks."""
        if self.source.in_memory and isinstance(self.index, range):
            data = self.read()
        else:
            data = np.empty((len(self), *self.source.shape[1:]))
            for span in self.by_block():
                check()
                self.source.read_into(data[span.start : span.stop], index_at(self.index, span))
        memory = Memory(data)
        memory.shuffled = self.source.shuffled
        return Rows(memory, range(len(self)), self.numbers, self.weights, self.normalized)

    def by_block(self) -> Iterator[range]:
        """Runs of positions that are cheap to read together: a block of the source, or of the result."""
        if self.source.in_memory or isinstance(self.index, range):
            return spans(len(self), self.source.block)
        block_numbers = self.index // self.source.block
        cuts = np.flatnonzero(np.diff(block_numbers)) + 1
        starts = [0, *cuts]
        stops = [*cuts, len(self)]
        return map(range, starts, stops)
