"""Warnings of numbers that may be no data: codes for missing values, and a first row unlike the rest."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import flags
from chanceopt.reading.messages import counted, some, warn
from chanceopt.reading.options import Options

__all__ = ["warn_of_codes", "warn_of_first_row"]

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(5)]
_OTHER_CODES = [-7999, -6999, -7777, -8888, -9900, -9990, -999.25, -32767, -32768, 1e20, 1e30, 9.96921e36]
_CODES = np.array([*_NINES, *(-nines for nines in _NINES), *_OTHER_CODES, -1e30, -9.99])
USUAL_CODES = np.union1d(_CODES, _CODES.astype(np.float32))

# A code is told from a true value by the empty stretch between it and all other values of its column.
POSITIVE_GAP = 0.4  # of the code: 999 stands out above 600, and is plausible above 900
NEGATIVE_GAP = 0.1  # a lowest value of exactly -99.99 is rarely chance, so less will do
WIDEST_GAP_FACTOR = 2  # times the widest stretch among the others, which is wide in a heavy tail
# Or else by standing in the column far more often than any other value but zero.
REPEAT_FACTOR = 5
LEAST_COMPARED = 8  # rows that show a range, for a value to be measured against
MOST_COMPARED = 100_000  # more would hardly widen it
SHOWN_COLUMNS = 20  # a weather file has codes in a dozen


def warn_of_codes(
    source: str, values: np.ndarray, numbers: np.ndarray, names: Sequence[str | int], options: Options
) -> None:
    """Name the cells that hold a usual code for a missing value and stand out from their column."""
    if options.has_no_codes:
        return
    within = np.searchsorted(USUAL_CODES, values.max(axis=0), "right") - np.searchsorted(
        USUAL_CODES, values.min(axis=0)
    )
    lookup = pa.array(USUAL_CODES)
    places, codes = [], set()
    for k in np.flatnonzero(within).tolist():  # the columns whose range holds a code
        column = values[:, k]
        if not (usual := flags(pc.is_in(column, lookup))).any():
            continue
        others, counts = np.unique(column[~usual], return_counts=True)
        for code in np.unique(column[usual]):
            rows = numbers[column == code]
            if _stands_out(code, len(rows), others, counts):
                codes.add(shown := f"{code:.7g}" if code % 1 else f"{code:.10g}")
                where = f"{counted(len(rows), 'cell')} of column {names[k]!r}"
                places.append(f"{shown} in {where} (row {some(rows, 3)})")
    if places:
        listed = ", ".join([*map(repr, options.missing_words + options.missing_numbers), *sorted(codes)])
        warn(
            f"{source}: these look like codes for missing values, and were read as numbers: "
            f"{some(places, SHOWN_COLUMNS)}. Pass missing=[{listed}] with drop_incomplete=True to leave out "
            "their rows, columns=[...] to leave out their columns, or missing=[] if they are true values."
        )


def _stands_out(code: float, count: int, others: np.ndarray, counts: np.ndarray) -> bool:
    """`others` are the column's other values, sorted, and `counts` say how often each is there."""
    if not len(others):
        return count > 1 or code < -99
    if (code <= -99 or code >= 999) and count >= REPEAT_FACTOR * counts[others != 0].max(initial=1):
        return True
    if 0 < code < 999 and count == 1 and counts.sum() < LEAST_COMPARED:
        return False  # one 99 among a few values
    gap = max(others[0] - code, code - others[-1])
    if code <= -99:
        return code < others[0] and gap > NEGATIVE_GAP * -code
    return gap > max(POSITIVE_GAP * abs(code), WIDEST_GAP_FACTOR * np.diff(others).max(initial=0))


def warn_of_first_row(source: str, values: np.ndarray, numbers: np.ndarray, named: bool) -> None:
    """Warn if, in most columns, the first row lies further outside the others' range than that is wide."""
    if len(values) <= LEAST_COMPARED or values.shape[1] < 2:
        return
    others = values[1:MOST_COMPARED]
    first, low, high = values[0], others.min(axis=0), others.max(axis=0)
    with np.errstate(over="ignore"):
        far = (np.maximum(low - first, first - high) > high - low) & (high > low)
    if far.sum() >= max(2, len(far) / 2):
        warn(
            f"{source}, row {numbers[0]}: {some([f'{value:g}' for value in first])} is far from all other "
            f"rows, as a line of station details would be, and was read as a scenario. Pass "
            f"skip_rows={numbers[0]} to begin below it, or header={named} if it is one."
        )
