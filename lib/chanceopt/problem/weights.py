"""Checks the scenarios' weights, which are their probabilities up to a factor."""

from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers


def check_weights(weights: Any, scenarios: Any, size: int) -> np.ndarray | None:
    """A copy as floats. A Series is matched to the rows of a table by its labels."""
    if weights is None:
        return None
    if hasattr(weights, "reindex") and hasattr(scenarios, "iloc"):
        weights = align_weights(weights, scenarios.index)
    array = as_numbers(weights, "weights").astype(float)
    if array.shape != (size,):
        raise ValueError(f"weights: expected shape ({size},), one for each scenario, got {array.shape}")
    valid = (array >= 0) & (array < np.inf)
    if not valid.all():
        row = np.flatnonzero(~valid)[0]
        raise ValueError(f"weights: expected finite numbers, not negative, got {array[row]} in row {row}")
    if not array.any():
        raise ValueError("weights: expected at least one above zero, got only zeros")
    return array


def align_weights(weights: Any, index: Any) -> Any:
    """A Series of weights, in the order of the scenarios' `index`."""
    if weights.index.equals(index):
        return weights
    if not (weights.index.is_unique and index.isin(weights.index).all()):
        raise ValueError(
            "weights: expected the labels of the scenarios' rows, got others; pass weights.to_numpy()"
        )
    return weights.reindex(index)
