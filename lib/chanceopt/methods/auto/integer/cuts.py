"""Planes that stand for the objective and the nonlinear and chance constraints, taken at one design."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.noise import is_linear, nudged
from chanceopt.methods.auto.sample.band import in_reading_order
from chanceopt.methods.auto.sample.weighted import violation_budget_of
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.subproblem import REACH
from chanceopt.scaling.scales import Scales
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run

WATCHED = 2.0  # in spreads: members that come this near to binding in some scenario are looked at
NEAR, MOST_MEMBERS = 0.5, 32  # a member gets a plane if its own quantile is so many spreads from binding


class Cut(NamedTuple):
    """value + gradient @ (y - x), which a constraint keeps at zero or below."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    lasting: bool = True  # that of an equality holds only near x

    def at(self, y: np.ndarray) -> float:
        return self.value + float(self.gradient @ (y - self.x))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum()))


def of_objective(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> Cut:
    value = run.evaluator.objective(x, goal.rows)
    return Cut(x, value, run.evaluator.objective_gradient(x, goal.rows, scales.objective.differences))


def of_chances(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> list[Cut]:
    return [cut for c in range(len(goal.epsilons)) for cut in of_chance(run, goal, scales, x, c)]


def of_region(run: Run, scales: Scales, x: np.ndarray) -> Iterator[Cut]:
    """The nearer side of each nonlinear row, or both sides of an equality."""
    region = run.region
    row = sum(matrix.shape[0] for matrix in region.matrices)
    for function, noise in zip(region.nonlinear, scales.nonlinear, strict=True):
        jacobian = matrices.dense(function.jacobian(x, noise.differences, run.budget.check))
        for value, gradient in zip(function.values(x), jacobian, strict=True):
            low, high = region.low[row], region.high[row]
            over, under, equal = value - high, low - value, low == high
            if equal or over >= under:
                yield Cut(x, over, gradient, lasting=not equal)
            if equal or under > over:
                yield Cut(x, under, -gradient, lasting=not equal)
            row += 1


def of_chance(run: Run, goal: Goal, scales: Scales, x: np.ndarray, c: int) -> Iterator[Cut]:
    """The exact quantile with the smoothed one's gradient: of each member, and of their maximum if joint."""
    g, rows, units = run.evaluator.g[c], goal.rows, scales.chances[c].units
    violation_budget = violation_budget_of(rows, goal.allowed[c])
    members, values, _ = run.evaluator.near_members(g, x, rows, units, np.zeros(g.size, bool), WATCHED)

    def cut(some: np.ndarray) -> Cut:
        z = values[some].max(axis=0)
        band = violation_budget.band(z, 1, z)
        columns, weights = in_reading_order(band)
        leaders = values[np.ix_(some, columns)].argmax(axis=0)[:, None] == np.arange(len(some))
        shares = weights[:, None] * leaders * units.factors[members[some]]
        differences = scales.chances[c].noise.differences
        gradient = run.evaluator.summed_gradient(
            g, x, rows.subset(columns), differences, members[some], shares
        )
        return Cut(x, violation_budget.quantile(z), gradient)

    if run.evaluator.joint[c]:
        yield cut(np.arange(len(members)))
    if g.size > 1:
        quantiles = np.array([violation_budget.quantile(z) for z in values])
        yield from (cut(np.array([i])) for i in np.argsort(-quantiles)[:MOST_MEMBERS] if quantiles[i] > -NEAR)


def of_kept(run: Run, goal: Goal, scales: Scales, x: np.ndarray, c: int) -> Iterator[Cut]:
    """For each member of a joint constraint, its worst scenario but for those that x gives up."""
    evaluator, g, rows, own = run.evaluator, run.evaluator.g[c], goal.rows, scales.chances[c]
    members, values, _ = evaluator.near_members(g, x, rows, own.units, np.zeros(g.size, bool), REACH)
    values[:, violation_budget_of(rows, goal.allowed[c]).worst(values.max(axis=0))] = -np.inf
    order = np.argsort(worst := values.argmax(axis=1))  # scenarios are read in ascending order
    blocks = evaluator.gradients(g, x, rows.subset(worst[order]), own.noise.differences, members[order])
    for row, gradient in zip(order, np.concatenate(list(blocks)), strict=True):
        yield Cut(x, values[row, worst[row]], gradient * own.units.factors[members[row]])


def are_exact(run: Run, scales: Scales, x: np.ndarray) -> bool:
    """Whether all constraints are linear, and the scenarios only shift them."""
    xi = run.goal.rows.sample(SAMPLE, np.random.default_rng(0)).read()
    nearby = nudged(run.region.differences(scales.variables), x)
    changes = (run.evaluator.direct(g, nearby, xi) - run.evaluator.direct(g, x, xi) for g in run.evaluator.g)
    return scales.linear and all(np.allclose(change, change[0], atol=0) for change in changes)


def objective_bends(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> bool:
    rows = goal.rows.sample(SAMPLE, np.random.default_rng(0))
    moves = run.region.differences(scales.variables)
    return not is_linear(lambda y: np.array(run.evaluator.objective(y, rows)), x, moves)
