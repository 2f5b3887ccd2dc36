"""The set X: bounds, linear and nonlinear constraints, and a projection. None depends on the scenario."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import DOUBLE, Differences
from chanceopt.evaluation.functions import Check, PlainFunction, checked
from chanceopt.evaluation.workers import never
from chanceopt.problem.bounds import check_range, is_scipy
from chanceopt.problem.integrality import integer_bounds

TOLERANCE = 1e-9  # relative to the size of a constraint's terms
SWEEPS, SETTLED = 1000, 1e-13  # Dykstra's algorithm ends after so many, or at this relative change


def product(matrix: Any, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, but not by BLAS, whose rounding depends on its threads."""
    return np.einsum("ij,j", matrix, vector) if isinstance(matrix, np.ndarray) else matrix @ vector


def stretched(values: Any, size: int, name: str) -> np.ndarray:
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if values.shape not in ((1,), (size,)):
        raise ValueError(f"{name}: expected 1 or {size} values, got shape {values.shape}")
    return np.broadcast_to(values, size).copy()


class Region:
    """X around a start. Its constraints are stacked as low <= values(x) <= high, the linear ones first."""

    def __init__(
        self,
        x0: np.ndarray,
        bounds: Any,
        projection: Callable | None,
        constraints: Sequence[tuple[str, Any]],
        integrality: Any = None,
    ) -> None:
        self.size, self.projection = len(x0), projection
        self.lower, self.upper = (stretched(side, self.size, "bounds, to match x0") for side in bounds)
        self.integer = np.broadcast_to(False if integrality is None else integrality, self.size)
        self.lower, self.upper = integer_bounds(self.lower, self.upper, self.integer)
        self.bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self.start = self.rounded(self.project(x0))
        if not np.isfinite(self.start).all():
            raise ValueError(f"projection: expected finite numbers at the start, got {self.start}")
        linear = [(name, given) for name, given in constraints if is_scipy(given, "LinearConstraint")]
        others = [(name, given) for name, given in constraints if not is_scipy(given, "LinearConstraint")]
        self.matrices = [self.matrix_of(name, given.A) for name, given in linear]
        self.nonlinear = [PlainFunction(name, given.fun, given.jac, self.start) for name, given in others]
        counts = [matrix.shape[0] for matrix in self.matrices] + [each.size for each in self.nonlinear]
        self.low, self.high, self.names = np.empty(0), np.empty(0), list[str]()
        for count, (name, given) in zip(counts, linear + others, strict=True):
            low, high = (stretched(side, count, name) for side in (given.lb, given.ub))
            check_range(low, high, name)
            self.low, self.high = np.append(self.low, low), np.append(self.high, high)
            self.names += [f"row {row} of {name}" for row in range(count)]

    def matrix_of(self, name: str, given: Any) -> Any:
        """As floats; a sparse matrix stays sparse."""
        matrix = (
            sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, dtype=float)
        )
        if matrix.shape[1] != self.size:
            raise ValueError(f"{name}: expected {self.size} columns in A, to match x0, got {matrix.shape[1]}")
        if not np.isfinite(product(matrix, self.start)).all():
            raise ValueError(f"{name}: expected finite numbers in A")
        return matrix

    @cached_property
    def linear_rows(self) -> sparse.csr_array:
        """The matrices of all linear constraints, stacked."""
        if not self.matrices:
            return sparse.csr_array((0, self.size))
        return sparse.vstack([sparse.csr_array(matrix) for matrix in self.matrices], format="csr")

    def differences(self, scale: np.ndarray | None = None, precision: float = DOUBLE) -> Differences:
        """Without a `scale`, each variable has the size of its start, or else of its bounds."""
        if scale is None:
            width = self.upper - self.lower
            boxed = np.isfinite(width) & (width > 0)
            scale = np.where(self.start != 0, np.abs(self.start), np.where(boxed, width, 1.0))
        return Differences(self.lower, self.upper, scale, precision)

    def values(self, x: np.ndarray) -> np.ndarray:
        linear = [product(matrix, x) for matrix in self.matrices]
        return np.concatenate([np.empty(0), *linear, *(function.values(x) for function in self.nonlinear)])

    def jacobians(self, x: np.ndarray, differences: Sequence[Differences], check: Check) -> list[Any]:
        """A block, dense or sparse, for each constraint. Each nonlinear one has its own `differences`."""
        pairs = zip(self.nonlinear, differences, strict=True)
        return [*self.matrices, *(function.jacobian(x, own, check) for function, own in pairs)]

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """With whole numbers where they must be."""
        return np.where(self.integer, np.round(x) + 0.0, x)  # the sum turns -0 into 0

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The user's projection alone."""
        assert self.projection is not None
        return checked(self.projection(x.copy()), "projection", x.shape).copy()

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within both the bounds and the projection's set, by Dykstra's algorithm."""
        if self.projection is None:
            return self.clip(x)
        off_set = off_box = np.zeros_like(x)
        for _ in range(SWEEPS):
            y = self.projected(x + off_set)
            off_set = x + off_set - y
            previous, x = x, self.clip(y + off_box)
            off_box = y + off_box - x
            settled = not off_box.any() or np.abs(x - previous).max() <= SETTLED * np.abs(x).max()
            if settled and not np.abs(x - y).max() > SETTLED * np.abs(x).max():
                break
        return x

    def broken(self, x: np.ndarray, scale: np.ndarray | None = None) -> list[str]:
        """The names of the constraints that x violates by more than rounding."""
        scale = self.differences(scale).scale
        values, sizes = self.values(x), np.abs(x) + scale
        excess, names = np.maximum(self.low - values, values - self.high), []
        if not (excess <= 0).all():
            differences = [self.differences(scale, function.precision) for function in self.nonlinear]
            blocks = self.jacobians(x, differences, never)
            terms = np.concatenate([product(abs(block), sizes) for block in blocks])
            names = [self.names[i] for i in np.flatnonzero(~(excess <= 0) & ~(excess <= TOLERANCE * terms))]
        if self.projection is not None and not (np.abs(self.projected(x) - x) <= TOLERANCE * sizes).all():
            names.append("the projection's set")
        return names + ["integrality"] * bool((self.rounded(x) != x).any())
