"""Find a header that is not simply one name for each column.

That is names above units or details, the levels of a pandas MultiIndex, or R's header without a name
for the index.
"""

from itertools import takewhile

import numpy as np

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import has_number, is_compact_date, is_date, is_digits, is_word
from chanceopt.reading.grid import Grid
from chanceopt.reading.labels import is_index_name
from chanceopt.reading.preamble import COMPARED_ROWS, is_text_row, table_width
from chanceopt.reading.sequences import COUNTER_CHANCE, chance_of_no_repeat
from chanceopt.reading.units import is_units_row


def find_multirow_header(
    grid: Grid, rows: list[Row], has_header: bool | None
) -> tuple[Row, list[Row]] | None:
    """The header as one row and the body below it, or None if the rows have none of these forms."""
    text_rows = list(takewhile(lambda row: is_text_row(row) or is_units_row(row), rows))
    body = rows[len(text_rows) :]
    if not text_rows or not body:
        return None
    width = table_width(body)
    last = text_rows[-1]
    if _omits_index_name(grid, last, body, width):
        return Row(last.number, ["", *last.cells]), body
    if _names_only_the_index(last, body[0], width):
        levels = [row for row in text_rows[:-1] if len(row.cells) == width]
        if len(levels) > 1:
            return _join_levels(levels, index_names=last.cells), body
    if len(text_rows) > 1 and is_units_row(last) and len(last.cells) < width == len(text_rows[-2].cells):
        return text_rows[-2], body  # some columns have no unit
    levels = list(takewhile(lambda row: len(row.cells) >= width, reversed(text_rows)))
    levels.reverse()
    if width < 2 or len(levels) < 2:
        return None
    return _header_from_levels(levels, body, has_header)


def find_names_above_details(rows: list[Row]) -> tuple[Row, list[Row]] | None:
    """Names beside an unnamed column of dates, above details such as "Decimals,2" and "Unit,EUR". Or None."""
    names, *below = rows
    details = list(takewhile(lambda row: not row.cells[0] or is_word(row.cells[0]), below))
    body = below[len(details) :]
    if names.cells[0] or not is_text_row(names) or len(details) < 2 or not body:
        return None
    last = details[-1]
    may_be_header_or_data = is_index_name(last.cells[0]) or has_number(last.cells)
    has_values = any(has_number(row.cells) or is_date(row.cells[-1]) for row in details)
    fits = len(names.cells) >= table_width(body) and _are_distinct(names.cells) and is_date(body[0].cells[0])
    return (names, body) if fits and has_values and not may_be_header_or_data else None


def _header_from_levels(
    levels: list[Row], body: list[Row], has_header: bool | None
) -> tuple[Row, list[Row]] | None:
    """Read text rows that span the table as names above units, or as a MultiIndex beside an unnamed index."""
    for i in range(1, len(levels)):
        if is_units_row(levels[i]):
            return _header_above_units(levels[i - 1], levels[i], body, has_header)
    only_first_cell_is_empty = all(not row.cells[0] and all(row.cells[1:]) for row in levels)
    if has_header is None and only_first_cell_is_empty:
        return _join_levels(levels, index_names=[""]), body
    return None


def _header_above_units(
    names: Row, units: Row, body: list[Row], has_header: bool | None
) -> tuple[Row, list[Row]] | None:
    """The names and the body, or None if the two rows are a title and names such as "min" and "W"."""
    data_spacing = body[1].number - body[0].number if len(body) > 1 else 1
    is_set_apart = units.number - names.number > data_spacing
    units_could_be_names = _are_distinct(units.cells) and not units.cells[0][:1].isdigit()
    if is_set_apart or (has_header and units_could_be_names):
        return None
    if not _begins_with_heights(body):
        return names, body
    if _are_distinct(names.cells):
        return names, body[1:]
    return _join_levels([names, body[0]], index_names=[]), body[1:]


def _begins_with_heights(body: list[Row]) -> bool:
    """Whether the row below the units gives measurement heights, as in a wind resource file.

    Heights are positive integers that repeat, and no later row consists of integers alone.
    """
    cells = body[0].cells
    below = body[1:COMPARED_ROWS]
    if not below or len(cells) <= 2:
        return False
    if not all(is_digits(cell) and int(cell) > 0 for cell in cells):
        return False
    are_repeated = 2 * len(set(cells)) <= len(cells)
    return are_repeated and not any(all(map(is_digits, row.cells)) for row in below)


def _names_only_the_index(row: Row, first_data_row: Row, width: int) -> bool:
    """Whether a row has names above the index columns alone, as the last header row of pandas does."""
    labels = first_data_row.cells[: len(row.cells)]
    return len(row.cells) < width and not is_word(labels[0]) and not has_number(labels[1:])


def _omits_index_name(grid: Grid, names: Row, body: list[Row], width: int) -> bool:
    """Whether each row begins with a label that has no name above it, as R's write.table has it."""
    is_directly_above = names.number + 1 == body[0].number
    if len(names.cells) != width - 1 or not all(names.cells) or not is_directly_above:
        return False
    splits_at_whitespace = grid.delimiter in (" ", "\t")
    begins_with_index_name = is_index_name(names.cells[0])
    if grid.quoted_labels and (splits_at_whitespace or not begins_with_index_name):
        return splits_at_whitespace or width > 2
    labels = [row.cells[0] for row in body]
    count_from_one = labels == [str(i + 1) for i in range(len(body))]
    look_like_labels = (
        count_from_one or _are_row_numbers(labels) or is_compact_date(labels[0]) or not has_number(labels)
    )
    return splits_at_whitespace and look_like_labels and width > 2 and not begins_with_index_name


def _are_row_numbers(labels: list[str]) -> bool:
    return all(map(is_digits, labels)) and chance_of_no_repeat(np.array(labels, int)) < COUNTER_CHANCE


def _join_levels(levels: list[Row], index_names: list[str]) -> Row:
    """One header row: `index_names`, then names joined from as many levels as make them distinct."""
    width = max(len(row.cells) for row in levels)
    data_positions = range(len(index_names), width)
    level_cells = [[row.cell(j) for j in data_positions] for row in levels]
    varying_levels = [cells for cells in level_cells if len(set(cells)) > 1]
    names = [""] * len(data_positions)
    for cells in varying_levels or level_cells[:1]:
        names = [f"{name} {cell}".strip() for name, cell in zip(names, cells, strict=True)]
        if _are_distinct(names):
            break
    return Row(levels[-1].number, [*index_names, *names])


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)
