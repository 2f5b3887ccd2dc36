"""The nonlinear programme that a descent solves: minimise f subject to values <= 0, or = 0, within bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from chanceopt.methods.auto.sqp import matrices
from chanceopt.methods.auto.sqp.curvature import Hessian
from chanceopt.methods.auto.sqp.matrices import Matrix
from chanceopt.methods.auto.sqp.planes import Planes, key_of, split_key
from chanceopt.problem.region import Region

# In its own unit: a constraint that is further from binding gets no plane, until a step breaks it.
REACH = 4.0
NO_KEYS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Reading:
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

    def read(self, x: np.ndarray) -> Reading: ...

    def keys(self, reading: Reading) -> np.ndarray:
        """The planes that matter most at a point."""

    def planes(self, x: np.ndarray, reading: Reading, keys: np.ndarray) -> Planes:
        """Those of them that exist at x, with gradients with respect to x / scale."""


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
    readings: Sequence[Reading]
    values: np.ndarray  # of all blocks

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.f) and (self.values < np.inf).all())

    @property
    def satisfied(self) -> bool:
        return all(reading.satisfied for reading in self.readings)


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
        self.firsts = np.cumsum([0, *sizes])  # the number of each block's first constraint
        self.margins = np.concatenate([block.margins for block in blocks])
        self.equal = np.concatenate([block.equal for block in blocks])
        self.always_near = np.repeat([block.always_near for block in blocks], sizes)

    def at(self, x: np.ndarray) -> Point:
        readings = [block.read(x) for block in self.blocks]
        values = np.concatenate([reading.values for reading in readings])
        return Point(x, self.objective.value(x), readings, values)

    def slope(self, x: np.ndarray) -> np.ndarray:
        return self.objective.gradient(x) * self.scale

    def violations(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.equal, np.abs(values), np.maximum(values, 0))

    def planes(self, point: Point, wanted: np.ndarray = NO_KEYS) -> Planes:
        """The planes at a point, among them the `wanted` ones. Any that is not finite is left out."""
        nearest = min(point.values[~self.always_near].max(), 0)
        near = self.always_near | (point.values >= nearest - REACH)
        offsets, found = key_of(self.firsts), []
        wanted = np.sort(wanted)
        ends = np.searchsorted(wanted, offsets)
        for i, (block, reading) in enumerate(zip(self.blocks, point.readings, strict=True)):
            keys = block.keys(reading)
            keys = keys[near[self.firsts[i] + split_key(keys)[0]]]
            if ends[i] < ends[i + 1] and not block.always_near:
                keys = np.array(
                    sorted({*keys.tolist(), *(wanted[ends[i] : ends[i + 1]] - offsets[i]).tolist()})
                )
            if len(keys):
                found.append((block.planes(point.x, reading, keys), offsets[i]))
        gradient: Matrix = matrices.stacked([planes.gradient for planes, _ in found], len(self.scale))
        value = np.concatenate([np.empty(0), *(planes.value for planes, _ in found)])
        key = np.concatenate([NO_KEYS, *(planes.key + offset for planes, offset in found)])
        return Planes(value, gradient, key)[np.isfinite(value + gradient.sum(axis=1))]
