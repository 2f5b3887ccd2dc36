"""Divide the columns of a table into data columns, which are the random variables, and index columns."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from chanceopt.reading.calendars import find_calendar_columns
from chanceopt.reading.cells import is_missing_in_body, is_word
from chanceopt.reading.labels import is_index_column, is_value
from chanceopt.reading.messages import abbreviate
from chanceopt.reading.options import Options

MAX_NAMES_SHOWN = 20  # in a message: enough to choose from in most files

CellError = Callable[[int, int, str], ValueError]  # from a row of the sample, a position and a problem
_REMARKS_NAME = re.compile(r".*(flag|comment|remark|note)s?", re.I)  # of a column that may well be empty


@dataclass(frozen=True)
class Roles:
    """The positions of the columns, by what the first rows show them to be."""

    data: list[int]
    index: list[int]
    words: list[int]  # a first column of labels, and the other columns of text, which are left out
    doubtful: list[int]  # data columns that may be times or ids


def choose_columns(
    source: str,
    names: list[str] | None,
    columns: list[list[str]],
    options: Options,
    error: CellError,
    first_is_index: bool | None,
) -> Roles:
    """The role of each column.

    `columns[j]` has the first cells of column j, and `error(i, j, problem)` points at `columns[j][i]`.
    `first_is_index` says whether the first column is an index column, or is None if that must be inferred.
    """
    width = len(columns)
    requested = _requested_positions(source, names, width, options.requested_columns)
    if options.index is False or (width == 1 and not first_is_index):
        return Roles(requested or list(range(width)), [], [], [])

    present = [
        [cell for cell in cells if not is_missing_in_body(cell, options.missing_words)] for cells in columns
    ]
    calendar, maybe_calendar = find_calendar_columns(names, present)
    known_data = {j for j in range(1, width) if names and options.is_variable(names[j])}
    index = set(calendar) - known_data - set(requested)
    if 0 not in index and 0 not in requested:
        if first_is_index is None:
            first_is_index = _infer_first_is_index(names, columns[0], options, error)
        if first_is_index:
            index.add(0)
    if requested:
        return Roles(requested, sorted(index), [], [])

    undecided = [j for j in range(1, width) if j not in index and j not in known_data]
    text = [j for j in undecided if _is_text_column(names[j] if names else "", columns[j], present[j])]
    data = sorted(set(range(width)) - index - set(text))
    if not data:
        raise _no_data_error(source, text, present, error)
    has_labels = 0 in index and any(map(is_word, present[0]))
    return Roles(data, sorted(index), [0, *text] if has_labels else text, maybe_calendar)


def _infer_first_is_index(
    names: list[str] | None, cells: list[str], options: Options, error: CellError
) -> bool:
    name = names[0] if names else None
    cells = ["" if cell in options.missing_words else cell for cell in cells]
    try:
        return is_index_column(name, cells, lambda i, problem: error(i, 0, problem))
    except ValueError:
        if not options.requested_columns:
            raise
        return True  # the user did not list it as data, which settles the ambiguity


def _is_text_column(name: str, cells: list[str], present: list[str]) -> bool:
    """Whether a column has words and no numbers. `present` are the cells that are not missing values."""
    if present:
        return not any(map(is_value, present))
    return set(cells) == {"?"} or _REMARKS_NAME.fullmatch(name) is not None  # ? is a weather file's flag


def _no_data_error(source: str, text: list[int], present: list[list[str]], error: CellError) -> ValueError:
    quotable = [position for position in text if present[position]]  # a column of "?" has no value at all
    if quotable:
        position = quotable[0]
        problem = f"expected a number, got {present[position][0]!r}, and no column holds numbers"
        return error(0, position, f"{problem}; pass skip_rows or delimiter if the table was not found")
    return ValueError(
        f"{source}: expected columns of numbers beside the labels, got none; "
        "pass index=False if the labels are data"
    )


def _requested_positions(source: str, names: list[str] | None, width: int, requested: list[Any]) -> list[int]:
    """The positions that the option `columns` lists. A number is a name if a column has that name."""
    positions_by_name: dict[str, list[int]] = {}
    for j, name in enumerate(names or ()):
        positions_by_name.setdefault(name, []).append(j)
    positions = []
    for column in requested:
        name = unicodedata.normalize("NFC", str(column)).strip()
        found = positions_by_name.get(name, [])
        if len(found) > 1:
            raise ValueError(f"{source}: columns: {column!r} is at the positions {found}; pass one of these")
        if not found and column not in range(width):
            raise _unknown_column_error(source, names, width, column)
        positions.append(found[0] if found else int(column))
    if len(set(positions)) < len(positions):
        raise ValueError(f"{source}: columns: expected each column once, got {requested}")
    return positions


def _unknown_column_error(source: str, names: list[str] | None, width: int, column: Any) -> ValueError:
    expected = f"positions 0 to {width - 1}"
    if names:
        shown = abbreviate([repr(name) for name in names], MAX_NAMES_SHOWN)
        expected = f"names among {shown}, or {expected}"
    return ValueError(f"{source}: columns: expected {expected}, got {column!r}")
