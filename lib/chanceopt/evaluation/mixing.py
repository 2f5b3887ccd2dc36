"""Finds a function whose value for one scenario depends on the others in its batch."""

from collections.abc import Callable

import numpy as np

BATCH = 24  # scenarios that are evaluated together, and then a few of them apart
SLIGHT = 0.05  # in spreads. An ODE solver that shares its steps among a batch stays below this.
ROUNDING = 1e-9  # relative to the terms of the function: BLAS may round a row otherwise in another batch


def mixing(values: Callable[[np.ndarray], np.ndarray], x: np.ndarray, xi: np.ndarray) -> str:
    """What happens, in words, if the `values` (b, m) of a batch mix its scenarios. Otherwise nothing."""
    together = values(xi)
    finite = np.where(np.isfinite(together), together, 0.0)
    terms = np.abs(finite).max() + 1e-4 * np.abs(x).max() * np.abs(xi[np.isfinite(xi)]).max(initial=0)
    allowed = SLIGHT * finite.std(axis=0) + ROUNDING * terms
    backwards = np.arange(len(xi))[::-1]
    for some in (backwards[:3], backwards[len(xi) // 2 :][:3]):
        apart = values(xi[some])
        differs = (np.abs(apart - together[some]) > allowed) & np.isfinite(apart - together[some])
        if differs.any():
            row, member = np.argwhere(differs)[0]
            seen = f"one scenario gave {together[some[row], member]:.6g}, and then {apart[row, member]:.6g}"
            if not np.array_equal(values(xi), together, equal_nan=True):
                return (
                    f"does not repeat its own answers: {seen}. It may keep a state from call to call, or "
                    "draw random numbers, which belong in the scenarios."
                )
            return (
                f"mixes its scenarios: {seen} in another batch. Look for a sum, mean or max without axis=1, "
                "or a state that is carried from row to row."
            )
    return ""
