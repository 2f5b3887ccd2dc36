"""The scenarios' probabilities, up to a factor."""

from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers


def check_weights(weights: Any, scenarios: Any, size: int) -> np.ndarray | None:
    """A copy as floats. A Series is matched to the rows of a table by its labels."""
    if weights is None:
        return None
    if (
        hasattr(weights, "reindex")
        and hasattr(scenarios, "iloc")
        and not weights.index.equals(scenarios.index)
    ):
        if not (weights.index.is_unique and scenarios.index.isin(weights.index).all()):
            raise ValueError(
                "weights: expected the labels of the scenarios' rows, got others; pass weights.to_numpy()"
            )
        weights = weights.reindex(scenarios.index)
    found = as_numbers(weights, "weights").astype(float)
    if found.shape != (size,):
        raise ValueError(f"weights: expected shape ({size},), one for each scenario, got {found.shape}")
    if len(bad := np.flatnonzero(~((found >= 0) & (found < np.inf)))):
        raise ValueError(
            f"weights: expected finite numbers, not negative, got {found[bad[0]]} in row {bad[0]}"
        )
    if not found.any():
        raise ValueError("weights: expected at least one above zero, got only zeros")
    return found
