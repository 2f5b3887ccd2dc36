"""Refuse numbers such as -999 that the file does not declare as codes for missing values, but that must be.

A usual code is one if chance would hardly put the column's true values there, or not so often.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.reading.messages import abbreviate, pluralize
from chanceopt.reading.missing import missing_mask
from chanceopt.reading.options import Options

_NINES = [float("9" * digits + "." + "9" * decimals) for digits in range(2, 10) for decimals in range(5)]
_EITHER_SIGN = [*_NINES, 7777, 8888, 9998, 32767, 2**31 - 1, 1e20, 1e30, 1e34, 9.96921e36, 3.4028235e38]
_ONE_SIGN = [-9, -9.9, -9.99, -777, -888, -999.25, -6999, -7999, -9900, -9990, -32768, 65535, -(2**31)]
_CODES = np.array([*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), *_ONE_SIGN])
_ROUNDED = _CODES.astype(np.float32)
# Sorted, also in single precision, unless that makes a round number of it, as of 9999.9999.
USUAL_CODES = np.union1d(_CODES, _ROUNDED[(_ROUNDED % 10_000 != 0) | (np.abs(_ROUNDED) > 2**30)])

CHANCE = 3e-4  # a value is a code if chance gives it more rarely than this, in any column of the table
# Between these, a code such as 99 or -9.9 may well be a limit of the true values, so it must lie far out:
# the gap to the others must exceed this share of the code. So must any code beside very few other values.
SMALL_CODES = (-99.5, 999)
RELATIVE_GAP = 0.4
MIN_COMPARED_ROWS = 8  # fewer do not show a range that a code such as 99 or -9 could be far from
OTHER_SIGN_ODDS = 0.01  # that a column without negative values has a true one after all
PRICE_POINT_SHARE = 0.75  # of the values near 999 that end in 9 too, if it is a price like 499 and 799
MAX_PRICE_RATIO = 11  # of such a price to the next lower one
MAX_DECIMALS = 12
NEIGHBOURS = 20  # the nearest distinct values, which show how dense and how round the column is there
TAIL_VALUES = 5  # the outermost of them, whose spread is the scale of the tail
SCREENED_CELLS = 200_000  # in evenly spaced rows. Only a column that they make suspect is looked at in full.
MIN_SCREENED_ROWS = 200
FOLDED_WIDTH = 2048  # NumPy finds the extremes of columns fastest in rows of about this length
MAX_COLUMNS_SHOWN = 20  # a weather file has codes in a dozen columns
MAX_ROWS_SHOWN = 3  # for each code and column


class Outline(NamedTuple):
    """What is looked at first in a matrix: evenly spaced rows, and the extremes of each column."""

    sample: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


def screening_step(rows: int, width: int) -> int:
    """The distance between the rows of an outline."""
    return max(rows // max(SCREENED_CELLS // width, MIN_SCREENED_ROWS), 1)


def outline_of(values: np.ndarray, step: int) -> Outline:
    return Outline(values[::step].copy(), _extremes(np.minimum, values), _extremes(np.maximum, values))


def _extremes(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """The minimum or the maximum of each column. Short rows are first laid side by side."""
    width = values.shape[1]
    fold = FOLDED_WIDTH // width
    if values.flags.c_contiguous and 1 < fold < len(values):
        folded_rows = len(values) - len(values) % fold
        partial = extreme.reduce(values[:folded_rows].reshape(-1, fold * width))
        values = np.concatenate([partial.reshape(fold, width), values[folded_rows:]])
    return extreme.reduce(values).astype(float)


def refuse_codes(
    source: str,
    values: np.ndarray,
    row_numbers: np.ndarray | range,
    names: Sequence[str | int],
    options: Options,
    outline: Outline | None = None,
) -> None:
    """Raise if the matrix `values` holds codes. Pass its outline if that is known."""
    if options.trusts_all_numbers:
        return
    sample, lows, highs = outline or outline_of(values, screening_step(*values.shape))
    usual = USUAL_CODES[~missing_mask(USUAL_CODES, options.true_numbers)]
    usual = usual[(lows.min() <= usual) & (usual <= highs.max())]
    large = usual[(usual <= SMALL_CODES[0]) | (usual >= SMALL_CODES[1])]
    holds_code = np.isin(lows, usual) | np.isin(highs, usual) | np.isin(sample, large).any(axis=0)
    threshold = CHANCE / values.shape[1]
    findings = []
    shown_codes = set()
    for k in np.flatnonzero(holds_code).tolist():
        unseen = [extreme for extreme in (lows[k], highs[k]) if extreme not in sample[:, k]]
        if not any(_find_codes(np.append(sample[:, k], unseen), usual, threshold)):
            continue
        column = np.array(values[:, k], float)
        for code in _find_codes(column, usual, threshold):
            rows = np.asarray(row_numbers)[column == code]
            shown = _spelling(code)
            shown_codes.add(shown)
            cells = f"{pluralize(len(rows), 'cell')} of column {names[k]!r}"
            findings.append(f"{shown} in {cells} (row {abbreviate(rows, MAX_ROWS_SHOWN)})")
    if not findings:
        return
    given = [repr(marker) for marker in options.missing_words + options.missing_numbers]
    codes = sorted(shown_codes)
    true_values = [*map(repr, options.true_numbers), *codes]
    raise ValueError(
        f"{source}: expected values, got what look like codes for missing ones: "
        f"{abbreviate(findings, MAX_COLUMNS_SHOWN)}. Pass missing=[{', '.join(given + codes)}] with "
        "drop_incomplete=True to leave out their rows, or columns=[...] to leave out their columns. If they "
        f"are true values, pass not_missing=[{', '.join(true_values)}], or missing=[] to trust every number."
    )


def _spelling(code: float) -> str:
    """The code as it was written, before any rounding to single precision."""
    if code not in _CODES:
        code = _CODES[_ROUNDED.astype(float) == code][0]
    return repr(float(code)).removesuffix(".0")


def _find_codes(column: np.ndarray, usual: np.ndarray, threshold: float) -> Iterator[float]:
    """Those of the usual codes that the column holds against the odds."""
    distinct, counts = np.unique(column, return_counts=True)
    is_usual = np.isin(distinct, usual)
    others = distinct[~is_usual]
    for i in np.flatnonzero(is_usual):
        code = float(distinct[i])
        is_small = SMALL_CODES[0] < code < SMALL_CODES[1]
        if is_small and code > -10 and len(column) <= MIN_COMPARED_ROWS:
            continue
        if not len(others):  # as for an instrument that never worked
            if code <= SMALL_CODES[0] or counts[i] == len(column) > 1:
                yield code
            continue
        gap = max(others[0] - code, code - others[-1])
        if (is_small or len(others) < TAIL_VALUES) and gap <= RELATIVE_GAP * abs(code):
            continue
        nearest = np.argsort(np.abs(others - code))[:NEIGHBOURS]
        with np.errstate(over="ignore"):
            chance = _chance(column, code, others[nearest], counts[~is_usual][nearest], gap)
        if chance < threshold and not _is_price_point(code, distinct[:i], others[nearest]):
            yield code


def _is_price_point(code: float, lower_values: np.ndarray, neighbours: np.ndarray) -> bool:
    ends_in_nine = [f"{value:g}".endswith("9") for value in neighbours]
    is_next_price = code > 0 and (not len(lower_values) or code <= MAX_PRICE_RATIO * lower_values[-1])
    return is_next_price and sum(ends_in_nine) > PRICE_POINT_SHARE * len(neighbours)


def _chance(column: np.ndarray, code: float, neighbours: np.ndarray, counts: np.ndarray, gap: float) -> float:
    """How likely true values are to equal `code` as often as the column does.

    Their number is Poisson, with the mean density * resolution. Rows may come in copies, as a daily value
    does among hours, so that number is taken relative to the `counts` of the neighbours, which come nearest
    first. `gap` is the distance from the range of the true values, and negative within it.
    """
    from scipy.special import gammainc  # slow to import

    is_code = column == code
    distances = np.abs(neighbours - code)
    resolution = _resolution(neighbours)
    scale = np.ptp(distances[:TAIL_VALUES]) + resolution
    if gap > scale:  # in a tail as heavy as P(distance > d) = (scale / d)^3
        density = 3 * (scale / (gap + scale)) ** 3 / (gap + scale)
        repeats = is_code.sum() / counts.min()
    else:
        density = len(neighbours) / (2 * distances[-1])
        repeats = is_code.sum() / counts.max()
        is_new = np.append(True, column[1:] != column[:-1])
        values_stay = repeats > 1 and np.mean(is_new[np.isin(column, neighbours)]) < 0.5  # as prices do
        if values_stay:
            repeats = min(repeats, np.sum(is_code & is_new))
    chance = float(gammainc(max(repeats, 1), min(density * resolution, 1)))
    has_other_sign = code < 0 and gap >= -code
    return chance * OTHER_SIGN_ODDS if has_other_sign else chance


def _resolution(values: np.ndarray) -> float:
    """The last decimal place that most of the values use, down to that of single precision."""
    error = 2e-7 * np.abs(values).max()
    for decimals in range(MAX_DECIMALS):
        if np.mean(np.abs(values - values.round(decimals)) <= error) >= 0.5:
            break
    return 10.0**-decimals
