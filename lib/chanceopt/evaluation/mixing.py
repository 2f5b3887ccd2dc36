"""Finds a function whose value for one scenario depends on the others in its batch."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.noise import measure_noise

BATCH, APART = 24, 3  # scenarios that are evaluated together, and then so many at a time, backwards
# An ODE solver that shares its steps among a batch couples the scenarios too, by about its own error. So a
# difference counts only beyond this share of the spread, and so many times the roughness of the function
# along a line of this length in scales.
SLIGHT, ROUGHNESSES, LINE = 0.1, 10, 0.3
ROUNDING = 1e-12  # of the terms of the function: BLAS may round a row otherwise in another batch


def mixing(
    values: Callable[[np.ndarray, np.ndarray], np.ndarray], x: np.ndarray, xi: np.ndarray, moves: Differences
) -> str:
    """What happens, in words, if `values(x, xi)`, of shape (b, m), mixes its scenarios. Otherwise nothing."""
    together, backwards = values(x, xi), np.arange(len(xi))[::-1]
    groups = backwards[:APART], backwards[len(xi) // 2 :][:APART]
    apart, before = np.concatenate([values(x, xi[some]) for some in groups]), together[np.concatenate(groups)]
    finite = np.where(np.isfinite(together), together, 0.0)
    terms = np.abs(finite).max() + np.abs(x).max() * np.abs(xi[np.isfinite(xi)]).max(initial=0)
    excess = np.nan_to_num(np.abs(apart - before), posinf=0) - SLIGHT * finite.std(axis=0) - ROUNDING * terms
    if excess.max() <= 0:
        return ""
    row, member = np.unravel_index(excess.argmax(), excess.shape)
    seen = f"one scenario gave {before[row, member]:.6g}, and then {apart[row, member]:.6g}"
    if not np.array_equal(values(x, xi), together, equal_nan=True):
        return (
            f"does not repeat its own answers: {seen}. It may keep a state from call to call, or draw "
            "random numbers, which belong in the scenarios."
        )
    if (excess <= ROUGHNESSES * measure_noise(lambda y: values(y, xi), x, moves, [LINE]).level).all():
        return ""
    return (
        f"mixes its scenarios: {seen} in another batch. Look for a sum, mean or max without axis=1, or a "
        "state that is carried from row to row."
    )
