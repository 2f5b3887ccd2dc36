"""The set X: bounds, linear and nonlinear constraints, and a projection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import FLOAT64_PRECISION, Differences
from chanceopt.evaluation.functions import Check, PlainFunction, checked
from chanceopt.evaluation.workers import never
from chanceopt.layout import broadcast
from chanceopt.problem.integrality import integer_bounds

# A constraint holds if its violation <= TOLERANCE * |jacobian| @ (|x| + scale), the size of its terms.
TOLERANCE = 1e-9
# The counts of variables to round up that `roundings` tries, from 1 upwards; as many are tried from the top.
ROUNDINGS_FROM_AN_END = 12
# Dykstra's algorithm ends when its iterates agree to DYKSTRA_TOLERANCE * max |x|, or at the iteration limit.
DYKSTRA_TOLERANCE = 1e-13
MAX_DYKSTRA_ITERATIONS = 1000


def matvec(matrix: Any, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, but not by BLAS, whose rounding depends on its threads."""
    return np.einsum("ij,j", matrix, vector) if isinstance(matrix, np.ndarray) else matrix @ vector


class Rule(NamedTuple):
    """A deterministic constraint, low <= body(x) <= high."""

    body: Any  # a matrix, dense or sparse, or a PlainFunction
    low: np.ndarray
    high: np.ndarray
    names: Sequence[str]  # of its rows


@dataclass(frozen=True, eq=False)
class Region:
    """The set X, with a `start` that is within the bounds and the projection's set, and rounded.

    The bounds are lower <= x <= upper. The constraints are stacked as low <= values(x) <= high, the linear
    ones first.
    """

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray  # whether each variable must be a whole number
    projection: Callable | None = None
    matrices: tuple[Any, ...] = ()  # of the linear constraints, dense or sparse
    nonlinear: tuple[PlainFunction, ...] = ()
    low: np.ndarray = field(default_factory=lambda: np.empty(0))
    high: np.ndarray = field(default_factory=lambda: np.empty(0))
    names: tuple[str, ...] = ()  # of the rows
    variables: Sequence[str] = ()  # their names, if the user gave any

    @classmethod
    def of(
        cls,
        x0: np.ndarray,
        bounds: Any,
        projection: Callable | None = None,
        variables: Sequence[str] = (),
        integrality: Any = None,
    ) -> "Region":
        """Without constraints as yet."""
        lower, upper = (broadcast(side, x0.shape, "bounds, to match x0") for side in bounds)
        integer = np.broadcast_to(False if integrality is None else integrality, len(x0))
        lower, upper = integer_bounds(lower, upper, integer, variables)
        region = cls(x0, lower, upper, integer, projection, variables=variables).starting_at(x0)
        if not np.isfinite(region.start).all():
            raise ValueError(f"projection: expected finite numbers at the start, got {region.start}")
        return region

    def with_rules(self, rules: Sequence[Rule]) -> "Region":
        """With their rows last. So linear ones must come before any others."""
        bodies = [rule.body for rule in rules]
        return replace(
            self,
            matrices=(*self.matrices, *(body for body in bodies if not isinstance(body, PlainFunction))),
            nonlinear=(*self.nonlinear, *(body for body in bodies if isinstance(body, PlainFunction))),
            low=np.concatenate([self.low, *(rule.low for rule in rules)]),
            high=np.concatenate([self.high, *(rule.high for rule in rules)]),
            names=(*self.names, *(name for rule in rules for name in rule.names)),
        )

    def variable_name(self, i: int) -> str:
        return self.variables[i] if i < len(self.variables) else f"x[{i}]"

    @property
    def size(self) -> int:
        return len(self.start)

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @cached_property
    def linear_rows(self) -> sparse.csr_array:
        """The matrices of all linear constraints, stacked."""
        if not self.matrices:
            return sparse.csr_array((0, self.size))
        return sparse.vstack([sparse.csr_array(matrix) for matrix in self.matrices], format="csr")

    def starting_at(self, x: np.ndarray) -> "Region":
        return replace(self, start=self.rounded(self.project(x)))

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Region":
        return replace(self, lower=lower, upper=upper)

    def with_constraint(self, function: PlainFunction) -> "Region":
        """With one more row, function(x) <= 0."""
        return self.with_rules([Rule(function, np.array([-np.inf]), np.zeros(1), [function.name])])

    def differences(
        self, scale: np.ndarray | None = None, precision: float = FLOAT64_PRECISION
    ) -> Differences:
        """Finite differences in the bounds. The default scale is |start|, else upper - lower, else 1."""
        if scale is None:
            width = self.upper - self.lower
            has_width = np.isfinite(width) & (width > 0)
            scale_at_zero = np.where(has_width, width, 1.0)
            scale = np.where(self.start != 0, np.abs(self.start), scale_at_zero)
        return Differences(self.lower, self.upper, scale, precision)

    def values(self, x: np.ndarray) -> np.ndarray:
        linear = [matvec(matrix, x) for matrix in self.matrices]
        nonlinear = [function.values(x) for function in self.nonlinear]
        return np.concatenate([np.empty(0), *linear, *nonlinear])

    def jacobians(self, x: np.ndarray, differences: Sequence[Differences], check: Check) -> list[Any]:
        """A block, dense or sparse, for each constraint. Each nonlinear one has its own `differences`."""
        pairs = zip(self.nonlinear, differences, strict=True)
        nonlinear = [function.jacobian(x, scheme, check) for function, scheme in pairs]
        return [*self.matrices, *nonlinear]

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """x with its integer variables rounded."""
        return np.where(self.integer, np.round(x) + 0.0, x)  # the sum turns -0 into 0

    def roundings(self, x: np.ndarray) -> list[np.ndarray]:
        """With the j largest fractions rounded up and the others down, for some j from none to all."""
        fractions = np.where(self.integer, x - np.floor(x), 0)
        largest_first = np.argsort(-fractions, kind="stable")[: np.count_nonzero(fractions)]
        total = len(largest_first)
        if not total:
            return []
        from_either_end = np.geomspace(1, total, ROUNDINGS_FROM_AN_END).round().astype(int)
        keeps_sum = round(fractions.sum())
        nearest = np.count_nonzero(fractions > 0.5)
        counts = [nearest, keeps_sum, 0, total, *from_either_end, *(total - from_either_end)]
        designs = []
        for count in dict.fromkeys(counts):
            design = np.where(self.integer, np.floor(x), x)
            design[largest_first[:count]] += 1
            designs.append(design)
        return designs

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The user's projection alone."""
        assert self.projection is not None
        return checked(self.projection(x.copy()), "projection", x.shape).copy()

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within both the bounds and the projection's set, by Dykstra's algorithm."""
        if self.projection is None:
            return self.clip(x)
        set_correction = box_correction = np.zeros_like(x)
        for _ in range(MAX_DYKSTRA_ITERATIONS):
            previous = x
            in_set = self.projected(x + set_correction)
            set_correction = x + set_correction - in_set
            x = self.clip(in_set + box_correction)
            box_correction = in_set + box_correction - x
            tolerance = DYKSTRA_TOLERANCE * np.abs(x).max()
            stationary = not box_correction.any() or np.abs(x - previous).max() <= tolerance
            if stationary and not np.abs(x - in_set).max() > tolerance:
                break
        return x

    def violated(self, x: np.ndarray, scale: np.ndarray | None = None) -> dict[str, float]:
        """By how much x violates each constraint that it violates by more than rounding, under its name."""
        scale = self.differences(scale).scale
        magnitudes = np.abs(x) + scale
        amounts = self.violated_rows(x, scale, magnitudes)
        if self.projection is not None:
            distance = np.abs(self.projected(x) - x)
            if not (distance <= TOLERANCE * magnitudes).all():
                amounts["the projection's set"] = float(distance.max())
        if (self.rounded(x) != x).any():
            amounts["integrality"] = float(np.abs(self.rounded(x) - x).max())
        return amounts

    def violated_rows(self, x: np.ndarray, scale: np.ndarray, magnitudes: np.ndarray) -> dict[str, float]:
        """The rows of `values` that are NaN, or outside their limits by more than the tolerance."""
        values = self.values(x)
        violation = np.maximum(self.low - values, values - self.high)
        holds = violation <= 0
        if holds.all():
            return {}
        differences = [self.differences(scale, function.precision) for function in self.nonlinear]
        blocks = self.jacobians(x, differences, never)
        term_sizes = np.concatenate([matvec(abs(block), magnitudes) for block in blocks])
        within_tolerance = violation <= TOLERANCE * term_sizes
        return {self.names[i]: float(violation[i]) for i in np.flatnonzero(~holds & ~within_tolerance)}
