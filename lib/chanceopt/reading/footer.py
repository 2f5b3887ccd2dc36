"""Find where a table ends before its file does: at a footer, or at a second table."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import count_filled, is_date, is_missing_in_body, is_number, is_word
from chanceopt.reading.labels import is_summary

MAX_STATISTICS = 8  # rows with numbers in a footer, as pandas' describe gives. More are a table.


class Footer(NamedTuple):
    """Everything that follows a table, which may include a second table."""

    table_length: int  # the number of data rows above it
    first_row: Row
    is_set_apart: bool  # whether an empty row stands above it
    second_header: Row | None  # the header of a second table, if there is one


def is_note(row: Row, first_data_row: Row, missing_words: list[str]) -> bool:
    """Whether a row below the header is prose or names, and not a data row with bad cells."""
    if is_number(row.cells[0]):
        return False
    present = [cell for cell in row.cells if not is_missing_in_body(cell, missing_words)]
    if not present or not is_word(present[0]):
        return False
    first_label = first_data_row.cells[0]
    if is_word(first_label):  # every row begins with a word, and this one may only lack its values
        only_lacks_values = len(present) == 1 and count_filled(row.cells) > 1
        return not only_lacks_values and not any(is_number(cell) or is_date(cell) for cell in present)
    begins_with_plain_word = row.cells[0] == present[0] and not any(map(str.isdigit, present[0]))
    if is_date(first_label) and begins_with_plain_word:
        return not is_summary(present[0])  # a word such as Max, where a date should be
    return 2 * sum(map(is_word, present)) > len(present)


def find_footer(
    row_numbers: Sequence[int] | np.ndarray, notes: dict[int, Row], header: Row | None, first_data_row: Row
) -> Footer | None:
    """The first run of notes that reaches the end of the file, or ends in the header of a second table.

    `notes` has the rows for which `is_note` holds, by their index in `row_numbers`.
    """
    top_row = header or first_data_row
    for run in _consecutive_runs(sorted(notes)):
        start = run[0]
        if start == 0:
            continue
        is_set_apart = _is_set_apart(row_numbers, start, top_row.number)
        if run[-1] == len(row_numbers) - 1:
            numeric = [i for i in run[1:] if is_number(notes[i].cells[-1])]
            is_table = len(numeric) > MAX_STATISTICS
            return Footer(start, notes[start], is_set_apart, notes[numeric[0] - 1] if is_table else None)
        repeats = [notes[i] for i in run if header and _filled_cells(notes[i]) == _filled_cells(header)]
        last = notes[run[-1]]
        looks_like_header = count_filled(last.cells) > 1 and (is_set_apart or len(run) > 1)
        cannot_be_label = is_set_apart and not is_word(first_data_row.cells[0])
        if repeats or looks_like_header or cannot_be_label:
            return Footer(start, notes[start], is_set_apart, repeats[0] if repeats else last)
    return None


def repeated_headers(notes: dict[int, Row], header: Row | None) -> list[int]:
    """The runs of notes that begin with the header, as where files were joined. One with a title is none."""
    if header is None:
        return []
    runs = _consecutive_runs(sorted(notes))
    return [i for run in runs if _filled_cells(notes[run[0]]) == _filled_cells(header) for i in run]


def rows_above_footer(rows: list[Row], header: Row | None, missing_words: list[str]) -> list[Row]:
    """The data rows of the sample that stand above any footer or second table."""
    notes = {i: row for i, row in enumerate(rows) if is_note(row, rows[0], missing_words)}
    footer = find_footer([row.number for row in rows], notes, header, rows[0])
    return rows[: footer.table_length] if footer else rows


def _consecutive_runs(indices: Iterable[int]) -> list[list[int]]:
    """Group ascending integers: 1, 2, 5 gives [1, 2] and [5]."""
    runs: list[list[int]] = []
    previous = None
    for i in indices:
        if previous != i - 1:
            runs.append([])
        runs[-1].append(i)
        previous = i
    return runs


def _is_set_apart(row_numbers: Sequence[int] | np.ndarray, i: int, top_number: int) -> bool:
    """Whether more empty rows stand above row i than above the row before it."""
    two_above = row_numbers[i - 2] if i > 1 else top_number
    usual_spacing = max(row_numbers[i - 1] - two_above, 1)
    return bool(row_numbers[i] - row_numbers[i - 1] > usual_spacing)


def _filled_cells(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]
