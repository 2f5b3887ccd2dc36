"""Trust-region SQP on an exact penalty function, whose prices follow the multipliers.

Nocedal and Wright, Numerical Optimization (2006), chapter 18. As in a bundle method, a rejected step leaves
a cut behind, which is what carries the method along the kinks of a nonsmooth g.
"""

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.auto.curvature import Curvature
from chanceopt.methods.auto.model import OLD, Linear, Model, Point
from chanceopt.methods.auto.step import Move, propose
from chanceopt.results.result import Status

FAR = 1e13  # a design that has gone so many units, and still improves, is taken to be unbounded


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent ended, and what the next one can start from."""

    point: Point
    status: Status
    curvature: Curvature
    radius: float
    active: Linear
    multipliers: np.ndarray  # of the active rows
    prices: np.ndarray  # the multipliers, summed for each constraint
    noise: float  # how much the objective owes to the luck of the sample


class Solver:
    """Descends from x until a step would gain less than `share` of the sampling noise, or than `slack`.

    An `exact` descent ends only where the constraints hold. An `eager` one looks twenty times closer for as
    long as its steps gain more than they promised.
    """

    def __init__(
        self,
        model: Model,
        x: np.ndarray,
        share: float,
        slack: float = 0.0,
        exact: bool = False,
        eager: bool = False,
    ):
        self.model, self.share, self.slack, self.exact, self.eager = model, share, slack, exact, eager
        self.point, self.origin, self.funnel = model.at(x), x, np.inf

    def descend(self, curvature: Curvature | None, radius: float, steps: int | None = None) -> Descent:
        model, count = self.model, len(self.point.values)
        self.slope = model.objective.gradient(self.point.x) * model.scale
        self.rows, self.radius = model.linearised(self.point), radius
        steepness = float(np.linalg.norm(self.slope))
        self.curvature = curvature or Curvature(steepness / radius if 0 < steepness < np.inf else 1e-6)
        self.penalties, self.prices, self.noise = np.full(count, steepness), np.zeros(count), 0.0
        self.move = Move(self.point.x, 0 * self.slope, np.zeros(len(self.rows.value)), False)
        self.active = self.rows[self.move.multipliers > 0]
        status = (
            self.iterate(steps or 300 + 10 * min(len(self.slope), 100))
            if self.point.finite and np.isfinite(steepness)
            else Status.STALLED
        )
        multipliers = self.move.multipliers[self.move.multipliers != 0]
        return Descent(
            self.point, status, self.curvature, self.radius, self.active, multipliers, self.prices, self.noise
        )

    def iterate(self, steps: int) -> Status:
        model, run = self.model, self.model.run
        shrunk, timid, checked, predicted = False, self.eager, np.inf, np.inf
        for _ in range(steps):
            run.workers.check()
            point = self.point
            accuracy = 0.0 if self.exact else 1e-3 * min(abs(predicted), self.least_gain() * 100)
            self.move = move = propose(
                model, point.x, self.slope, self.rows, self.curvature, self.radius, accuracy
            )
            self.reprice()
            if move.strained and self.predicted() <= 1e-4 * self.merit(0, point.values):
                self.move = move = self.modest(accuracy)
            predicted, length = self.predicted(), float(np.abs(move.d).max())
            if not np.isfinite(predicted):
                return Status.STALLED
            merit, enough = self.merit(point.f, point.values), self.least_gain(0.05 if timid else 1)
            holds = model.holds(point)
            if move.strained and not holds:
                enough = max(enough, 1e-4 * (merit - point.f))
            # A small promise means convergence, unless a radius that may yet grow is what limits it.
            tiny = self.radius < 1e-14 * (1 + np.abs(point.x / model.scale).max()) or length == 0
            small = predicted <= enough and (shrunk or length < 0.9 * self.radius)
            if tiny or (small and (holds or move.strained or not self.exact)):
                if not tiny and (self.active.key == OLD).any() and point.f < checked - enough:
                    self.rows, checked = self.rows[self.rows.key != OLD], point.f  # old cuts may mislead
                    continue
                nearly = not self.exact and merit - point.f <= 10 * enough and not self.unmoved_excess()
                return Status.CONVERGED if holds or (nearly and not move.strained) else Status.INFEASIBLE
            trial = model.at(move.x)
            # The step is taken if it gains a twentieth of what it promised.
            ratio = (merit - self.merit(trial.f, trial.values)) / predicted if predicted > 0 else -1.0
            timid = self.eager and ratio > 1.15
            better = ratio > 0.05 or (small and model.holds(trial))
            if trial.finite and better and self.within_funnel(trial) and self.accept(trial):
                shrunk = shrunk and ratio < 0.5
                if ratio > 0.5:
                    self.radius = max(min(self.radius, 100 * length), 4 * length)
                if np.abs((trial.x - self.origin) / model.scale).max() > FAR and trial.f < point.f:
                    if not (move.strained or self.unmoved_excess()):
                        return Status.UNBOUNDED
                    self.point = model.at(self.origin)  # nothing was gained out there
                    return Status.INFEASIBLE
            elif not (trial.finite and self.learn(trial)):
                self.radius, shrunk = length * (0.5 if trial.finite else 0.25), True
        return Status.INFEASIBLE if self.move.strained else Status.OUT_OF_BUDGET

    def modest(self, accuracy: float) -> Move:
        """A strained step lowers the sum of the rows, and may raise the worst. Ask all to fall a little."""
        rows, excess = self.rows, self.model.excess(self.point.values)[self.rows.owner]
        for share in (0.5, 0.9, 0.99) if len(np.unique(rows.owner)) < len(rows.owner) else ():
            eased = np.where(self.model.equal[rows.owner], share * rows.value, share * excess)
            lower = replace(rows, value=rows.value - eased)
            move = propose(self.model, self.point.x, self.slope, lower, self.curvature, self.radius, accuracy)
            if not move.strained:
                return replace(self.move, x=move.x, d=move.d)
        return self.move

    def within_funnel(self, trial: Point) -> bool:
        """Penalties that may fall could cycle. So each step back towards feasibility narrows how far out
        later steps may go, as in the funnel of Gould and Toint (2010)."""
        before, after = (float(self.model.excess(point.values).sum()) for point in (self.point, trial))
        if after < before and trial.f > self.point.f:
            self.funnel = max(0.1, 0.5 * min(self.funnel, 2 * before))
        return after <= max(self.funnel, before)

    def unmoved_excess(self) -> bool:
        """Whether some constraint is broken that has no row to mend it by, as where g is flat."""
        movable = self.rows.owner[self.rows.gradient.any(axis=1)]
        return bool(np.delete(self.model.excess(self.point.values), movable).any())

    def least_gain(self, factor: float = 1.0) -> float:
        extent = min(1.0, float(np.abs(self.point.x / self.model.scale).max()))
        floor = (
            1e-9 * np.abs(self.slope).max()
            + 1e-11 * self.curvature.sigma * extent**2
            + 1e-14 * abs(self.point.f)
        )
        return float(max(factor * self.share * self.noise, self.slack, floor))

    def reprice(self) -> None:
        """A step descends on the merit function if each penalty is at least its constraint's multiplier."""
        move = self.move
        self.active = self.rows[move.multipliers != 0]
        totals = np.bincount(self.rows.owner, np.abs(move.multipliers), len(self.prices))
        self.prices = prices = totals.astype(float)
        eased = np.clip(0.5 * (self.penalties + prices), 1.2 * prices, 4 * prices)
        self.penalties = np.where(prices > 0, eased, self.penalties)
        noises = [reading.noise for reading in self.point.readings]
        self.noise = 0.0 if move.strained else float(prices[: len(noises)] @ noises)

    def merit(self, f: float, values: np.ndarray) -> float:
        return f + float(self.penalties @ self.model.excess(values))

    def predicted(self) -> float:
        """The fall of the merit function that the rows and the curvature promise."""
        d, rows, now = self.move.d, self.rows, self.point.values
        values = np.full(len(now), -np.inf)
        np.maximum.at(values, rows.owner, rows.after(d))
        values = np.where(values > -np.inf, values, now)
        return self.merit(0, now) - self.merit(d @ (self.slope + 0.5 * self.curvature.times(d)), values)

    def bend(self, slope: np.ndarray, rows: Linear) -> None:
        """Update the curvature from the gradients at the end of the step."""
        if self.move.strained:
            return
        before, weights = self.active, self.move.multipliers[self.move.multipliers != 0]
        count = len(self.prices)
        _, old, new = np.intersect1d(
            before.key * count + before.owner, rows.key * count + rows.owner, return_indices=True
        )
        turned = np.einsum("i,ij", weights[old], rows.gradient[new] - before.gradient[old])
        change = slope - self.slope + turned
        self.curvature = self.curvature.updated(self.move.d, change)

    def accept(self, trial: Point) -> bool:
        model = self.model
        slope, rows = model.objective.gradient(trial.x) * model.scale, model.linearised(trial, self.active)
        owners, count = self.active.owner, len(self.prices)
        lost = np.bincount(rows.owner, minlength=count)[owners] == 0  # a gradient there is not finite
        if not np.isfinite(slope).all() or not np.isfinite(rows.gradient).all():
            return False
        if (trial.values[owners[lost]] > -np.inf).any():
            return False
        self.bend(slope, rows)
        # An old plane is worth keeping if it was needed beside another, or if the new one is flat.
        was_old = self.active.key == OLD
        flat = np.bincount(rows.owner, rows.gradient.any(axis=1), count)[owners] == 0
        kinked = np.bincount(owners, was_old, count)[owners] > 0
        old = self.active[flat | (was_old if self.exact else kinked)]
        self.point, self.slope, self.rows = trial, slope, rows + old.moved(self.move.d, trial.values)
        model.reached(trial)
        return True

    def learn(self, trial: Point) -> bool:
        """Add rows that would have foreseen a rejected step. Returns whether any had just been left out."""
        model, missing = self.model, False
        for c, limit in enumerate(model.limits):
            if trial.values[c] > 0:
                keys = np.setdiff1d(limit.keys(trial.readings[c]), self.rows.key[self.rows.owner == c])
                rows = model.chance_rows(self.point, c, keys)
                rows = rows[rows.after(self.move.d) > 0.1 * trial.values[c]]
                self.rows, missing = self.rows + rows, missing or len(rows.value) > 0
        if not missing:
            there = model.linearised(trial, self.active)
            self.bend(model.objective.gradient(trial.x) * model.scale, there)
            self.rows += self.cuts(trial, there)
        return missing

    def cuts(self, trial: Point, there: Linear) -> Linear:
        """Those rows at a rejected point that explain most of what the rows here failed to foresee."""
        foreseen = np.zeros(len(self.prices))
        np.maximum.at(foreseen, self.rows.owner, self.rows.after(self.move.d))
        halfway = foreseen + 0.5 * np.maximum(trial.values - foreseen, 1e-12)
        usable = ~self.model.equal[there.owner] & np.isfinite(there.gradient).all(axis=1)
        return there[usable & (there.value > halfway[there.owner])].moved(-self.move.d, self.point.values)
