"""The failures of a design on scenarios that it has not seen, and an exact upper bound on their true rate.

If k of S independent scenarios fail, Clopper and Pearson's upper bound on the true failure rate, at the
significance level alpha, is the p at which P(Binomial(S, p) <= k) = alpha. Where only blocks of rows are
independent, the bound is that of blocks.py.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation import members
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.guarantees.blocks import betting_bound, block_sums
from chanceopt.scenarios.rows import Rows


@dataclass(frozen=True, eq=False)
class Event:
    """That g is above `limit`, or NaN. Unless `joint`, each member of g has a rate of its own to bound."""

    name: str
    epsilon: float
    g: ScenarioFunction
    joint: bool = True
    limit: float = 0.0

    @property
    def rate_count(self) -> int:
        return 1 if self.joint else self.g.size

    @property
    def has_joint_members(self) -> bool:
        return self.joint and self.g.size > 1

    def failed(self, values: np.ndarray) -> np.ndarray:
        """A row for each scenario of `values`, and a column for each rate to bound."""
        if self.has_joint_members:
            any_member, _ = members.count_failures(values - self.limit)
            return any_member[:, None]
        return ~(values <= self.limit)


def chance_events(evaluator: Evaluator, names: Sequence[str], epsilons: Sequence[float]) -> list[Event]:
    """The failure of each chance constraint."""
    return [Event(*each) for each in zip(names, epsilons, evaluator.g, evaluator.joint, strict=True)]


@dataclass(frozen=True, eq=False)
class Counts:
    """How many rows are marked in each bin of `length` consecutive rows. The last bin may be shorter."""

    sums: np.ndarray  # a row for each bin, and a column for each kind of mark
    length: int
    size: int  # of all bins together

    @property
    def rates(self) -> np.ndarray:
        return self.sums.sum(axis=0) / self.size

    def columns(self, which: slice | np.ndarray) -> "Counts":
        return Counts(self.sums[:, which], self.length, self.size)

    def in_bins_of(self, length: int) -> np.ndarray:
        """The sums over longer bins, each of which joins a whole number of these."""
        if length == self.length:
            return self.sums
        starts = np.arange(0, len(self.sums), length // self.length)
        return np.add.reduceat(self.sums, starts, axis=0, dtype=np.min_scalar_type(length))

    def upper_bound(self, block: int, significance: float) -> float:
        """On the true rate of every column, if blocks of this many rows are independent."""
        if block == 1:
            return binomial_bound(int(self.sums.sum(axis=0).max()), self.size, significance)
        return betting_bound(self.in_bins_of(block), self.size, block, significance)


def binomial_bound(failures: int, size: int, significance: float) -> float:
    """Clopper and Pearson's bound. It is 1 if all fail."""
    from scipy.special import betainccinv  # slow to import, and a plain solve does without

    if failures == size:
        return 1.0
    return float(betainccinv(failures + 1, size - failures, significance))


Marks = Callable[[np.ndarray], np.ndarray]  # from a batch's values of g, a column of flags for each kind


def mark(xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray, marks: Marks) -> np.ndarray:
    """The workers' task."""
    return marks(g.borrowed_values(x, xi))


def marked_batches(
    evaluator: Evaluator, g: ScenarioFunction, x: np.ndarray, rows: Rows, marks: Marks
) -> Iterator[tuple[slice, np.ndarray]]:
    """The place of each batch among the rows, and its marks."""
    return evaluator.map_batches(rows, mark, g, lambda _: (x, marks))


def count_marks(
    evaluator: Evaluator, g: ScenarioFunction, x: np.ndarray, rows: Rows, marks: Marks, length: int
) -> Counts:
    """By an exact pass, in bins of `length` rows."""
    columns = marks(np.zeros((1, g.size))).shape[1]
    counts = np.zeros((math.ceil(len(rows) / length), columns), np.min_scalar_type(length))
    for place, marked in marked_batches(evaluator, g, x, rows, marks):
        sums = block_sums(marked, length, place.start)
        first = place.start // length
        counts[first : first + len(sums)] += sums  # A bin may lie in several batches.
    return Counts(counts, length, len(rows))


def count_failures(evaluator: Evaluator, event: Event, x: np.ndarray, rows: Rows, block: int) -> Counts:
    """Those in each block. Of independent rows, only the total matters."""
    return count_marks(evaluator, event.g, x, rows, event.failed, len(rows) if block == 1 else block)
