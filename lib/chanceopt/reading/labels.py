"""Recognise row labels: whether the first column of a table is an index column, and summary rows."""

import re
from collections.abc import Callable
from itertools import pairwise

from chanceopt.reading.cells import has_number, is_compact_date, is_digits, is_missing, is_number

# Consecutive integers may be a row counter from this many rows on. A start at 0 is stronger evidence.
MIN_COUNTER_ROWS = 4
MIN_COUNTER_ROWS_FROM_ZERO = 3
SUMMARY_PATTERN = (
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|celkem"
    r"|mean|average|avg|median|mittelwert|moyenne):?"
)
_INDEX_NAME = re.compile(
    r"(.*[ _])?(id|index)|#|no\.?|nr\.?|row|run|scenario|sample|label"
    r"|date|datum|time(stamp)?|year|month|week|day|hour|period",
    re.I,
)
_QUANTITY = re.compile(  # data that is not quite a number, and must not vanish into the index
    r"true|false|[-+]?([$€£¥<>~(]|[<>]=|EUR|USD|GBP|CHF) ?-?[\d.,' ]+\)?|-?\d+([kMG]?Wh?|kg|[kcm]m)"
    r"|[-+]?[\d.,']+(\s?[-$€£¥°]\w?|\s\D{1,6})|[-+]?\d+[.,]\d+\D{1,6}",
    re.I,
)


def is_index_column(name: str | None, cells: list[str], error: Callable[[int, str], ValueError]) -> bool:
    """Whether a first column holds row labels. Raises if it may be either labels or data.

    `name` is None without a header. `error(i, problem)` makes an error that points at `cells[i]`.
    """
    if name is not None and is_unnamed(name):
        return True
    present = [cell for cell in cells if not is_missing(cell)]
    has_values = any(map(is_value, present))
    has_index_name = is_index_name(name or "")
    if not has_values or (has_index_name and not has_number(present)):
        return bool(present)
    for i, cell in enumerate(cells):
        if not is_number(cell) and not is_missing(cell):
            problem = f"expected a number, got {cell!r}; if this column labels the rows, pass index=True"
            raise error(i, f"{problem}; if the value is missing, missing=[{cell!r}] and drop_incomplete=True")
    return all(map(is_digits, cells)) and _is_integer_index(cells, has_index_name, error)


def _is_integer_index(
    cells: list[str], has_index_name: bool, error: Callable[[int, str], ValueError]
) -> bool:
    """Integers are labels if their name says so and they are strictly monotonic. Weaker evidence raises."""
    steps = {int(below) - int(above) for above, below in pairwise(cells)}
    is_monotonic = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    if has_index_name and is_monotonic:
        return True
    min_rows = MIN_COUNTER_ROWS_FROM_ZERO if cells[0] == "0" else MIN_COUNTER_ROWS
    is_counter = steps == {1} and len(cells) >= min_rows
    are_dates = all(map(is_compact_date, cells))
    if has_index_name or is_counter or are_dates:
        shown = ", ".join(cells[:3])
        raise error(0, f"the column {shown}, ... may be row labels or data; pass index=True or index=False")
    return False


def is_unnamed(name: str) -> bool:
    """Whether a name is what pandas, R or Arrow write above an index that has none."""
    return re.fullmatch(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__", name) is not None


def is_index_name(name: str) -> bool:
    """Whether a name is one that index columns often have."""
    return _INDEX_NAME.fullmatch(name) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or nearly one, such as $5, 5 kg or TRUE."""
    return is_number(cell) or _QUANTITY.fullmatch(cell) is not None


def is_summary(label: str) -> bool:
    """Whether a label announces a row of totals or averages."""
    return re.fullmatch(SUMMARY_PATTERN, label, re.I) is not None
