"""The failures of a design on scenarios that it has not seen, and an exact upper bound on their true rate.

If k of S independent scenarios fail, Clopper and Pearson's upper bound on the true failure rate, at the
significance level alpha, is the p at which P(Binomial(S, p) <= k) = alpha. Where only blocks of rows are
independent, the bound is that of blocks.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.guarantees.blocks import betting_bound, block_sums
from chanceopt.scenarios.rows import Rows


@dataclass(frozen=True, eq=False)
class Failures:
    """Those of one chance constraint. Where its members are not joint, rate and bound are the worst one's."""

    failed: np.ndarray  # whether any member fails, in each row
    counts: np.ndarray  # a column for each rate to bound, and a row for each block; one row if block is 1
    block: int

    @classmethod
    def of_mask(cls, failed: np.ndarray, block: int) -> "Failures":
        counts = block_sums(failed, counted_together(len(failed), block))
        return cls(failed, counts[:, None], block)

    @property
    def count(self) -> int:
        return int(self.counts.sum(axis=0).max())

    def upper_bound(self, significance: float) -> float:
        size = len(self.failed)
        if self.block == 1:
            return binomial_bound(self.count, size, significance)
        return betting_bound(self.counts, size, self.block, significance)


def counted_together(size: int, block: int) -> int:
    """The number of rows whose failures are summed. Of independent rows, only the total matters."""
    return size if block == 1 else block


def binomial_bound(failures: int, size: int, significance: float) -> float:
    """Clopper and Pearson's bound. It is 1 if all fail."""
    from scipy.special import betainccinv  # slow to import, and a plain solve does without

    if failures == size:
        return 1.0
    return float(betainccinv(failures + 1, size - failures, significance))


def failing_members(xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    """The workers' task: whether each member is above zero, or NaN, in each scenario of a batch."""
    return ~(g.borrowed_values(x, xi) <= 0)


def count_failures(evaluator: Evaluator, constraint: int, x: np.ndarray, rows: Rows, block: int) -> Failures:
    """The failures of a chance constraint, by an exact pass."""
    if evaluator.joint[constraint]:
        return Failures.of_mask(evaluator.tally(constraint, x, rows).failed, block)
    g = evaluator.g[constraint]
    length = counted_together(len(rows), block)
    failed = np.empty(len(rows), bool)
    counts = np.zeros((math.ceil(len(rows) / length), g.size), np.min_scalar_type(length))
    for place, members in evaluator.map_batches(rows, failing_members, g, lambda _: (x,)):
        failed[place] = members.any(axis=1)
        sums = block_sums(members, length, place.start)
        first = place.start // length
        counts[first : first + len(sums)] += sums  # A block may lie in several batches.
    return Failures(failed, counts, block)
