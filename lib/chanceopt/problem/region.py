"""The set X: bounds, linear and nonlinear constraints, and a projection. None depends on the scenario."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, PlainFunction, checked

TOLERANCE = 1e-9  # relative to the size of a constraint's terms


def is_scipy(value: Any, *classes: str) -> bool:
    """isinstance for scipy.optimize, which is slow to import: whoever has such a value has imported it."""
    module = sys.modules.get("scipy.optimize")
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def check_range(lower: np.ndarray, upper: np.ndarray, name: str) -> None:
    bad = np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))
    if len(bad):
        i = bad[0]
        raise ValueError(
            f"{name}: expected lower <= upper, got {lower.flat[i]} and {upper.flat[i]} at index {i}"
        )


def check_bounds(bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    """(lower, upper) as arrays of one shape, or as scalars; None means no bound."""
    if bounds is None:
        bounds = (None, None)
    if is_scipy(bounds, "Bounds"):
        bounds = (bounds.lb, bounds.ub)
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"bounds: expected (lower, upper) or scipy.optimize.Bounds, got {bounds!r}")
    if isinstance(bounds, list) and all(isinstance(side, tuple) and len(side) == 2 for side in bounds):
        raise ValueError(
            f"bounds: expected (lower, upper), got {bounds!r}, which looks like a pair for each variable; "
            "write ([lower_0, lower_1], [upper_0, upper_1])"
        )
    sides = []
    for side, missing in zip(bounds, (-np.inf, np.inf), strict=True):
        if isinstance(side, list | tuple):
            side = [missing if value is None else value for value in side]
        sides.append(np.atleast_1d(as_numbers(missing if side is None else side, "bounds")).astype(float))
    if max(side.ndim for side in sides) > 1 or len({len(side) for side in sides} - {1}) > 1:
        raise ValueError(f"bounds: expected scalars or vectors of one length, got {[s.shape for s in sides]}")
    lower, upper = np.broadcast_arrays(*sides)
    check_range(lower, upper, "bounds")
    return lower, upper


def stretched(values: Any, size: int, name: str) -> np.ndarray:
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if values.shape not in ((1,), (size,)):
        raise ValueError(f"{name}: expected 1 or {size} values, got shape {values.shape}")
    return np.broadcast_to(values, size).copy()


class Region:
    """X for `size` variables. Its constraints are stacked as low <= values(x) <= high."""

    def __init__(
        self, x0: np.ndarray, bounds: Any, projection: Callable | None, constraints: Sequence[tuple[str, Any]]
    ) -> None:
        self.size, self.projection = len(x0), projection
        self.lower, self.upper = (stretched(side, self.size, "bounds, to match x0") for side in bounds)
        self.bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self.start = self.project(x0)
        self.functions = [self.wrap(name, constraint) for name, constraint in constraints]
        pairs = zip(self.functions, constraints, strict=True)
        self.nonlinear = [
            function for function, (_, given) in pairs if not is_scipy(given, "LinearConstraint")
        ]
        self.low, self.high, self.names = np.empty(0), np.empty(0), list[str]()
        for function, (name, constraint) in zip(self.functions, constraints, strict=True):
            low, high = (stretched(side, function.size, name) for side in (constraint.lb, constraint.ub))
            check_range(low, high, name)
            self.low, self.high = np.append(self.low, low), np.append(self.high, high)
            self.names += [f"row {row} of {name}" for row in range(function.size)]

    def wrap(self, name: str, constraint: Any) -> PlainFunction:
        if not is_scipy(constraint, "LinearConstraint"):
            return PlainFunction(name, constraint.fun, constraint.jac, self.start)
        matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else np.asarray(constraint.A)
        if matrix.shape[1] != self.size:
            raise ValueError(f"{name}: expected {self.size} columns in A, to match x0, got {matrix.shape[1]}")
        return PlainFunction(name, lambda x: np.einsum("ij,j", matrix, x), lambda x: matrix, self.start)

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([np.empty(0), *(function.values(x) for function in self.functions)])

    def jacobian(self, x: np.ndarray, differences: Differences, check: Check) -> np.ndarray:
        blocks = [function.jacobian(x, differences, check) for function in self.functions]
        return np.concatenate([np.empty((0, self.size)), *blocks])

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The user's projection alone."""
        assert self.projection is not None
        return checked(self.projection(x.copy()), "projection", x.shape).copy()

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within both the bounds and the projection's set, by Dykstra's algorithm."""
        if self.projection is None:
            return self.clip(x)
        off_set = off_box = np.zeros_like(x)
        for _ in range(1000):
            y = self.projected(x + off_set)
            off_set = x + off_set - y
            previous, x = x, self.clip(y + off_box)
            off_box = y + off_box - x
            settled = not off_box.any() or np.abs(x - previous).max() <= 1e-13 * np.abs(x).max()
            if settled and not np.abs(x - y).max() > 1e-13 * np.abs(x).max():
                break
        return x

    def broken(self, x: np.ndarray, differences: Differences) -> list[str]:
        """The names of the constraints that x violates by more than rounding."""
        values, sizes = self.values(x), np.abs(x) + differences.scale
        excess, names = np.maximum(self.low - values, values - self.high), []
        if not (excess <= 0).all():
            terms = np.abs(self.jacobian(x, differences, lambda: None)) @ sizes
            names = [self.names[i] for i in np.flatnonzero(~(excess <= 0) & ~(excess <= TOLERANCE * terms))]
        if self.projection is not None and not (np.abs(self.projected(x) - x) <= TOLERANCE * sizes).all():
            names.append("the projection's set")
        return names
