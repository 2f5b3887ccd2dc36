"""Checks the scenarios' weights, which are their probabilities up to a factor, or likelihood ratios."""

import math
from typing import Any

import numpy as np

from chanceopt.arguments import allowed_weight, as_numbers
from chanceopt.scenarios.rows import Rows

# Few weights carry a sum if its effective size is below MIN_EFFECTIVE_SHARE * S. Survey weights keep more:
# lognormal(0, 1.5) ones keep exp(-1.5^2), or 11%.
MIN_EFFECTIVE_SHARE = 0.02
# But this effective size is enough for any S: the sum is then known to 1 / sqrt(300), or 6%.
AMPLE_EFFECTIVE_SIZE = 300
# And this one is not, unless it is a tenth of S: a small sample overstates its effective size.
SCANT_EFFECTIVE_SIZE = 30
SCANT_EFFECTIVE_SHARE = 0.1
SUM_TOLERANCE = 1e-6  # within which weights were scaled to a sum, even in single precision
ROUNDED_SUM_TOLERANCE = 1e-2  # the same for rounded probabilities
MEAN_ERRORS = 6  # weights whose mean is this many standard errors above 1 are no likelihood ratios
MAX_TABLE_SIZE = 1000  # most tables of cases are shorter, and most samples for a rare event longer
MAX_DRAWN_CORRELATION = 0.2  # of consecutive log weights, in random draws: six standard errors at that size


def effective_size(weights: np.ndarray) -> float:
    """(sum w)^2 / sum w^2: so many equal weights would give their sum the same relative error."""
    relative = weights / weights.max()  # whose squares cannot overflow
    return float(relative.sum() ** 2 / (relative**2).sum())


def are_few(weights: np.ndarray) -> bool:
    """Whether few of the weights carry their sum."""
    scant = min(SCANT_EFFECTIVE_SHARE * len(weights), SCANT_EFFECTIVE_SIZE)
    return effective_size(weights) < np.clip(MIN_EFFECTIVE_SHARE * len(weights), scant, AMPLE_EFFECTIVE_SIZE)


def has_sum(weights: np.ndarray, total: float, tolerance: float = SUM_TOLERANCE) -> bool:
    with np.errstate(over="ignore"):
        return math.isclose(weights.sum(), total, rel_tol=tolerance)


def are_exact(weights: np.ndarray) -> bool:
    """Whether these are counts or a table of probabilities, whose sum has no sampling error.

    A table has two of three marks: it is short, it sums to 1 or 100, and its weights have a pattern. Those of
    random draws nearly all differ, and follow each other in no order.
    """
    if (weights == np.floor(weights)).all() and weights.max() < 2**53:  # all larger floats are whole
        return True
    is_short = len(weights) < MAX_TABLE_SIZE
    is_scaled = any(has_sum(weights, total, ROUNDED_SUM_TOLERANCE) for total in (1, 100))
    if is_short == is_scaled:
        return is_short
    logs = np.log(weights[weights > 0])
    centred = logs - logs.mean()
    has_order = abs(centred[:-1] @ centred[1:]) > MAX_DRAWN_CORRELATION * (centred @ centred)
    return bool(has_order or 2 * len(np.unique(logs)) < len(logs))


def check_weights(weights: Any, index: Any, size: int) -> np.ndarray | None:
    """A copy as floats. A Series is matched by its labels to the scenarios' `index`, if they have one."""
    if weights is None:
        return None
    if hasattr(weights, "reindex") and index is not None:
        weights = align_weights(weights, index)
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
    """They have a mean of 1, or less if the draws leave out a part where the design is safe."""
    if weights is None:
        raise ValueError("normalize: False needs weights, the likelihood ratio of each scenario")
    size = len(weights)
    with np.errstate(over="ignore"):
        mean = weights.mean()
    relative_error = math.sqrt(max(1 / effective_size(weights) - 1 / size, 0))  # of the mean
    # Where few carry the sum, it falls near 1 by chance now and then.
    tolerance = SUM_TOLERANCE if are_few(weights) else ROUNDED_SUM_TOLERANCE
    way_past = ""
    if mean == np.inf:
        finding = "their sum overflows"
    elif size > 1 and has_sum(weights, 1, tolerance):
        finding = "they sum to 1, and would be divided by S once more"
        way_past = " If they are such ratios, and sum to 1 by chance, draw a tenth more or fewer scenarios."
    elif mean * (1 - MEAN_ERRORS * relative_error) > 1 + ROUNDED_SUM_TOLERANCE:
        finding = f"their mean is {mean:.3g}"
    else:
        return
    raise ValueError(
        f"weights: expected likelihood ratios, whose mean is about 1, but {finding}. Leave normalize=False "
        "out if these are probabilities or counts. Otherwise give the true density over the one drawn from."
        f"{way_past}"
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
