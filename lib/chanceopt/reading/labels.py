"""Whether the first column of a table labels its rows, and the index that it then makes."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.cells import is_date, is_missing, is_number, is_whole

__all__ = [
    "SUMMARY",
    "holds_labels",
    "is_label_name",
    "is_quantity",
    "is_summary",
    "join_levels",
    "make_index",
]

_LABEL_NAME = re.compile(
    r"(.*[ _])?(id|index)|#|no\.?|nr\.?|row|run|scenario|sample|label"
    r"|date|datum|time(stamp)?|year|month|week|day|hour|period",
    re.I,
)
SUMMARY = (
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|celkem"
    r"|mean|average|avg|median|mittelwert|moyenne):?"
)
_QUANTITY = re.compile(  # data that is not quite a number, and must not vanish into the index
    r"[-+]?[$€£¥<>~(] ?-?[\d.,' ]+\)?"
    r"|[-+]?[\d.,']+(\s?[-$€£¥°]\w?|\s\D{1,6})|[-+]?\d+[.,]\d+\D{1,6}",
    re.I,
)
_DATE_FORMATS = [  # formats that share a tuple can both fit, and then give different dates
    ("%d.%m.%Y",),
    ("%Y/%m/%d",),
    ("%d %b %Y",),
    ("%d/%m/%Y", "%m/%d/%Y"),
    ("%d-%m-%Y", "%m-%d-%Y"),
]


def holds_labels(name: str | None, cells: list[str], error: Callable[[int, str], ValueError]) -> bool:
    """Whether a first column holds labels. `name` is None without a header; `error` points at a cell."""
    if name == "" or name == "Unnamed: 0":  # as pandas and R write their index
        return True
    present = [cell for cell in cells if not is_missing(cell)]
    numeric = [is_quantity(cell) or cell.lower() in ("true", "false") for cell in present]
    named = is_label_name(name or "")
    if not any(numeric) or (named and not any(map(is_number, present))):
        return bool(present)
    for i, cell in enumerate(cells):
        if not is_number(cell) and not is_missing(cell):
            problem = f"expected a number, got {cell!r}; if this column labels the rows, pass index=True"
            raise error(i, f"{problem}; if the value is missing, missing=[{cell!r}] and drop_incomplete=True")
    if not all(map(is_whole, cells)):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    ordered = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    if named and ordered:
        return True
    counter = steps == {1} and len(cells) >= (3 if cells[0] == "0" else 4)
    dates = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", cell) for cell in cells)
    if named or counter or dates:
        shown = ", ".join(cells[:3])
        raise error(0, f"the column {shown}, ... may be row labels or data; pass index=True or index=False")
    return False


def is_label_name(name: str) -> bool:
    """Whether a name is one that columns of labels often have."""
    return _LABEL_NAME.fullmatch(name) is not None


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, or nearly one, such as $5 or 5 kg."""
    return is_number(cell) or _QUANTITY.fullmatch(cell) is not None


def is_summary(label: str) -> bool:
    """Whether a label announces a row of totals or averages."""
    return re.fullmatch(SUMMARY, label, re.I) is not None


def make_index(name: str | None, labels: pa.Array) -> pd.Index:
    """Whole numbers, dates if they can be read in one way only, or else the labels as they are written."""

    def all_match(pattern: str) -> bool:
        return pc.all(pc.match_substring_regex(labels, pattern)).as_py()

    name = None if name in ("", "Unnamed: 0") else name
    if all_match(r"^(0|[1-9]\d{0,17})$"):
        return pd.Index(labels.cast(pa.int64()).to_numpy(), name=name)
    cells = labels.to_numpy(zero_copy_only=False)
    if is_date(cells[0]) and all_match(r"^\d"):  # pandas would take "" and "now" for dates
        iso: list[tuple[str, ...]] = [("ISO8601",)] if all_match(r"^\d{4}-\d\d-\d\d") else []
        clock = ["", " %H:%M", " %H:%M:%S"][min(cells[0].count(":"), 2)]
        for rivals in iso or [tuple(form + clock for form in forms) for forms in _DATE_FORMATS]:
            readings = []
            for form in rivals:
                with suppress(ValueError):
                    readings.append(pd.DatetimeIndex(pd.to_datetime(cells, format=form), name=name))
            if readings and readings[0].equals(readings[-1]):
                return readings[0]
    return pd.Index(cells, name=name)


def join_levels(levels: list[pd.Index]) -> pd.Index:
    """One index of several columns of labels. A word that is the same in every row tells none apart."""
    kept = [level for level in levels if level.dtype.kind != "O" or level.nunique() > 1] or levels
    return kept[0] if len(kept) == 1 else pd.MultiIndex.from_arrays(kept)
