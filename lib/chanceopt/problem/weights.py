"""Checks the scenarios' weights, which are their probabilities up to a factor, or likelihood ratios."""

from typing import Any

import numpy as np

from chanceopt.arguments import allowed_weight, as_numbers
from chanceopt.scenarios.rows import Rows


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


def check_likelihood_ratios(weights: np.ndarray | None) -> None:
    if weights is None:
        raise ValueError("normalize: False needs weights, the likelihood ratio of each scenario")
    with np.errstate(over="ignore"):
        total = weights.sum()
    if total == np.inf:
        raise ValueError(
            "weights: expected likelihood ratios, whose mean is about 1, but their sum overflows"
        )


def check_tail(name: str, share: float, rows: Rows) -> None:
    """Refuse likelihood ratios that all fit in a tail of probability `share`: it has no quantile then."""
    if not rows.normalized and rows.total_probability <= allowed_weight(share, 1):
        raise ValueError(
            f"weights: with normalize=False, all scenarios together have the probability "
            f"{rows.total_probability:.3g}, so they cannot show where the worst {share:g} of {name} begins. "
            "Draw them nearer to the true distribution, and check that each weight is the true density over "
            "the one drawn from, not divided by S."
        )


def align_weights(weights: Any, index: Any) -> Any:
    """A Series of weights, in the order of the scenarios' `index`."""
    if weights.index.equals(index):
        return weights
    if not (weights.index.is_unique and index.isin(weights.index).all()):
        raise ValueError(
            "weights: expected the labels of the scenarios' rows, got others; pass weights.to_numpy()"
        )
    return weights.reindex(index)
