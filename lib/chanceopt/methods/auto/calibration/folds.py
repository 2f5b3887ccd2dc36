"""Cross-validation: how often a design of this problem fails on scenarios that it was not fitted to.

Each of the S scenarios is held out of one fit. Its *need* is the least caution z (margins.py) with which the
design of that fit would have held in it. A new scenario's need is as likely to fall into any of the S + 1
gaps between those. So with the caution z, a fold's design fails at about the rate

    r(z) = (1 + #{s : need_s > z}) / (S + 1).

It overfits by the factor R = r(0) / ((k + 1) / (S + 1)), where k scenarios may fail. A fit to all scenarios
overfits less than one to a share p of them: by cube-root asymptotics, log R falls to p^(2/3) log R. Its rate
is taken to be lower than r(z) by that much.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.calibration.margins import Spread
from chanceopt.methods.auto.reductions.tightened import Tightened
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sorting import is_sorted
from chanceopt.solving.run import Run

# In simulations, five folds gave no steadier margins, and took half as long again.
FOLDS = 3
# R counts as at most this. The asymptotics overstate the gain of a design that overfits more.
MAX_OVERFITTING = 3
# Beyond the largest need, the tail is taken to be exponential, with the mean excess of TAIL_SIZE needs.
TAIL_SIZE = 10
# A margin relies on that only until the rate has fallen by this factor.
MAX_EXTRAPOLATION = 10


class Fold(NamedTuple):
    fitted: Rows
    held_out: Rows


def folds_of(run: Run, x: np.ndarray) -> list[Fold]:
    """Runs of consecutive rows, as a row of a time series tells much of its neighbours.

    But a run of sorted rows would be a whole tail. So rows that are sorted, also by g at x, are dealt out.
    """
    rows = run.goal.rows
    evaluator = run.evaluator
    count = min(FOLDS, len(rows))
    positions = np.arange(len(rows))
    if is_sorted(rows, lambda xi: np.hstack([evaluator.direct(g, x, xi) for g in evaluator.g])):
        labels = positions % count
    else:
        labels = positions * count // len(rows)
    return [
        Fold(rows.subset(positions[labels != i]), rows.subset(positions[labels == i])) for i in range(count)
    ]


@dataclass(frozen=True, eq=False)
class Fits:
    """The design of each fold, for a problem that may have margins already."""

    run: Run
    problem: Tightened
    folds: Sequence[Fold]
    designs: Sequence[np.ndarray]
    is_flexible: bool


class Validation:
    """The failure rate of chance constraint c on new data, as a function of the caution.

    Only the members that `is_movable` marks get a margin. Needs and cautions have a column for each member,
    or a single one if the members are joint.
    """

    def __init__(self, fits: Fits, c: int, is_movable: np.ndarray) -> None:
        self.run = fits.run
        self.g = fits.run.evaluator.g[c]
        self.is_joint = fits.run.evaluator.joint[c]
        self.allowed = fits.problem.allowed[c]
        self.is_movable = is_movable

        parts = []
        for x, fold in zip(fits.designs, fits.folds, strict=True):
            # A design that keeps margins already has met so much of each need.
            parts.append(self.needs_in(fold.held_out, x, self.spread_at(x), fits.problem.margins[c]))
        needs = np.concatenate(parts)
        self.needs = np.sort(needs, axis=0)[::-1]
        largest = self.needs[: TAIL_SIZE + 1]
        self.mean_excess = np.nan_to_num((largest[:-1] - largest[-1]).mean(axis=0), posinf=0)

        overfitting = np.clip(self.gaps_above(0) / (self.allowed + 1), 1, MAX_OVERFITTING)
        # A flexible model, such as a network, overfits hardly less on more scenarios.
        remaining = 1 if fits.is_flexible else (1 - 1 / len(fits.folds)) ** (2 / 3)
        self.rate_per_gap = overfitting ** (remaining - 1) / (len(needs) + 1)

    def spread_at(self, x: np.ndarray) -> Spread:
        return Spread.at(self.run, self.g, x, self.run.goal.rows)

    def needs_in(self, rows: Rows, x: np.ndarray, spread: Spread, shifts: np.ndarray) -> np.ndarray:
        """Those of g + shifts at x. A member that gets no margin is not shifted."""
        parts = []
        for span in rows.spans():
            values = self.run.evaluator.values(self.g, x, rows.subset(span))
            needs = spread.needs(values + shifts * self.is_movable, self.is_movable)
            parts.append(needs.max(axis=1, keepdims=True) if self.is_joint else needs)
        return np.concatenate(parts)

    def gaps_above(self, caution: np.ndarray | float) -> np.ndarray:
        return 1 + np.count_nonzero(self.needs > caution, axis=0)

    def caution_for(self, epsilon: float) -> np.ndarray:
        """The least z >= 0 whose rate is at most epsilon, or else the largest that lowers the rate."""
        gaps = epsilon / self.rate_per_gap
        ranks = np.clip(gaps.astype(int), 1, len(self.needs)) - 1
        caution = self.needs[ranks, np.arange(len(ranks))]
        caution += self.mean_excess * np.log(np.clip(1 / gaps, 1, MAX_EXTRAPOLATION))
        largest_finite = self.needs.max(axis=0, where=self.needs < np.inf, initial=0)
        return np.where(caution < np.inf, np.maximum(caution, 0), largest_finite)

    def caution_of(self, x: np.ndarray) -> np.ndarray:
        """The largest z whose margins x keeps in all but k scenarios."""
        spread = self.spread_at(x)
        # A margin is rounded down, so it stays the same until z reaches the next step.
        needs = self.needs_in(self.run.goal.rows, x, spread, -spread.steps)
        return -np.sort(needs, axis=0)[-self.allowed - 1]

    def rate_at(self, caution: np.ndarray) -> float:
        """Of the constraint, or of its worst member if they are not joint."""
        above = self.gaps_above(caution) - 1
        columns = np.arange(len(above))
        upper = self.needs[np.maximum(above - 1, 0), columns]
        lower = self.needs[np.minimum(above, len(self.needs) - 1), columns]
        # The gap that z lies in counts in part, so that the rate does not jump just below a chosen z.
        part = np.nan_to_num((upper - caution) / (upper - lower), nan=1, posinf=1)
        # Where the largest needs tie, g has an upper end, and 0 / 0 counts as far beyond it.
        beyond = np.nan_to_num((caution - upper) / self.mean_excess, nan=np.inf)
        gaps = np.where(above > 0, above + part, np.exp(-beyond))
        return float((gaps * self.rate_per_gap).max())
