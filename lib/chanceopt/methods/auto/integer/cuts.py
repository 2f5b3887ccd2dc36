"""Cuts: linearisations of the objective and of the nonlinear and chance constraints at one design.

A chance constraint is linearised as q(x) <= 0, where q is the sample's (1 - epsilon) quantile of g. Its
members are measured in their units, which are their standard deviations where they have any.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.noise import is_linear, perturbed
from chanceopt.methods.auto.sample.band import in_reading_order
from chanceopt.methods.auto.sample.weighted import violation_budget_of
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE
from chanceopt.scaling.scales import Scales
from chanceopt.solving.pilot import SAMPLE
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
    """For each row low <= h(x) <= high, a cut of the side that is nearer to binding; of both if equal."""
    region = run.region
    row = sum(matrix.shape[0] for matrix in region.matrices)  # the linear rows come first
    noises = [*scales.nonlinear, *(cvar.noise for cvar in scales.cvars)]
    for function, noise in zip(region.nonlinear, noises, strict=True):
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


def quantile_cuts(evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int) -> Iterator[Cut]:
    """Cuts of chance constraint c. Each has the value of an exact quantile, and the gradient of its band."""
    for band in quantile_bands(evaluator, goal, scales, x, c):
        yield Cut(x, band.value, gradient_over_band(evaluator, goal, scales, x, c, band))


def quantile_bands(
    evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int, all_members: bool = False
) -> Iterator[QuantileBand]:
    """One for the maximum of the members if they are joint, and one for each member that nearly binds."""
    g = evaluator.g[c]
    units = scales.chances[c].units
    violation_budget = violation_budget_of(goal.rows, goal.allowed[c])
    wanted = np.full(g.size, all_members)
    members, values, _ = evaluator.near_members(g, x, goal.rows, units, wanted, VALUE_MARGIN)

    def band_of_maximum(chosen: np.ndarray) -> QuantileBand:
        """For the largest of members[chosen] in each scenario."""
        maxima = values[chosen].max(axis=0)
        scenarios, weights = in_reading_order(violation_budget.band(maxima, 1, maxima))
        largest = members[chosen][values[np.ix_(chosen, scenarios)].argmax(axis=0)]
        return QuantileBand(
            violation_budget.quantile(maxima), scenarios, largest, weights * units.factors[largest]
        )

    if evaluator.joint[c] or g.size == 1:
        yield band_of_maximum(np.arange(len(members)))
    if g.size > 1:
        quantiles = np.array([violation_budget.quantile(member_values) for member_values in values])
        for rank, i in enumerate(np.argsort(-quantiles)):
            if all_members or (rank < MAX_MEMBER_CUTS and quantiles[i] > -QUANTILE_MARGIN):
                yield band_of_maximum(np.array([i]))


def gradient_over_band(
    evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int, band: QuantileBand
) -> np.ndarray:
    members = np.unique(band.members)
    weights = band.weights[:, None] * (band.members[:, None] == members)
    rows = goal.rows.subset(band.scenarios)
    differences = scales.chances[c].noise.differences
    return evaluator.summed_gradient(evaluator.g[c], x, rows, differences, members, weights)


def enforced_scenario_cuts(
    evaluator: Evaluator, goal: Goal, scales: Scales, x: np.ndarray, c: int
) -> Iterator[Cut]:
    """Discard the worst scenarios of joint constraint c at x, and cut each member at its worst other one."""
    g = evaluator.g[c]
    member_scales = scales.chances[c]
    units = member_scales.units
    differences = member_scales.noise.differences
    none_required = np.zeros(g.size, bool)
    members, values, _ = evaluator.near_members(g, x, goal.rows, units, none_required, NEAR_ACTIVE_RANGE)

    violation_budget = violation_budget_of(goal.rows, goal.allowed[c])
    discarded = violation_budget.worst(values.max(axis=0))
    values[:, discarded] = -np.inf
    worst_scenarios = values.argmax(axis=1)

    order = np.argsort(worst_scenarios)  # scenarios are read in ascending order
    rows = goal.rows.subset(worst_scenarios[order])
    blocks = evaluator.gradients(g, x, rows, differences, members[order])
    for i, gradient in zip(order, np.concatenate(list(blocks)), strict=True):
        yield Cut(x, values[i, worst_scenarios[i]], gradient * units.factors[members[i]])


def scenarios_only_shift(run: Run, scales: Scales, x: np.ndarray) -> bool:
    """Whether all constraints are linear, and the scenarios only shift them: g(x, xi) = A x + b(xi)."""
    evaluator = run.evaluator
    all_rows = run.goal.rows
    xi = all_rows.sample(SAMPLE, np.random.default_rng(0)).read()
    nearby = perturbed(run.region.differences(scales.variables), x)
    if not scales.linear:
        return False
    for g in evaluator.g:
        changes = evaluator.direct(g, nearby, xi) - evaluator.direct(g, x, xi)
        if not np.allclose(changes, changes[0], atol=0):
            return False
    return True


def objective_is_linear(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> bool:
    pilot_rows = goal.rows.sample(SAMPLE, np.random.default_rng(0))
    moves = run.region.differences(scales.variables)
    return is_linear(lambda y: np.array(run.evaluator.objective(y, pilot_rows)), x, moves)
