"""Keeps the row numbers of a table in memory from becoming a random variable."""

import re
from typing import Any

import numpy as np

from chanceopt.arguments import column_names, warn

# n draws among R values are distinct with a probability of at most exp(-n (n - 1) / 2R). Here it is 1e-6.
MIN_EXPECTED_REPEATS = 14
SCREENED_ROWS = 100  # these rule out most columns, before all rows of any are sorted


def without_saved_index(table: Any) -> Any:
    """A table of pyarrow or polars without the columns in which pandas saved its index. Else `table`."""
    names = column_names(table)
    if names is None or hasattr(table, "iloc"):
        return table
    schema = getattr(table, "schema", None)
    metadata = getattr(schema, "pandas_metadata", None) or {}
    declared = metadata.get("index_columns", [])
    # Polars drops the metadata, and keeps the name that Arrow reserves for an index without one.
    kept = [name for name in names if name not in declared and not re.fullmatch(r"__index_level_\d+__", name)]
    if len(kept) == len(names):
        return table
    return table.select(kept) if hasattr(table, "column_names") else table[kept]


def warn_of_row_numbers(array: np.ndarray, labels: tuple[str, ...], name: str) -> None:
    """Name the columns of whole numbers that never repeat, although random ones in their range would."""
    head = array[:SCREENED_ROWS]
    is_whole = np.all(np.isfinite(head) & (head == np.floor(head)), axis=0)
    found = [labels[j] for j in np.flatnonzero(is_whole) if _never_repeats(array[:, j])]
    if found and len(found) < len(labels):
        warn(
            f"{name}: the columns {found} look like row numbers, and are taken as random variables. "
            "Drop them, or pass to_numpy() if they are meant."
        )


def _never_repeats(column: np.ndarray) -> bool:
    count = len(column)
    possible = np.ptp(column) + 1
    if not count <= possible <= count * (count - 1) / (2 * MIN_EXPECTED_REPEATS):
        return False
    return len(np.unique(column)) == count and bool(np.all(column == np.floor(column)))
