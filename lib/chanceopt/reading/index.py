"""Build the index of the DataFrame from the index columns."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.cells import is_date
from chanceopt.reading.labels import UNNAMED_INDEX

__all__ = ["combine_levels", "make_index"]

_INT64 = r"^(0|[1-9]\d{0,17})$"  # without leading zeros, which an integer would lose
_DATE_FORMATS = [  # formats that share a tuple can both fit, and then give different dates
    ("%d.%m.%Y",),
    ("%Y/%m/%d",),
    ("%d %b %Y",),
    ("%d/%m/%Y", "%m/%d/%Y"),
    ("%d-%m-%Y", "%m-%d-%Y"),
]
_TIME_FORMATS = ["", " %H:%M", " %H:%M:%S"]  # by the number of colons


def make_index(name: str, labels: pa.Array) -> pd.Index:
    """An index of integers, of dates if they can be read in one way only, or else of the labels as text."""
    index_name = None if name in UNNAMED_INDEX else name
    if _all_match(labels, _INT64):
        return pd.Index(labels.cast(pa.int64()).to_numpy(), name=index_name)
    cells = labels.to_numpy(zero_copy_only=False)
    if is_date(cells[0]) and _all_match(labels, r"^\d"):  # pandas would take "" and "now" for dates
        for formats in _candidate_formats(labels, cells[0]):
            dates = _parse_unambiguous(cells, formats, index_name)
            if dates is not None:
                return dates
    return pd.Index(cells, name=index_name)


def combine_levels(levels: list[pd.Index]) -> pd.Index:
    """One index from several columns. A text column that is constant tells no rows apart, and is left out."""
    informative = [level for level in levels if level.dtype.kind != "O" or level.nunique() > 1]
    kept = informative or levels
    return kept[0] if len(kept) == 1 else pd.MultiIndex.from_arrays(kept)


def _all_match(labels: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(labels, pattern)).as_py()


def _candidate_formats(labels: pa.Array, first_label: str) -> list[tuple[str, ...]]:
    if _all_match(labels, r"^\d{4}-\d\d-\d\d"):
        return [("ISO8601",)]
    time_format = _TIME_FORMATS[min(first_label.count(":"), 2)]
    return [tuple(date_format + time_format for date_format in group) for group in _DATE_FORMATS]


def _parse_unambiguous(cells: np.ndarray, formats: tuple[str, ...], name: str | None) -> pd.Index | None:
    """The dates, if one of the formats fits all cells and no other one gives different dates."""
    parsed = []
    for date_format in formats:
        with suppress(ValueError):
            parsed.append(pd.DatetimeIndex(pd.to_datetime(cells, format=date_format), name=name))
    if parsed and parsed[0].equals(parsed[-1]):
        return parsed[0]
    return None
