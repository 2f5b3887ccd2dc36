"""Detects a function whose value for one scenario depends on the other scenarios in its batch.

Some scenarios are evaluated within a large batch, and again in small groups in reverse order. The two values
of a scenario count as different if

    |difference| > SPREAD_TOLERANCE * spread + ROUNDING_TOLERANCE * term_size + NOISE_TOLERANCE * noise,

where `spread` is the member's standard deviation over the batch. The first and last terms are there because
an ODE solver that shares its steps among a batch couples the scenarios too, by about its own error.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.noise import measure_noise

BATCH = 24  # scenarios in the large batch
GROUP_SIZE = 3  # scenarios in each of the two small groups
SPREAD_TOLERANCE = 0.1
ROUNDING_TOLERANCE = 1e-12  # BLAS may round a row differently in another batch
NOISE_TOLERANCE = 10
NOISE_LINE_LENGTH = 0.3  # of the line along which the noise is measured, in units of the variables' scales


def mixing(
    values: Callable[[np.ndarray, np.ndarray], np.ndarray], x: np.ndarray, xi: np.ndarray, moves: Differences
) -> str:
    """The text of a warning if `values(x, xi)`, of shape (b, m), mixes its scenarios, and otherwise ""."""
    batch_values = values(x, xi)
    reversed_order = np.arange(len(xi))[::-1]
    middle = len(xi) // 2
    groups = [reversed_order[:GROUP_SIZE], reversed_order[middle : middle + GROUP_SIZE]]
    in_groups = np.concatenate([values(x, xi[group]) for group in groups])
    in_batch = batch_values[np.concatenate(groups)]

    finite_values = np.where(np.isfinite(batch_values), batch_values, 0.0)
    spread = finite_values.std(axis=0)
    largest_xi = np.abs(xi[np.isfinite(xi)]).max(initial=0)
    term_size = np.abs(finite_values).max() + np.abs(x).max() * largest_xi
    difference = np.nan_to_num(np.abs(in_groups - in_batch), posinf=0)
    excess = difference - SPREAD_TOLERANCE * spread - ROUNDING_TOLERANCE * term_size
    if excess.max() <= 0:
        return ""

    row, member = np.unravel_index(excess.argmax(), excess.shape)
    example = f"one scenario gave {in_batch[row, member]:.6g}, and then {in_groups[row, member]:.6g}"
    if not np.array_equal(values(x, xi), batch_values, equal_nan=True):
        return (
            f"does not repeat its own answers: {example}. It may keep a state from call to call, or draw "
            "random numbers, which belong in the scenarios."
        )
    noise = measure_noise(lambda y: values(y, xi), x, moves, [NOISE_LINE_LENGTH])
    if (excess <= NOISE_TOLERANCE * noise.level).all():
        return ""
    return (
        f"mixes its scenarios: {example} in another batch. Look for a sum, mean or max without axis=1, or a "
        "state that is carried from row to row."
    )
