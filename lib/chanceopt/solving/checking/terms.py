"""Each term of the problem near a design x, in the user's own values.

A term has some rows. `values` gives them by a smooth model, which takes a few scenarios. `measured` gives
them on a sample, which decides whether a design is worth an exact pass.

The model of a statistic is a weighted mean over fixed scenarios: those of the tail at x for a CVaR, and those
next to the quantile for a quantile. That is right to first order.
"""

from functools import partial
from typing import Any

import numpy as np

from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, Statistic, TailMean, UpperQuantile
from chanceopt.explaining.neighbourhood import Neighbourhood, evenly
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Score

# The scenarios next to a quantile that model it. The members of a chance constraint share them.
BAND = 64
# The scenarios that model an expectation or a CVaR.
MEAN_SAMPLE = 2048


class FixedMeans:
    """weights @ (g_j(y, xi_s) - g_j(x, xi_s)), over fixed pairs of a scenario s and a member j."""

    def __init__(
        self,
        near: Neighbourhood,
        function: ScenarioFunction,
        x: np.ndarray,
        rows: Rows,
        positions: np.ndarray,
        members: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        order = np.argsort(positions, kind="stable")  # scenarios are read in ascending order
        self.evaluator = near.evaluator
        self.function = function
        self.rows = self.evaluator.cached(rows.subset(positions[order]))
        distinct, self.columns = np.unique(positions[order], return_inverse=True)
        self.distinct_rows = self.evaluator.cached(rows.subset(distinct))  # members may share a scenario
        self.members = members[order]
        self.weights = weights[:, order]
        on_probes = partial(self.evaluator.direct, function, xi=near.sample.subset(near.probes).read())
        self.differences = near.differences(function, on_probes)
        self.at_x = self.pair_values(x)

    def pair_values(self, y: np.ndarray) -> np.ndarray:
        return self.evaluator.values(self.function, y, self.distinct_rows)[self.columns, self.members]

    def changes(self, y: np.ndarray) -> np.ndarray:
        changes = np.where(np.isfinite(self.at_x), self.pair_values(y) - self.at_x, 0)
        return np.einsum("ij,j", self.weights, changes)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        arguments = (self.function, y, self.rows, self.differences)
        if self.function.size == 1:  # one sum, which a vjp gives in one call
            return self.evaluator.summed_gradient(*arguments, self.members[:1], self.weights.T)[None]
        gradients = np.concatenate(list(self.evaluator.gradients(*arguments, self.members)))
        return np.einsum("ij,jk", self.weights, zero_if_not_finite(gradients))


class PlainTerm:
    """A cost or a nonlinear constraint, which is its own model."""

    def __init__(self, near: Neighbourhood, function: PlainFunction) -> None:
        self.function = function
        self.check = near.evaluator.check
        self.differences = near.differences(function, lambda y: function.values(y)[None])
        self.at_x = function.values(near.x)
        self.errors = np.zeros(function.size)

    def values(self, y: np.ndarray) -> np.ndarray:
        self.check()
        return self.function.values(y)

    def jacobian(self, y: np.ndarray) -> Any:
        return self.function.jacobian(y, self.differences, self.check)

    measured = values
    slopes_at = jacobian

    def learn(self, score: Score) -> None:
        """It is exact already."""


class StatisticTerm:
    """An expectation, which has no `statistic`, a CVaR, a quantile or a failure rate, of value `at_x`.

    As a constraint, it has the function that gives its `exact` value.
    """

    def __init__(
        self,
        near: Neighbourhood,
        function: ScenarioFunction,
        statistic: Statistic | None,
        at_x: float,
        exact: PlainFunction | None = None,
    ) -> None:
        self.near = near
        self.function = function
        self.statistic = statistic
        self.exact = exact
        self.at_x = np.array([at_x])
        sample = near.sample
        losses = near.evaluator.losses(near.x, sample, function)
        self.offset = at_x - self.of(losses)
        self.errors = np.zeros(1)

        positions = np.arange(len(sample))
        weights = near.weights / sample.unit_weight
        if isinstance(statistic, TailMean):
            positions, weights, _ = statistic.tail(losses, sample)
        elif isinstance(statistic, UpperQuantile):
            positions, error = band_at(losses, statistic(losses, sample), BAND // 2)
            weights = np.full(len(positions), 1 / len(positions))
            self.errors[0] = error * np.sqrt(len(sample) / near.size)
        elif isinstance(statistic, FailingShare):  # it moves as those that just fail do, times their density
            failing = np.flatnonzero(losses > 0)
            positions = failing[np.argsort(losses[failing])[:BAND]] if len(failing) else positions[:1]
            self.errors[0] = np.sqrt(np.sum(weights[failing] ** 2) * len(sample) / near.size)
            weights = weights[positions] / (losses[positions].max() if len(failing) else np.inf)
        kept = evenly(np.arange(len(positions)), MEAN_SAMPLE)
        positions = positions[kept]
        weights = weights[kept] * len(weights) / len(kept)
        members = np.zeros(len(positions), int)
        if function.size > 1:
            order = np.argsort(positions)
            values = near.evaluator.values(function, near.x, sample.subset(positions[order]))
            members[order] = values.argmax(axis=1)
        self.model = FixedMeans(near, function, near.x, sample, positions, members, weights[None])

    def of(self, losses: np.ndarray) -> float:
        sample = self.near.sample
        if self.statistic is None:
            return float(np.einsum("i,i", self.near.weights, losses) / sample.unit_weight)
        return self.statistic(losses, sample)

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.at_x + self.model.changes(y)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        return self.model.jacobian(y)

    slopes_at = jacobian

    def measured(self, y: np.ndarray) -> np.ndarray:
        losses = self.near.evaluator.losses(y, self.near.sample, self.function)
        return np.array([self.offset + self.of(losses)])

    def learn(self, score: Score) -> None:
        """From an exact pass at a design that the sample has misjudged."""
        if self.exact is not None:
            self.offset += self.exact.values(score.x)[0] - self.measured(score.x)[0]


def band_at(values: np.ndarray, level: float, half: int) -> tuple[np.ndarray, float]:
    """The largest value that is at most `level`, with up to `half` ranks on either side of it.

    Also returns its standard error as a quantile: the rise per rank times sqrt(k), with k values above. The
    rise is that on the flatter side, as the other may reach a sentinel.
    """
    ascending = np.argsort(values)
    rank = max(int(np.count_nonzero(values <= level)) - 1, 0)
    above = len(values) - 1 - rank
    reach = min(above // 2, rank // 2, BAND // 2)
    rises = np.diff(values[ascending[[rank - reach, rank, rank + reach]]])
    error = zero_if_not_finite(rises.min() * np.sqrt(above) / max(reach, 1))
    half = min(half, reach) if rises[0] > 0 else 0  # on a floor, the values above say nothing of the room
    return ascending[rank - half : rank + half + 1], float(error)


def zero_if_not_finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
