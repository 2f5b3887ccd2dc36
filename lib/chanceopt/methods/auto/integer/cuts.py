"""Cuts: linearisations of the objective and of the nonlinear and chance constraints at one design.

A chance constraint is linearised as q(x) <= 0, where q is the sample's (1 - epsilon) quantile of g. Its
members are measured in their units, which are their standard deviations where they have any.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.order_statistics import Tail
from chanceopt.methods.auto.sample.band import smoothed
from chanceopt.methods.sqp import matrices
from chanceopt.scaling.scales import Scales
from chanceopt.solving.run import Goal, Run

# A member is considered only if it exceeds -VALUE_MARGIN units in some scenario.
VALUE_MARGIN = 2.0
# A member gets a cut of its own if its quantile exceeds -QUANTILE_MARGIN units,
QUANTILE_MARGIN = 0.5
# and is among the MAX_MEMBER_CUTS largest quantiles of its constraint.
MAX_MEMBER_CUTS = 32


class Cut(NamedTuple):
    """The function y -> value + gradient @ (y - x). As a constraint, it must be zero or less."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    local: bool = False  # whether it is valid only near x, as the linearisation of an equality is

    def at(self, y: np.ndarray) -> float:
        return self.value + float(self.gradient @ (y - self.x))

    def shifted(self, amount: float) -> "Cut":
        return self._replace(value=self.value + amount)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum()))


def objective_cut(evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray) -> Cut:
    noise = scales.objective
    value = evaluator.objective(x, goal.rows)
    gradient = evaluator.objective_gradient(x, goal.rows, noise.differences)
    return Cut(x, value, gradient)


def nonlinear_cuts(run: Run, scales: Scales, x: np.ndarray) -> Iterator[Cut]:
    """For each row low <= h(x) <= high, a cut of the side that is nearer to binding; of both if equal.

    Then one for each CVaR.
    """
    region = run.region
    row = sum(matrix.shape[0] for matrix in region.matrices)  # the linear rows come first
    for function, noise in zip(region.nonlinear, scales.nonlinear, strict=True):
        jacobian = matrices.dense(function.jacobian(x, noise.differences, run.budget.check))
        for value, gradient in zip(function.values(x), jacobian, strict=True):
            excess = value - region.high[row]
            shortfall = region.low[row] - value
            is_equality = region.low[row] == region.high[row]
            if is_equality or excess >= shortfall:
                yield Cut(x, excess, gradient, local=is_equality)
            if is_equality or shortfall > excess:
                yield Cut(x, shortfall, -gradient, local=is_equality)
            row += 1
    for cvar in run.cvars:
        yield Cut(x, cvar.tail(x).mean, cvar.gradient(x))


class QuantileBand(NamedTuple):
    """An exact quantile, and the band that smooths it: sum_i weights[i] * g[scenarios[i], members[i]]."""

    value: float
    scenarios: np.ndarray  # ascending
    members: np.ndarray
    weights: np.ndarray  # with the members' units in them

    def thinned(self, count: int) -> "QuantileBand":
        """With at most `count` of its scenarios, and the same total weight."""
        stride = math.ceil(len(self.scenarios) / count)
        weights = self.weights[::stride] * (self.weights.sum() / self.weights[::stride].sum())
        return QuantileBand(self.value, self.scenarios[::stride], self.members[::stride], weights)


class MemberValues(NamedTuple):
    """Of some members of a chance constraint, at one design."""

    members: np.ndarray  # ascending
    values: np.ndarray  # in their units, with a row for each member and a column for each scenario
    factors: np.ndarray  # 1 / unit, for each of them
    budget: Tail

    def band_of_maximum(self) -> QuantileBand:
        """For the largest member in each scenario."""
        maxima = self.values.max(axis=0)
        scenarios, weights, _ = smoothed(self.budget.with_grain_of(maxima), maxima).terms
        largest = self.values[:, scenarios].argmax(axis=0)
        quantile = self.budget.quantile(maxima)
        return QuantileBand(quantile, scenarios, self.members[largest], weights * self.factors[largest])

    def band_of_row(self, i: int) -> QuantileBand:
        alone = MemberValues(self.members[[i]], self.values[[i]], self.factors[[i]], self.budget)
        return alone.band_of_maximum()


def member_values(
    evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int, margin: float
) -> MemberValues:
    """One pass for the members of chance constraint c that exceed -margin units in some scenario."""
    g = evaluator.g[c]
    units = scales.chances[c].units
    none_required = np.zeros(g.size, bool)
    members, values, _ = evaluator.near_members(g, x, goal.rows, units, none_required, margin)
    budget = Tail.of(goal.rows, goal.allowed[c])
    return MemberValues(members, values, units.factors[members], budget)


def quantile_cuts(evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int) -> Iterator[Cut]:
    """Of chance constraint c: one for the maximum of joint members, and one for each that nearly binds.

    Each has the value of an exact quantile, and the gradient of its band.
    """
    size = evaluator.g[c].size
    near = member_values(evaluator, goal, scales, x, c, VALUE_MARGIN)
    bands = []
    if evaluator.joint[c] or size == 1:
        bands.append(near.band_of_maximum())
    if size > 1:
        quantiles = np.array([near.budget.quantile(values) for values in near.values])
        largest = np.argsort(-quantiles)[:MAX_MEMBER_CUTS]
        bands += [near.band_of_row(i) for i in largest if quantiles[i] > -QUANTILE_MARGIN]
    for band in bands:
        yield Cut(x, band.value, gradient_over_band(evaluator, goal, scales, x, c, band))


def gradient_over_band(
    evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int, band: QuantileBand
) -> np.ndarray:
    members = np.unique(band.members)
    weights = band.weights[:, None] * (band.members[:, None] == members)
    rows = goal.rows.subset(band.scenarios)
    differences = scales.chances[c].noise.differences
    return evaluator.summed_gradient(evaluator.g[c], x, rows, differences, members, weights)
