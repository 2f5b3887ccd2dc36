"""Marks the rows in which a design comes nearest to failing, and those in which it is farthest from that.

A design may show few failures, or none, just because a series has missed their clusters. The near failures
show them all the same: they depend on the ranks of g, and not on the luck of the design.
"""

import math
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation import tasks
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.units import Units
from chanceopt.guarantees.failures import Event
from chanceopt.scenarios.rows import Rows

# The near failures are NEAR_FACTOR * epsilon of the rows, and at least MIN_NEAR_ROWS, up to MAX_NEAR_SHARE.
NEAR_FACTOR = 4
MIN_NEAR_ROWS = 200
MAX_NEAR_SHARE = 0.25
# Where they begin is read off a pilot sample, which holds this number of them.
PILOT_NEAR_ROWS = 25
# A member's spread is the distance between these quantiles, 2.6 standard deviations if it is normal.
SPREAD_LEVELS = (0.1, 0.9)
# Of joint members, those within REACH spreads of failing are watched singly too, up to MAX_WATCHED.
REACH = 4
MAX_WATCHED = 64


@dataclass(frozen=True, eq=False)
class Watched:
    """The series of values that are watched for clusters. The first are those of the rates to bound.

    For joint members that is their largest, each in its own spread. A slow member can hide behind quick ones
    for as long as it is low, so single `members` follow.
    """

    event: Event
    units: Units
    members: np.ndarray

    @classmethod
    def of(cls, event: Event, values: np.ndarray) -> "Watched":
        lower, upper = np.quantile(values, SPREAD_LEVELS, axis=0, method="nearest")
        factors = 1 / (upper - lower)
        has_spread = np.isfinite(factors) & (factors > 0)
        units = Units(np.where(has_spread, factors, 1), ~has_spread)
        distances = np.where(has_spread, (event.limit - upper) * factors, np.inf)
        nearest = np.argsort(distances)[:MAX_WATCHED]
        return cls(event, units, nearest[distances[nearest] < REACH])

    def series(self, values: np.ndarray) -> np.ndarray:
        if not self.event.has_joint_members:
            return values
        return np.column_stack([tasks.worst_of(values, self.units), values[:, self.members]])

    def failed(self, values: np.ndarray) -> np.ndarray:
        failed = self.event.failed(values)
        if not self.event.has_joint_members:
            return failed
        return np.hstack([failed, ~(values[:, self.members] <= self.event.limit)])


@dataclass(frozen=True, eq=False)
class Nearness:
    """Marks three kinds of rows, each in a column for each watched series: failing, near and far."""

    watched: Watched
    far_below: np.ndarray
    near_above: np.ndarray

    @classmethod
    def of(cls, evaluator: Evaluator, event: Event, x: np.ndarray, rows: Rows) -> "Nearness":
        share = min(max(NEAR_FACTOR * event.epsilon, MIN_NEAR_ROWS / len(rows)), MAX_NEAR_SHARE)
        pilot = rows.sample(math.ceil(PILOT_NEAR_ROWS / share), np.random.default_rng(0))
        batches = evaluator.map_batches(pilot, tasks.values, event.g, lambda _: (x,))
        values = np.fmin(np.concatenate([batch for _, batch in batches]), np.inf)  # turns NaN into +inf
        with np.errstate(all="ignore"):
            watched = Watched.of(event, values)
            series = watched.series(values)
        return cls(watched, *np.quantile(series, [share, 1 - share], axis=0, method="nearest"))

    @property
    def series_count(self) -> int:
        return len(self.near_above)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        series = self.watched.series(values)
        return np.hstack([self.watched.failed(values), ~(series <= self.near_above), series < self.far_below])
