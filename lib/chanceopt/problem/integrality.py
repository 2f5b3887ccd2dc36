"""Which variables must be whole numbers."""

from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers


def check_integrality(integrality: Any, projection: Any) -> np.ndarray | None:
    """As in scipy.optimize.milp, but only its codes 0 and 1. None if no variable is whole."""
    if integrality is None:
        return None
    codes = np.atleast_1d(as_numbers(integrality, "integrality"))
    if codes.ndim > 1 or not np.isin(codes, (0, 1)).all():
        raise ValueError(
            "integrality: expected 1 for a whole number and 0 otherwise, for all variables or each, "
            f"got {integrality!r}"
        )
    if codes.any() and projection is not None:
        raise ValueError("integrality: cannot be combined with a projection; give that set as constraints")
    return codes.astype(bool) if codes.any() else None


def integer_bounds(lower: np.ndarray, upper: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, drawn in to whole numbers where the variable is one."""
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    if len(empty := np.flatnonzero(low > high)):
        i = empty[0]
        raise ValueError(
            f"bounds: expected a whole number between them, got {lower[i]} and {upper[i]} at index {i}"
        )
    return low, high
