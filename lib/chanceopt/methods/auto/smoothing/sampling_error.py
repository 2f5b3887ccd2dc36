"""How far the optimum on a sample may lie from the true one. Both laws are in sampling errors."""

import numpy as np

# The standard errors by which a sample may misjudge a quantile, and so the objective, by chance.
ERRORS_BY_CHANCE = 5

# Factors of `overfitting`, for two purposes.
# About what the fitted design loses on new data. A descent need not be much more accurate than that.
TYPICAL_LOSS = 0.25
# About the most that it gains on its own sample over the true optimum. A start that is no further behind
# may be that optimum.
LARGEST_GAIN = 4


def overfitting(factor: float, variables: int, failures: int) -> float:
    """The effect on the objective of fitting n variables to k failures, which grows as n / sqrt(k)."""
    return factor * variables / np.sqrt(failures + 1)
