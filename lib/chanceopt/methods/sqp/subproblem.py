"""The nonlinear programme that a descent solves: minimise f subject to values <= 0, or = 0, within bounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.problem.region import Region

# In its own unit: a constraint that is further from binding gets no plane, until a step breaks it.
REACH = 4.0


@dataclass(frozen=True, eq=False)
class ConstraintValues:
    """A block of constraints at one point."""

    values: np.ndarray  # each at most zero when it holds
    errors: np.ndarray  # their standard errors, as estimates from a sample
    satisfied: bool
    detail: Any = None  # for the block's own use


class Block(Protocol):
    """Some constraints, each in a unit of its own. Keys number them from zero."""

    margins: np.ndarray  # how far below zero a step aims, for each
    equal: np.ndarray  # which of them are equalities
    always_near: bool  # whether they have planes however far they are from binding

    def read(self, x: np.ndarray) -> ConstraintValues: ...

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, wanted: set[int]
    ) -> Linearisations:
        """Those that matter most at x, of the constraints whose value is at least so high, and those of the
        `wanted` keys that exist there. Gradients are with respect to x / scale."""


class Objective(Protocol):
    noise: float

    @property
    def hessian(self) -> Hessian | None:
        """With respect to x / scale, if it is constant and known."""

    def value(self, x: np.ndarray) -> float: ...

    def gradient(self, x: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    f: float
    block_values: Sequence[ConstraintValues]
    values: np.ndarray  # of all blocks
    errors: np.ndarray
    violations: np.ndarray

    @property
    def finite(self) -> bool:
        return math.isfinite(self.f) and bool(self.values.max() < np.inf)

    @property
    def satisfied(self) -> bool:
        return all(block_value.satisfied for block_value in self.block_values)


class Subproblem:
    """Steps and gradients are in x / scale. `report` is told of each accepted point."""

    def __init__(
        self,
        objective: Objective,
        blocks: Sequence[Block],
        region: Region,
        scale: np.ndarray,
        report: Callable[[Point], None],
        check: Callable[[], None],
    ) -> None:
        self.objective, self.blocks, self.region, self.scale = objective, blocks, region, scale
        self.report, self.check = report, check
        sizes = [len(block.margins) for block in blocks]
        self.offsets = np.cumsum([0, *sizes])  # the number of each block's first constraint
        self.margins = np.concatenate([block.margins for block in blocks])
        self.equal = np.concatenate([block.equal for block in blocks])
        self.may_be_far = np.repeat([not block.always_near for block in blocks], sizes)
        self.ranges = list(pairwise(key_of(self.offsets).tolist()))  # of each block's keys
        self.unviolated = np.where(self.equal, -np.inf, 0)  # a lower value violates no more than this one

    def at(self, x: np.ndarray) -> Point:
        block_values = [block.read(x) for block in self.blocks]
        values = np.concatenate([block_value.values for block_value in block_values])
        errors = np.concatenate([block_value.errors for block_value in block_values])
        return Point(x, self.objective.value(x), block_values, values, errors, self.violations(values))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.objective.gradient(x) * self.scale

    def violations(self, values: np.ndarray) -> np.ndarray:
        return np.abs(np.maximum(values, self.unviolated))

    def linearisations(self, point: Point, wanted: Sequence[int] = ()) -> Linearisations:
        """The planes at a point, among them the `wanted` ones. Any that is not finite is left out."""
        least, values, gradients, keys = (
            min(point.values[self.may_be_far].max(initial=-np.inf), 0) - REACH,
            [],
            [],
            [],
        )
        for block, block_value, (first, end) in zip(
            self.blocks, point.block_values, self.ranges, strict=True
        ):
            own = block.linearisations(
                point.x, block_value, least, {key - first for key in wanted if first <= key < end}
            )
            values.append(own.value)
            gradients.append(own.gradient)
            keys.append(own.key + first)
        linearisations = Linearisations(
            np.concatenate(values), matrices.stacked(gradients, len(self.scale)), np.concatenate(keys)
        )
        return linearisations[np.isfinite(linearisations.value + linearisations.reach)]
