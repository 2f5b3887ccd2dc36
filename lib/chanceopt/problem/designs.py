"""Reads a start or a design: a vector, a Series, a dict, or the result of an earlier solve."""

from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers
from chanceopt.problem.variables import Variables, where
from chanceopt.results.result import Result
from chanceopt.scenarios.labels import is_reordering


def design_vector(x: Any, variables: Variables, name: str, default: float | None) -> np.ndarray:
    """The argument `name` as a new vector of floats. Without a `default`, no block may be left out."""
    if isinstance(x, Result):
        x = design_in(x, variables)
    if hasattr(x, "failure_rates"):
        raise TypeError(f"{name}: expected a design, got a {type(x).__name__}; pass its attribute x")
    x = variables.copy().in_order(x, name, default)  # a copy, which records the labels of x
    design = np.atleast_1d(as_numbers(x, name)).astype(float)
    if design.ndim != 1 or not len(design):
        raise ValueError(
            f"{name}: expected a vector with an entry for each variable, got shape {design.shape}"
        )
    if variables.size not in (None, len(design)):
        raise ValueError(f"{name}: expected {variables.size} values, one a variable, got {len(design)}")
    if not np.isfinite(design).all():
        i = np.flatnonzero(~np.isfinite(design))[0]
        raise ValueError(f"{name}: expected finite numbers, got {design[i]} {where(i, variables.names)}")
    return design


def design_in(result: Result, variables: Variables) -> Any:
    """By name, where both the result and the problem have names to go by."""
    if variables.layout is not None and result._blocks:
        keys = {str(key): key for key in variables.layout.shapes}
        return {keys.get(name, name): result[name] for name in result._blocks}
    if variables.names is not None and is_reordering(result.variables, variables.names):
        return dict(zip(result.variables, result.x, strict=True))
    return result.x
