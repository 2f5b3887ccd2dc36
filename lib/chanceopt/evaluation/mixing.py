"""Detects a function whose value for one scenario depends on the other scenarios in its batch.

Some scenarios are evaluated within a large batch, and again in small groups in reverse order. Sound functions
differ too: by rounding, by noise, and because an ODE solver shares its steps among a batch. So a difference
counts only above the sum of

    ROUNDING_FACTOR * precision * the size of the terms,
    NOISE_FACTOR * the function's noise,
    NEGLIGIBLE * the least |value|, which matters where the scenarios have no effect, as at x = 0,
    SOLVER_ERROR * the function's magnitude, but between NEGLIGIBLE and MAX_SOLVER_ERROR times its spread.

The spread is a member's standard deviation over the batch.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.noise import noise_on_lines

BATCH = 24  # scenarios in the large batch
GROUP_SIZE = 3  # scenarios in each of the two small groups
ROUNDING_FACTOR = 100  # BLAS may round a row differently in another batch
NOISE_FACTOR = 10
NEGLIGIBLE = 0.01  # a shift by this share of the spread turns a failure rate of 5% into 5.1%
SOLVER_ERROR = 2e-3  # twice the default tolerance of SciPy's solve_ivp
MAX_SOLVER_ERROR = 0.25
MAX_JITTER = 0.1  # of a function's root mean square: more than this between equal calls is no mere noise
NOISE_LINE_LENGTH = 0.3  # of the line along which the noise is measured, in units of the variables' scales

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of x and a batch of scenarios, shape (b, m)


def finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """Of each column, without the squares, which could overflow."""
    return np.hypot.reduce(values, axis=0, initial=0) / np.sqrt(len(values))


def rounding_error(values: np.ndarray, x: np.ndarray, xi: np.ndarray, precision: float) -> float:
    """What rounding may do to a function's `values`. Its terms may be as large as x times xi."""
    term_size = np.abs(finite(values)).max() + np.abs(x).max() * np.abs(finite(xi)).max()
    return ROUNDING_FACTOR * precision * term_size


def mixing(
    values: Values,
    x: np.ndarray,
    xi: np.ndarray,
    moves: Callable[[], Differences],
    precision: float,
    must_repeat: bool,
) -> str:
    """What is wrong, if `values` mixes its scenarios, or is random though it `must_repeat`. Otherwise ""."""
    batch_values = values(x, xi)
    reversed_order = np.arange(len(xi))[::-1]
    middle = len(xi) // 2
    groups = [reversed_order[:GROUP_SIZE], reversed_order[middle : middle + GROUP_SIZE]]
    in_groups = np.concatenate([values(x, xi[group]) for group in groups])
    in_batch = batch_values[np.concatenate(groups)]
    difference = finite(np.abs(in_groups - in_batch))
    if not difference.any():
        return ""

    known = finite(batch_values)
    spread = root_mean_square(known - known.mean(axis=0))
    rounding = rounding_error(known, x, xi, precision)
    excess = difference - rounding - NEGLIGIBLE * np.abs(known).min(axis=0)
    if (excess <= NEGLIGIBLE * spread).all():
        return ""

    noise = noise_on_lines(lambda y: values(y, xi), x, moves(), [NOISE_LINE_LENGTH])
    if must_repeat:
        again = values(x, xi)
        changes = finite(again - batch_values)
        harmless = rounding + MAX_JITTER * root_mean_square(known) + NEGLIGIBLE * noise.variation
        is_random = root_mean_square(changes) / np.sqrt(2) > harmless
        if is_random.any():
            found = example(batch_values, again, np.abs(changes) * is_random)
            return (
                f"does not repeat its own answers: {found}. It may keep a state from call to call, or draw "
                "random numbers. Those, or a seed for them, belong in the scenarios."
            )

    magnitude = np.maximum(np.abs(known).max(axis=0), noise.variation)
    solver_error = np.clip(SOLVER_ERROR * magnitude, NEGLIGIBLE * spread, MAX_SOLVER_ERROR * spread)
    excess -= solver_error + NOISE_FACTOR * noise.level
    if not (excess > 0).any():
        return ""
    return (
        f"mixes its scenarios: {example(in_batch, in_groups, excess)} in another batch. Look for a sum, mean "
        "or max without axis=1, or a state that is carried from row to row. Compute a statistic of all "
        "scenarios beforehand, and put what one needs of another into its own row. If a solver shares its "
        "steps among the batch, tighten its tolerance."
    )


def example(first: np.ndarray, second: np.ndarray, gap: np.ndarray) -> str:
    """The two values where the `gap` is largest."""
    entry = np.nanargmax(gap)
    return f"one scenario gave {first.flat[entry]:.6g}, and then {second.flat[entry]:.6g}"


def depends_on(columns: list[int], values: Values, x: np.ndarray, xi: np.ndarray) -> bool:
    """Whether the values change, by more than between equal calls, if the rows exchange these columns."""
    exchanged = xi.copy()
    exchanged[:, columns] = xi[::-1, columns]
    before = values(x, xi)
    change = np.abs(finite(values(x, exchanged) - before)).max(axis=0)
    jitter = np.abs(finite(values(x, xi) - before)).max(axis=0)
    return bool((change > NOISE_FACTOR * jitter + NEGLIGIBLE * finite(before).std(axis=0)).any())
