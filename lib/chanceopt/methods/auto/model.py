"""What the SQP method sees of a problem: values at a point, and linear rows that predict them nearby."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from chanceopt.methods.auto.objective import Objective
from chanceopt.problem.region import TOLERANCE
from chanceopt.solving.run import Run

OLD = -1  # the key of a row taken at another point


@dataclass(frozen=True, eq=False)
class Reading:
    """A chance constraint at one point."""

    value: float  # at most zero when it holds
    noise: float  # the standard error of the value
    quantile: float  # in the user's units, for the history
    detail: Any


@dataclass(frozen=True, eq=False)
class Linear:
    """Rows value + gradient @ d <= 0. Row r belongs to constraint owner[r], which knows it as key[r]."""

    value: np.ndarray
    gradient: np.ndarray
    owner: np.ndarray
    key: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Linear":
        return Linear(self.value[rows], self.gradient[rows], self.owner[rows], self.key[rows])

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(*(np.concatenate([mine, getattr(other, name)]) for name, mine in vars(self).items()))

    def after(self, d: np.ndarray) -> np.ndarray:
        return self.value + np.einsum("ij,j", self.gradient, d)

    def moved(self, d: np.ndarray, ceiling: np.ndarray) -> "Linear":
        """The same planes seen from d, kept below the constraints' true values there.

        That is how bundle methods reuse the cuts of a function that need not be convex.
        """
        top = ceiling[self.owner]
        value = top - np.abs(top - self.after(d))
        return replace(self, value=value, key=np.full(len(value), OLD))


class Limit(Protocol):
    """One way to stand for a chance constraint."""

    margin: float  # how far below zero the steps aim

    def read(self, x: np.ndarray) -> Reading: ...

    def keys(self, reading: Reading) -> np.ndarray:
        """The rows that matter most at a point."""

    def rows(self, x: np.ndarray, reading: Reading, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their values and gradients."""


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    f: float
    readings: Sequence[Reading]
    values: np.ndarray  # the chance constraints with their margins, then the sides of X

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.f) and (self.values < np.inf).all())


@dataclass(eq=False)
class Model:
    """Gradients are with respect to x / scale."""

    run: Run
    objective: Objective
    limits: Sequence[Limit]
    scale: np.ndarray
    units: np.ndarray  # of the sides of X; empty until the first point gives them
    leads: bool = True  # whether its iterates are the best designs so far

    def __post_init__(self) -> None:
        low, high = self.run.region.low, self.run.region.high
        upper, lower = np.flatnonzero(high < np.inf), np.flatnonzero((low > -np.inf) & (low < high))
        self.sides, self.bound = np.concatenate([upper, lower]), np.concatenate([high[upper], low[lower]])
        self.signs = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self.equal = np.concatenate([np.zeros(len(self.limits), bool), (low == high)[self.sides]])
        self.margins = np.array([limit.margin for limit in self.limits])

    def side_gradients(self, x: np.ndarray) -> np.ndarray:
        jacobian = self.run.region.jacobian(x, self.run.differences, self.run.workers.check)
        return jacobian[self.sides] * self.scale * self.signs[:, None]

    def at(self, x: np.ndarray) -> Point:
        sides = self.signs * (self.run.region.values(x)[self.sides] - self.bound)
        if len(self.units) < len(sides):
            norms = np.linalg.norm(self.side_gradients(x), axis=1) + 1e-3 * np.abs(sides)
            self.units = np.where(norms > 0, norms, 1.0)
        readings = [limit.read(x) for limit in self.limits]
        chances = np.array([reading.value for reading in readings]) + self.margins
        return Point(x, self.objective.value(x), readings, np.concatenate([chances, sides / self.units]))

    def reached(self, point: Point) -> None:
        if self.leads and self.run.leading:
            self.run.best = point.x
        self.run.report(point.x, point.f, max(reading.quantile for reading in point.readings))

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.equal, np.abs(values), np.maximum(values, 0))

    def holds(self, point: Point) -> bool:
        excess, count = self.excess(point.values), len(self.limits)
        if any(reading.value > 0 for reading in point.readings):
            return False
        return bool((excess[count:] <= 1e-2 * TOLERANCE).all()) or (
            excess[count:].max() < 1e-3 and not self.run.region.broken(point.x, self.run.differences)
        )

    def chance_rows(self, point: Point, c: int, keys: np.ndarray) -> Linear:
        value, gradient = np.empty(0), np.empty((0, len(self.scale)))
        if len(keys):
            value, gradient = self.limits[c].rows(point.x, point.readings[c], keys)
        rows = Linear(value + self.margins[c], gradient * self.scale, np.full(len(keys), c), keys)
        return rows[np.isfinite(value + gradient.sum(axis=1))]

    def linearised(self, point: Point, active: Linear | None = None) -> Linear:
        """The rows at a point, among them those that were `active` at the last one."""
        count, sides = len(self.limits), np.arange(len(self.sides))
        rows = Linear(
            point.values[count:], self.side_gradients(point.x) / self.units[:, None], count + sides, 0 * sides
        )
        for c, limit in enumerate(self.limits):
            keys = limit.keys(point.readings[c])
            if active is not None:
                keys = np.union1d(keys, active.key[(active.owner == c) & (active.key != OLD)])
            rows += self.chance_rows(point, c, keys)
        return rows
