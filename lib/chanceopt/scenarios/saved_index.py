"""Keeps the row numbers of a table in memory from becoming a random variable."""

import re

import numpy as np

from chanceopt.scenarios.labels import Labels
from chanceopt.scenarios.sources import Memory, Source

# n draws among R values are distinct with a probability of at most exp(-n (n - 1) / 2R). Here it is 1e-6.
MIN_EXPECTED_REPEATS = 14
SCREENED_ROWS = 100  # these rule out most columns, before all rows of any are sorted
# What pandas and polars call an index that was saved or reset, and the usual name of an id.
INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|index|level_\d+|row_nr|(.*[_ ])?id", re.IGNORECASE)


def row_number_columns(source: Source, is_enumeration: bool) -> dict[int, str]:
    """The position and label of each column that numbers the rows.

    That is one of whole numbers that are named like an index and count, or never repeat although random ones
    in their range would. The latter is natural in an enumeration of cases, or in a table of nothing else.
    """
    if not source.tables():
        return {}
    array = source.array if isinstance(source, Memory) else source.read(range(min(source.size, source.block)))
    if source.labels:
        return _columns_of_table(array, source.labels, is_enumeration)
    assert source.layout is not None
    found: dict[int, str] = {}
    for key, labels in source.layout.columns.items():  # a block that is asked for by its name is meant
        place = source.layout.places[key]
        in_table = _columns_of_table(array[:, place], labels, is_enumeration)
        found |= {place.start + j: label for j, label in in_table.items()}
    return found


def _columns_of_table(array: np.ndarray, labels: Labels, is_enumeration: bool) -> dict[int, str]:
    whole = np.flatnonzero(_is_whole(array[:SCREENED_ROWS])).tolist()
    found = [] if is_enumeration else [j for j in whole if _never_repeats(array[:, j])]
    if len(found) == len(labels):
        found = []
    found += [j for j in whole if INDEX_NAME.fullmatch(labels[j]) and _counts(array[:, j])]
    return {j: labels[j] for j in sorted(found)}


def _is_whole(values: np.ndarray) -> np.ndarray:
    """For each column."""
    return np.all(np.isfinite(values) & (values == np.floor(values)), axis=0)


def _counts(column: np.ndarray) -> bool:
    """Whether it never repeats, or mostly rises by one, as in tables that were put end to end."""
    return np.mean(np.diff(column, prepend=np.nan) == 1) > 0.75 or len(np.unique(column)) == len(column)


def _never_repeats(column: np.ndarray) -> bool:
    count = len(column)
    possible = np.ptp(column) + 1
    if not count <= possible <= count * (count - 1) / (2 * MIN_EXPECTED_REPEATS):
        return False
    return len(np.unique(column)) == count and bool(_is_whole(column))
