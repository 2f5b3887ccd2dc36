"""Matches labels by name: those of a table's columns, or of a Series."""

import re
import reprlib
from itertools import pairwise
from typing import Any

from chanceopt.arguments import column_names

Labels = tuple[str, ...]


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


def is_reordering(came: Labels, expected: Labels) -> bool:
    return came != expected and sorted(came) == sorted(expected)


def shared(labels: Labels, others: Labels) -> list[str]:
    """Those of the `labels` that are among the `others` too, each once."""
    wanted = set(others)
    return [label for label in dict.fromkeys(labels) if label in wanted]


def is_default_index(labels: Labels) -> bool:
    """Whether these are 0, 1, 2, ..., which pandas puts where no labels were given."""
    return all(label == str(i) for i, label in enumerate(labels))


def are_row_numbers(labels: Labels) -> bool:
    """Whether these are ascending whole numbers, as a filter leaves of a default index."""
    return all(map(str.isdecimal, labels)) and all(a < b for a, b in pairwise(map(int, labels)))


def positions(came: Labels, expected: Labels, name: str, what: str, strict: bool = False) -> list[int] | None:
    """The position of each `expected` label among the given ones, or None to read the values by position.

    Unless `strict`, values are read by position where either side has row numbers in place of names. `name`
    is the argument that had the labels, and `what` describes the expected ones, for messages.
    """
    if came == expected:
        return None
    position_of = {label: i for i, label in enumerate(came)}
    all_distinct = len(position_of) == len(came)
    if all_distinct and is_reordering(came, expected):
        return [position_of[label] for label in expected]

    mismatch = f"{name}: expected {what} {reprlib.repr(list(expected))}, got {reprlib.repr(list(came))}"
    if not strict:
        if is_default_index(came):
            return None
        if position_of.keys().isdisjoint(expected):
            if are_row_numbers(came) or is_default_index(expected):
                return None
            raise ValueError(f"{mismatch}. Rename them, or pass to_numpy() if they are in that order.")

    missing = [label for label in expected if label not in position_of]
    if missing:
        raise ValueError(f"{mismatch}, without {reprlib.repr(missing)}")
    extra = sorted(position_of.keys() - expected)
    if extra:
        raise ValueError(f"{mismatch}, with {reprlib.repr(extra)} too")
    raise ValueError(f"{mismatch}; a name that comes twice cannot be matched")
