"""Divide the columns of a table into data columns, which are the random variables, and index columns."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from chanceopt.reading.calendars import find_calendar_columns
from chanceopt.reading.cells import (
    has_number,
    is_compact_date,
    is_digits,
    is_gap,
    is_index_name,
    is_missing,
    is_number,
    is_unnamed,
    is_value,
    is_word,
)
from chanceopt.reading.messages import listed
from chanceopt.reading.options import Options

MIN_COUNTER_ROWS = 4  # of consecutive integers that may count the rows; one less if they start at 0
_REMARKS_NAME = re.compile(r".*(flag|comment|remark|note)s?", re.I)  # of a column that may well be empty

CellError = Callable[[int, int, str], ValueError]  # from a row of the sample, a position and a problem


@dataclass(frozen=True)
class Roles:
    """The positions of the columns, by what the first rows show them to be."""

    data: list[int]
    index: list[int] = field(default_factory=list)
    words: list[int] = field(default_factory=list)  # a first column of labels, and those that are left out
    doubtful: list[int] = field(default_factory=list)  # data columns that may be times or ids

    @property
    def labels(self) -> list[int]:
        return sorted({*self.index, *self.words})


def choose_columns(
    source: str,
    names: list[str] | None,
    columns: list[list[str]],
    options: Options,
    error: CellError,
    first_is_index: bool | None,
) -> Roles:
    """The role of each column, from its first cells. `first_is_index` is None if that must be inferred."""
    width = len(columns)
    requested = _requested_positions(source, names or [], width, options.columns)
    if options.index is False or (width == 1 and not first_is_index):
        return Roles(requested or list(range(width)))

    present = [[cell for cell in cells if not is_gap(cell, options.missing)] for cells in columns]
    calendar, doubtful = find_calendar_columns(names, present)
    known_data = {j for j in range(1, width) if names and options.is_variable(names[j])}
    index = set(calendar) - known_data - set(requested)
    if first_is_index is None and 0 not in index and 0 not in requested:
        first_is_index = _labels_the_rows(names[0] if names else None, columns[0], options, error)
    if first_is_index and 0 not in requested:
        index.add(0)
    if requested:
        return Roles(requested, sorted(index))

    undecided = set(range(1, width)) - index - known_data
    text = [j for j in sorted(undecided) if _is_text(names[j] if names else "", columns[j], present[j])]
    data = sorted(set(range(width)) - index - set(text))
    if data:
        has_labels = 0 in index and any(map(is_word, present[0]))
        return Roles(data, sorted(index), [0, *text] if has_labels else text, doubtful)
    for j in text:
        if present[j]:
            problem = f"expected a number, got {present[j][0]!r}, and no column holds numbers"
            raise error(0, j, f"{problem}; pass skip_rows or delimiter if the table was not found")
    raise ValueError(
        f"{source}: expected columns of numbers beside the labels, got none; "
        "pass index=False if the labels are data"
    )


def _labels_the_rows(name: str | None, cells: list[str], options: Options, error: CellError) -> bool:
    """Whether the first column does. A doubt raises, unless the user's `columns` have settled it."""
    if name is not None and is_unnamed(name):
        return True
    rows = [i for i, cell in enumerate(cells) if not is_missing(cell) and cell not in options.missing]
    present = [cells[i] for i in rows]
    has_index_name = is_index_name(name or "")
    if not any(map(is_value, present)) or (has_index_name and not has_number(present)):
        return bool(present)
    if words := [i for i in rows if not is_number(cells[i])]:
        row, word = words[0], cells[words[0]]
        problem = f"expected a number, got {word!r}; if this column labels the rows, pass index=True"
        problem += f"; if the value is missing, missing=[{word!r}] and drop_incomplete=True"
    elif len(present) == len(cells) and all(map(is_digits, cells)):
        steps = {int(below) - int(above) for above, below in pairwise(cells)}
        if has_index_name and (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
            return True
        is_counter = steps == {1} and len(cells) >= MIN_COUNTER_ROWS - (cells[0] == "0")
        if not (has_index_name or is_counter or all(map(is_compact_date, cells))):
            return False
        row, shown = 0, ", ".join(cells[:3])
        problem = f"the column {shown}, ... may be row labels or data; pass index=True or index=False"
    else:
        return False
    if options.columns:
        return True
    raise error(row, 0, problem)


def _is_text(name: str, cells: list[str], present: list[str]) -> bool:
    """Whether a column has words and no numbers. `present` are the cells that are not missing values."""
    if present:
        return not any(map(is_value, present))
    return set(cells) == {"?"} or _REMARKS_NAME.fullmatch(name) is not None  # ? is a weather file's flag


def _requested_positions(source: str, names: list[str], width: int, requested: list[Any]) -> list[int]:
    """The positions that the option `columns` lists. A number is a name if a column has that name."""
    positions_by_name: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        positions_by_name.setdefault(name, []).append(j)
    positions = []
    for column in requested:
        found = positions_by_name.get(unicodedata.normalize("NFC", str(column)).strip(), [])
        if len(found) > 1:
            raise ValueError(f"{source}: columns: {column!r} is at the positions {found}; pass one of these")
        if not found and column not in range(width):
            among = f"names among {listed(names)}, or " if names else ""
            raise ValueError(f"{source}: columns: expected {among}positions 0 to {width - 1}, got {column!r}")
        positions.append(found[0] if found else int(column))
    if len(set(positions)) < len(positions):
        raise ValueError(f"{source}: columns: expected each column once, got {requested}")
    return positions
