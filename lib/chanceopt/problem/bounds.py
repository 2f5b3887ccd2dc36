"""Bounds, in the spellings that users have for them."""

import sys
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers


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
