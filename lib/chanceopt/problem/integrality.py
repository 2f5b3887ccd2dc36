"""Reads which variables are integer, and tightens their bounds to integers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers
from chanceopt.problem.variables import Variables, where


def check_integrality(integrality: Any, variables: Variables, projection: Any) -> np.ndarray | None:
    """A mask of the integer variables, or None if there are none, from scipy.optimize.milp's codes 0, 1."""
    if integrality is None:
        return None
    codes = np.atleast_1d(
        as_numbers(variables.in_order(integrality, "integrality", default=0), "integrality")
    )
    if codes.ndim > 1 or not np.isin(codes, (0, 1)).all():
        raise ValueError(
            "integrality: expected 1 for a whole number and 0 otherwise, for all variables or each, "
            f"got {integrality!r}"
        )
    variables.check_count(codes, "integrality")
    if not codes.any():
        return None
    if projection is not None:
        raise ValueError("integrality: cannot be combined with a projection; give that set as constraints")
    return codes.astype(bool)


def integer_bounds(
    lower: np.ndarray, upper: np.ndarray, is_integer: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with those of the integer variables rounded inwards."""
    rounded_lower = np.where(is_integer, np.ceil(lower), lower)
    rounded_upper = np.where(is_integer, np.floor(upper), upper)
    empty = np.flatnonzero(rounded_lower > rounded_upper)
    if len(empty):
        i = empty[0]
        raise ValueError(
            f"bounds: expected a whole number between them, got {lower[i]} and {upper[i]} {where(i, names)}"
        )
    return rounded_lower, rounded_upper
