"""Warn of numbers that may not be data: undeclared codes for missing values, and an outlying first row."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.arguments import warn
from chanceopt.reading.blocks import to_mask
from chanceopt.reading.messages import abbreviate, pluralize
from chanceopt.reading.options import Options

_NINES = [float("9" * digits + "." + "9" * decimals) for digits in range(2, 10) for decimals in range(5)]
_OTHER_CODES = [-7999, -6999, -7777, -8888, -9900, -9990, -999.25, -32767, -32768, 1e20, 1e30, 9.96921e36]
_CODES = np.array([*_NINES, *(-nines for nines in _NINES), *_OTHER_CODES, -1e30, -9.99])
USUAL_CODES = np.union1d(_CODES, _CODES.astype(np.float32))  # sorted, in double and in single precision

# Codes at or beyond these two are less likely to be true values than -9.99, 99 or 99.9 are.
LARGE_NEGATIVE_CODE = -99
LARGE_POSITIVE_CODE = 999
# A code is told from a true value by the gap between it and the range of the other values of its column.
# It stands out if gap > RELATIVE_GAP * |code|: 999 does above values up to 599, and not above 900.
RELATIVE_GAP = 0.4
# For a large negative code a smaller gap will do, as a minimum of exactly -99.99 is rarely chance.
NEGATIVE_RELATIVE_GAP = 0.1
# All but large negative codes also need gap > WIDEST_GAP_FACTOR * widest_gap, the widest gap between the
# other values, because a heavy tail has wide gaps of its own.
WIDEST_GAP_FACTOR = 2
# A large code also stands out if it is this many times as frequent as any other value but zero.
FREQUENCY_FACTOR = 5
MIN_COMPARED_ROWS = 8  # fewer do not show a range to compare a value with
MAX_COMPARED_ROWS = 100_000  # more would hardly widen the range
MAX_COLUMNS_SHOWN = 20  # a weather file has codes in a dozen columns
MAX_ROWS_SHOWN = 3  # for each code and column


def warn_of_missing_codes(
    source: str, values: np.ndarray, row_numbers: np.ndarray, names: Sequence[str | int], options: Options
) -> None:
    """Name the cells that hold a usual code for a missing value and stand out from their column."""
    if options.trusts_all_numbers:
        return
    findings = []
    codes = set()
    for k, code, rows in _find_suspect_codes(values, row_numbers):
        shown = f"{code:.7g}" if code % 1 else f"{code:.10g}"
        codes.add(shown)
        cells = f"{pluralize(len(rows), 'cell')} of column {names[k]!r}"
        findings.append(f"{shown} in {cells} (row {abbreviate(rows, MAX_ROWS_SHOWN)})")
    if not findings:
        return
    given = [repr(marker) for marker in options.missing_words + options.missing_numbers]
    markers = ", ".join(given + sorted(codes))
    warn(
        f"{source}: these look like codes for missing values, and were read as numbers: "
        f"{abbreviate(findings, MAX_COLUMNS_SHOWN)}. Pass missing=[{markers}] with drop_incomplete=True to "
        "leave out their rows, columns=[...] to leave out their columns, or missing=[] if they are true "
        "values."
    )


def _find_suspect_codes(
    values: np.ndarray, row_numbers: np.ndarray
) -> Iterator[tuple[int, float, np.ndarray]]:
    """The column, the code and its row numbers, for each usual code that stands out from a column."""
    codes_up_to_max = np.searchsorted(USUAL_CODES, values.max(axis=0), "right")
    codes_below_min = np.searchsorted(USUAL_CODES, values.min(axis=0))
    has_code_in_range = codes_up_to_max != codes_below_min
    lookup = pa.array(USUAL_CODES)
    for k in np.flatnonzero(has_code_in_range).tolist():
        column = values[:, k]
        is_code = to_mask(pc.is_in(column, lookup))
        if not is_code.any():
            continue
        others, other_counts = np.unique(column[~is_code], return_counts=True)
        for code in np.unique(column[is_code]):
            rows = row_numbers[column == code]
            if _stands_out(code, len(rows), others, other_counts):
                yield k, code, rows


def _stands_out(code: float, count: int, others: np.ndarray, other_counts: np.ndarray) -> bool:
    """Whether a code that occurs `count` times is unlike the column's other values, distinct and sorted."""
    if not len(others):
        return count > 1 or code < LARGE_NEGATIVE_CODE
    is_large = code <= LARGE_NEGATIVE_CODE or code >= LARGE_POSITIVE_CODE
    if is_large and count >= FREQUENCY_FACTOR * other_counts[others != 0].max(initial=1):
        return True
    if 0 < code < LARGE_POSITIVE_CODE and count == 1 and other_counts.sum() < MIN_COMPARED_ROWS:
        return False  # one 99 among a few values
    gap = max(others[0] - code, code - others[-1])
    if code <= LARGE_NEGATIVE_CODE:
        return code < others[0] and gap > NEGATIVE_RELATIVE_GAP * -code
    widest_gap = np.diff(others).max(initial=0)
    return gap > max(RELATIVE_GAP * abs(code), WIDEST_GAP_FACTOR * widest_gap)


def warn_of_outlying_first_row(
    source: str, values: np.ndarray, row_numbers: np.ndarray, has_header: bool
) -> None:
    """Warn if the first row is far from the others in at least two columns and half of all columns.

    A value is far if its distance from the range of the other rows exceeds the width of that range.
    """
    if len(values) <= MIN_COMPARED_ROWS or values.shape[1] < 2:
        return
    first = values[0]
    others = values[1:MAX_COMPARED_ROWS]
    low = others.min(axis=0)
    high = others.max(axis=0)
    with np.errstate(over="ignore"):
        distance = np.maximum(low - first, first - high)
        is_far = (distance > high - low) & (high > low)
    if is_far.sum() >= max(2, len(is_far) / 2):
        shown = abbreviate([f"{value:g}" for value in first])
        warn(
            f"{source}, row {row_numbers[0]}: {shown} is far from all other "
            "rows, as a line of station details would be, and was read as a scenario. Pass "
            f"skip_rows={row_numbers[0]} to begin below it, or header={has_header} if it is one."
        )
