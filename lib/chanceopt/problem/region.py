"""The set X: bounds, linear and nonlinear constraints, and a projection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import FLOAT64_PRECISION, Differences
from chanceopt.evaluation.functions import Check, PlainFunction, checked
from chanceopt.evaluation.workers import never
from chanceopt.problem.bounds import check_range, is_scipy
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


def broadcast_to_size(values: Any, size: int, name: str) -> np.ndarray:
    """A new vector of `size` floats, from one value or from that many."""
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if values.shape not in ((1,), (size,)):
        raise ValueError(f"{name}: expected 1 or {size} values, got shape {values.shape}")
    return np.broadcast_to(values, size).copy()


def check_matrix(given: Any, name: str, start: np.ndarray) -> Any:
    """The A of a linear constraint, as floats. A sparse matrix stays sparse."""
    matrix = (
        sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, dtype=float)
    )
    if matrix.shape[1] != len(start):
        raise ValueError(f"{name}: expected {len(start)} columns in A, to match x0, got {matrix.shape[1]}")
    if not np.isfinite(matvec(matrix, start)).all():
        raise ValueError(f"{name}: expected finite numbers in A")
    return matrix


def stack_limits(
    constraints: Sequence[tuple[str, Any]], row_counts: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The lower limit, the upper limit and the name of every row of these constraints."""
    all_low = np.empty(0)
    all_high = np.empty(0)
    names = []
    for count, (name, given) in zip(row_counts, constraints, strict=True):
        low = broadcast_to_size(given.lb, count, name)
        high = broadcast_to_size(given.ub, count, name)
        check_range(low, high, name)
        all_low = np.append(all_low, low)
        all_high = np.append(all_high, high)
        names += [f"row {row} of {name}" for row in range(count)]
    return all_low, all_high, names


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

    @classmethod
    def of(
        cls,
        x0: np.ndarray,
        bounds: Any,
        projection: Callable | None = None,
        constraints: Sequence[tuple[str, Any]] = (),
        integrality: Any = None,
    ) -> "Region":
        """From the user's arguments. The `constraints` are SciPy's, each with its name."""
        lower, upper = (broadcast_to_size(side, len(x0), "bounds, to match x0") for side in bounds)
        integer = np.broadcast_to(False if integrality is None else integrality, len(x0))
        region = cls(x0, *integer_bounds(lower, upper, integer), integer, projection).starting_at(x0)
        start = region.start
        if not np.isfinite(start).all():
            raise ValueError(f"projection: expected finite numbers at the start, got {start}")

        linear = [(name, given) for name, given in constraints if is_scipy(given, "LinearConstraint")]
        nonlinear = [(name, given) for name, given in constraints if not is_scipy(given, "LinearConstraint")]
        matrices = tuple(check_matrix(given.A, name, start) for name, given in linear)
        functions = tuple(PlainFunction.of(name, given.fun, given.jac, start) for name, given in nonlinear)
        row_counts = [matrix.shape[0] for matrix in matrices]
        row_counts += [function.size for function in functions]
        low, high, names = stack_limits(linear + nonlinear, row_counts)
        return replace(region, matrices=matrices, nonlinear=functions, low=low, high=high, names=tuple(names))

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
        return replace(
            self,
            nonlinear=(*self.nonlinear, function),
            low=np.append(self.low, -np.inf),
            high=np.append(self.high, 0.0),
            names=(*self.names, f"row 0 of {function.name}"),
        )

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
