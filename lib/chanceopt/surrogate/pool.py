"""The scenarios that the search keeps at hand: all of them, or of very many, those that may fail."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.functions import Check
from chanceopt.evaluation.order_statistics import largest
from chanceopt.scenarios.rows import Rows
from chanceopt.surrogate.process import spread

# A sample of up to WHOLE rows is kept whole. Of a larger one, the pool has PART rows from all over it, as
# many that are farthest from the mean, and at least as many of the worst for each member.
WHOLE = 100_000
PART = 10_000
GROWTH = 4  # during a pass, the rows are weeded whenever their number has grown by this factor


class Pool:
    """`scenarios` is (b, d). It holds every row that may fail at the design of the last `renew`."""

    def __init__(self, rows: Rows, check: Check) -> None:
        self.rows = rows
        self.check = check
        typical = self.read(rows.sample(PART, np.random.default_rng(0)))
        self.mean = typical.mean(axis=0)
        self.deviation = spread(typical)
        self.is_whole = len(rows) <= WHOLE
        self.scenarios = self.read(rows) if self.is_whole else typical

    def read(self, rows: Rows) -> np.ndarray:
        self.check()
        return rows.read().reshape(len(rows), -1)

    def standardised(self, scenarios: np.ndarray) -> np.ndarray:
        return (scenarios - self.mean) / self.deviation

    def renew(self, g: Callable[[np.ndarray], np.ndarray], count: int) -> None:
        """By a pass over all rows, which keeps at least the `count` worst for each column of g."""
        if self.is_whole:
            return
        lottery = np.random.default_rng(0)
        kept = []
        for span in self.rows.by_block():
            scenarios = self.read(self.rows.subset(span))
            distances = np.square(self.standardised(scenarios)).sum(axis=1)
            kept.append((scenarios, np.column_stack([lottery.random(len(span)), distances, g(scenarios)])))
            lengths = [len(scenarios) for scenarios, _ in kept]
            if sum(lengths) > GROWTH * lengths[0] or span.stop == len(self.rows):
                scenarios, scores = map(np.concatenate, zip(*kept, strict=True))
                tops = [largest(column, PART) for column in scores.T]
                tops += [largest(column, count) for column in scores.T[2:]]
                top = np.unique(np.concatenate(tops))
                kept = [(scenarios[top], scores[top])]
        self.scenarios, _ = kept[0]
