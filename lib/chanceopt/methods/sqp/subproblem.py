"""The nonlinear programme that a descent solves:

    minimise f(x)  subject to  values(x) <= 0, or = 0 where `equal`,

with x within the region's bounds and the set of its projection, if it has one. The constraints come in
blocks. Steps and gradients are in the scaled variables x / scale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.methods.sqp.kinks import Kinks
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.problem.region import Region

# A constraint with value < min(highest value, 0) - NEAR_ACTIVE_RANGE, in its own unit, is too far from
# binding to be linearised, until a step violates it.
NEAR_ACTIVE_RANGE = 4.0
# So is one that holds, and is not among the max(LEAST_NEAREST, NEAREST_PER_VARIABLE * n) highest: twice as
# many as can bind at a vertex.
LEAST_NEAREST = 150
NEAREST_PER_VARIABLE = 2


@dataclass(frozen=True, eq=False)
class ConstraintValues:
    """A block of constraints at one point."""

    values: np.ndarray
    errors: np.ndarray  # their standard errors, where they are estimates from a sample, or else zero
    satisfied: bool  # whether all of them hold, to the block's own tolerance
    detail: Any = None  # for the block's own use


class Block(Protocol):
    """Some constraints, each in a unit of its own. In the block's keys they are numbered from zero."""

    margins: np.ndarray  # a step aims at values <= -margins
    equal: np.ndarray  # which of them are equalities
    always_linearised: bool  # whether they are linearised however far they are from binding

    def read(self, x: np.ndarray) -> ConstraintValues: ...

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        """At x, where `read` gave `block_value`. Gradients are with respect to x / scale.

        They are those of the highest pieces of each constraint with value >= least, and of the
        `likely_active` keys that exist at x.
        """


class Objective(Protocol):
    noise: float  # the size of the numerical error in a value

    @property
    def hessian(self) -> Hessian | None:
        """With respect to x / scale, if it is constant and known."""

    def value(self, x: np.ndarray) -> float: ...

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """With respect to x itself."""


@dataclass(frozen=True, eq=False)
class Point:
    """The objective and the constraints at x. The last three arrays run over all blocks."""

    x: np.ndarray
    f: float
    block_values: Sequence[ConstraintValues]
    values: np.ndarray
    errors: np.ndarray
    violations: np.ndarray

    @property
    def finite(self) -> bool:
        """A constraint may have the value -inf."""
        return math.isfinite(self.f) and bool(self.values.max(initial=0) < np.inf)

    @property
    def satisfied(self) -> bool:
        return all(block_value.satisfied for block_value in self.block_values)


class Subproblem:
    """`report` is told of each accepted point. `check` is called often, and may raise to stop the descent."""

    def __init__(
        self,
        name: str,
        objective: Objective,
        blocks: Sequence[Block],
        region: Region,
        scale: np.ndarray,
        report: Callable[[Point], None],
        check: Callable[[], None],
    ) -> None:
        self.name = name  # for the log
        self.objective = objective
        self.blocks = blocks
        self.region = region
        self.scale = scale
        self.report = report
        self.check = check
        sizes = [len(block.margins) for block in blocks]
        self.offsets = np.cumsum([0, *sizes])  # the index of each block's first constraint, then the total
        self.key_ranges = list(pairwise(key_of(self.offsets).tolist()))
        self.margins = np.concatenate([block.margins for block in blocks])
        self.equal = np.concatenate([block.equal for block in blocks])
        self.may_be_far = np.repeat([not block.always_linearised for block in blocks], sizes)
        self.value_floors = np.where(self.equal, -np.inf, 0)

    def at(self, x: np.ndarray) -> Point:
        block_values = [block.read(x) for block in self.blocks]
        values = np.concatenate([block_value.values for block_value in block_values])
        errors = np.concatenate([block_value.errors for block_value in block_values])
        return Point(x, self.objective.value(x), block_values, values, errors, self.violations(values))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Of the objective, with respect to x / scale."""
        return self.objective.gradient(x) * self.scale

    def violations(self, values: np.ndarray) -> np.ndarray:
        """max(value, 0) for an inequality, and |value| for an equality."""
        return np.abs(np.maximum(values, self.value_floors))

    def least_near_value(self, point: Point) -> float:
        values = point.values[self.may_be_far]
        least = min(values.max(initial=-np.inf), 0) - NEAR_ACTIVE_RANGE
        count = max(LEAST_NEAREST, NEAREST_PER_VARIABLE * len(self.scale))
        if len(values) <= count:
            return least
        return max(least, min(np.partition(values, -count)[-count], 0))

    def linearisations(self, point: Point, likely_active: Sequence[int] = ()) -> Linearisations:
        """The finite ones, of the constraints that are near binding and of the `likely_active` keys."""
        least = self.least_near_value(point)
        values = []
        gradients = []
        keys = []
        kinks: dict[int, Kinks] = {}
        for block, block_value, key_range in zip(
            self.blocks, point.block_values, self.key_ranges, strict=True
        ):
            first_key, end_key = key_range
            in_block = {key - first_key for key in likely_active if first_key <= key < end_key}
            rows = block.linearisations(point.x, block_value, least, in_block)
            values.append(rows.value)
            gradients.append(rows.gradient)
            keys.append(rows.key + first_key)
            kinks |= {key + first_key: each for key, each in rows.kinks.items()}
        jacobian = matrices.stacked(gradients, len(self.scale))
        rows = Linearisations(np.concatenate(values), jacobian, np.concatenate(keys), kinks)
        return rows[np.isfinite(rows.value + rows.l1_norms)]
