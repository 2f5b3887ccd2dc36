"""Find where a table ends before its file does: at a footer, or at a second table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.reading.cells import count_filled, is_date, is_gap, is_number, is_summary, is_word
from chanceopt.reading.rows import Row

MAX_STATISTICS = 8  # rows with numbers in a footer, as pandas' describe gives. More are a table.
MAX_CHARACTERS_SHOWN = 60


class Footer(NamedTuple):
    """Everything that follows a table, which may include a second table."""

    table_length: int  # the number of data rows above it
    first_row: Row
    is_set_apart: bool  # whether an empty row stands above it
    second_header: Row | None

    @property
    def description(self) -> str:
        excerpt = next(filter(None, self.first_row.cells))[:MAX_CHARACTERS_SHOWN]
        return f"{'a second table' if self.second_header else 'a footer'}, from {excerpt!r}"

    @property
    def advice(self) -> str:
        return f"; skip_rows={self.second_header.number - 1} reads the second" if self.second_header else ""


def is_note(row: Row, first_row: Row, markers: list[float | str]) -> bool:
    """Whether a row below the header is prose or names, and not a data row with bad cells."""
    if is_number(row.cells[0]):
        return False
    present = [cell for cell in row.cells if not is_gap(cell, markers)]
    if not present or not is_word(present[0]):
        return False
    if is_word(first_row.cells[0]):  # every row begins with a word, and this one may only lack its values
        only_lacks_values = len(present) == 1 and count_filled(row.cells) > 1
        return not only_lacks_values and all(map(is_word, present))
    begins_with_plain_word = row.cells[0] == present[0] and not any(map(str.isdigit, present[0]))
    if is_date(first_row.cells[0]) and begins_with_plain_word:
        return not is_summary(present[0])  # a word such as Max, where a date should be
    return 2 * sum(map(is_word, present)) > len(present)


def find_footer(
    row_numbers: Sequence[int] | np.ndarray, notes: dict[int, Row], header: Row | None, first_row: Row
) -> Footer | None:
    """The first run of notes that reaches the end of the file, or ends in the header of a second table.

    `notes` has the rows for which `is_note` holds, by their index in `row_numbers`.
    """
    for run in _runs(notes):
        start, last = run[0], notes[run[-1]]
        if start == 0:
            continue
        two_above = row_numbers[start - 2] if start > 1 else (header or first_row).number
        spacing = max(row_numbers[start - 1] - two_above, 1)
        is_set_apart = row_numbers[start] - row_numbers[start - 1] > spacing
        if run[-1] == len(row_numbers) - 1:
            numeric = [i for i in run[1:] if is_number(notes[i].cells[-1])]
            is_table = len(numeric) > MAX_STATISTICS
            return Footer(start, notes[start], is_set_apart, notes[numeric[0] - 1] if is_table else None)
        repeats = [notes[i] for i in run if _repeats(notes[i], header)]
        looks_like_header = count_filled(last.cells) > 1 and (is_set_apart or len(run) > 1)
        cannot_be_label = is_set_apart and not is_word(first_row.cells[0])
        if repeats or looks_like_header or cannot_be_label:
            return Footer(start, notes[start], is_set_apart, repeats[0] if repeats else last)
    return None


def repeated_headers(notes: dict[int, Row], header: Row | None) -> list[int]:
    """The runs of notes that begin with the header, as where files were joined. One with a title is none."""
    return [i for run in _runs(notes) if _repeats(notes[run[0]], header) for i in run]


def _repeats(row: Row, header: Row | None) -> bool:
    return header is not None and list(filter(None, row.cells)) == list(filter(None, header.cells))


def _runs(notes: dict[int, Row]) -> list[list[int]]:
    """The indices of the notes in groups: 1, 2, 5 gives [1, 2] and [5]."""
    runs: list[list[int]] = []
    for i in sorted(notes):
        if i - 1 not in notes:
            runs.append([])
        runs[-1].append(i)
    return runs
