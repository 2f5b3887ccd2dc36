"""The problem near a feasible design x:

    minimise objective(y)  subject to  low <= values(y) <= high,  the linear constraints and the bounds.

The rows of `values` are those of the nonlinear constraints, the expectations, the CVaRs and the members of
the chance constraints (terms.py).
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import random_move
from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.solving.checking.chances import ChanceTerm, MergedChanceTerm
from chanceopt.solving.checking.terms import (
    MEAN_SAMPLE,
    PlainTerm,
    StatisticTerm,
    zero_if_not_finite,
)
from chanceopt.solving.incumbent import Incumbent, Score

# The sample has this number of scenarios in each tail, which gives their rate to within 6%,
SAMPLE_FAILURES = 300
# but at most this number of values of any g.
MAX_VALUES = 2**22
# A gain that takes x to more digits than RESOLUTION * its length is none. Nor is one within a move of
# ZERO_RESOLUTION * |start|, or else an optimum of zero at x = 0 could be improved on for ever.
RESOLUTION = 1e-6
ZERO_RESOLUTION = 1e-10
# A deterministic row holds if it is missed by at most this share of the size of its terms.
ROUNDING = 1e-10

Term = PlainTerm | StatisticTerm | ChanceTerm


class LocalModel:
    """If `merged`, each joint constraint has one row for all its members."""

    def __init__(self, incumbent: Incumbent, score: Score, merged: bool = False) -> None:
        run = incumbent.run
        evaluator = run.evaluator
        region = run.region
        self.x = score.x
        self.region = region
        functions = [
            f for f in (evaluator.f, *run.risk_functions, *run.means) if isinstance(f, ScenarioFunction)
        ]
        size = sample_size(incumbent, score, functions)
        near = Neighbourhood(self.x, region, evaluator, functions, incumbent.goal.rows, size)
        self.lengths = near.lengths
        self.has_floor = False  # whether a row that is flat at x has failed next to it

        self.objective: PlainTerm | StatisticTerm
        if isinstance(evaluator.f, PlainFunction):
            self.objective = PlainTerm(near, evaluator.f)
        else:
            self.objective = StatisticTerm(near, evaluator.f, evaluator.statistic, score.objective)

        statistics = [*((f, None) for f in run.means), *((cvar.f, cvar.statistic) for cvar in run.cvars)]
        plain = len(region.nonlinear) - len(run.means)
        exact_values = [*region.nonlinear[plain:], *(cvar.exact for cvar in run.cvars)]
        self.terms: list[Term] = [PlainTerm(near, function) for function in region.nonlinear[:plain]]
        for (f, statistic), exact in zip(statistics, exact_values, strict=True):
            self.terms.append(StatisticTerm(near, f, statistic, exact.values(self.x)[0], exact))
        for c, allowed in enumerate(incumbent.goal.allowed):
            kind = MergedChanceTerm if merged and evaluator.has_joint_members[c] else ChanceTerm
            self.terms.append(kind(near, c, allowed, score))

        self.at_x = joined([term.at_x for term in self.terms])
        self.gradient = zero_if_not_finite(self.objective.jacobian(self.x)[0])
        self.jacobian_at_x = self.stacked([term.jacobian(self.x) for term in self.terms])

        linear = region.linear_rows.shape[0]
        members = len(self.at_x) - len(region.low[linear:])
        self.errors = joined([term.errors for term in self.terms])
        self.low = np.append(region.low[linear:], np.full(members, -np.inf))
        self.high = np.append(region.high[linear:], np.zeros(members))
        changes = abs(self.jacobian_at_x) @ self.lengths
        self.row_sizes = np.where(changes > 0, changes, 1.0)
        self.tolerances = ROUNDING * changes
        self.tolerances[len(self.at_x) - members + len(run.cvars) :] = 0

    def values(self, y: np.ndarray) -> np.ndarray:
        return joined([term.values(y) for term in self.terms])

    def stacked(self, blocks: list[Any]) -> sparse.csr_array:
        empty = sparse.csr_array((0, len(self.x)))
        matrix = sparse.vstack([empty, *map(sparse.csr_array, blocks)], format="csr")
        matrix.data = zero_if_not_finite(matrix.data)
        return matrix

    @property
    def flat_rows(self) -> np.ndarray:
        return abs(self.jacobian_at_x).sum(axis=1) == 0

    def fails_flat_row(self, y: np.ndarray) -> bool:
        return bool(self.flat_rows.any() and (self.excess(y)[self.flat_rows] > 0).any())

    def linearise_flat_rows(self, y: np.ndarray) -> bool:
        """Those that fail at y, which is next to x, get their slopes there. Returns whether any did."""
        self.has_floor = True
        fails = self.flat_rows & (self.excess(y) > 0)
        slopes = self.stacked([term.slopes_at(y) for term in self.terms]).multiply(fails[:, None])
        self.jacobian_at_x = sparse.csr_array(self.jacobian_at_x + slopes)
        return bool((fails & ~self.flat_rows).any())

    def dense_jacobian(self, y: np.ndarray) -> np.ndarray:
        blocks = [term.jacobian(y) for term in self.terms]
        dense = [block if isinstance(block, np.ndarray) else block.toarray() for block in blocks]
        return zero_if_not_finite(np.vstack([np.empty((0, len(y))), *dense]))

    def excess(self, y: np.ndarray) -> np.ndarray:
        """By how much each row is above its upper limit on the sample, or minus that below the lower."""
        measured = joined([term.measured(y) for term in self.terms])
        excess = np.where(measured == -np.inf, 0, measured - np.clip(measured, self.low, self.high))
        return np.where(np.abs(excess) <= self.tolerances, 0, excess)

    def learn(self, score: Score) -> None:
        for term in self.terms:
            term.learn(score)

    def resolution(self) -> float:
        """The change of the objective over a move that is too small to count."""
        move = RESOLUTION * self.lengths + ZERO_RESOLUTION * self.region.differences().scale
        moved = self.region.clip(self.x + move * random_move(len(move), seed=0))
        change = abs(self.objective.values(moved)[0] - self.objective.at_x[0])
        if change < abs(self.objective.at_x[0]):  # that is only the wall of a valley, and f is not zero
            change = 0
        return float(np.fmax(change, RESOLUTION * np.abs(self.gradient) @ self.lengths))


def joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *arrays])


def sample_size(incumbent: Incumbent, score: Score, functions: list[ScenarioFunction]) -> int:
    run = incumbent.run
    rows = incumbent.goal.rows
    statistic = run.evaluator.statistic
    shares = [*incumbent.goal.epsilons, *(cvar.statistic.share for cvar in run.cvars)]
    if isinstance(statistic, UpperQuantile | TailMean):
        shares.append(statistic.share)
    elif isinstance(statistic, FailingShare):
        shares.append(score.objective)
    wanted = max(SAMPLE_FAILURES / min(shares, default=1), MEAN_SAMPLE)
    if rows.weights is not None:  # a sample may miss most of the weight
        wanted = len(rows)
    most = MAX_VALUES // max(function.size for function in functions)
    return min(math.ceil(wanted), most, len(rows))
