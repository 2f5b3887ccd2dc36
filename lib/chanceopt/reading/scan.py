"""Parse every row below the header once the layout is known. Bad rows are marked here, not rejected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, to_mask
from chanceopt.reading.cells import is_comment, is_date, is_missing_in_body
from chanceopt.reading.footer import is_note
from chanceopt.reading.grid import Grid
from chanceopt.reading.labels import SUMMARY_PATTERN
from chanceopt.reading.layout import Layout
from chanceopt.reading.numbers import EITHER_WAY, DecimalMark, find_decimal_mark, parse_numbers
from chanceopt.reading.options import Options

ALL_VALID = -1  # in `first_invalid`, for a row whose data cells are all numbers or missing values


class ParsedRows(NamedTuple):
    """Rows below the header, good and bad. Each array has an entry for each row."""

    row_numbers: np.ndarray
    values: np.ndarray  # (rows, data columns), with NaN where a cell is no number
    percent_styles: np.ndarray  # as `parse_numbers` gives them
    first_invalid: np.ndarray  # the first column of `values` whose cell is neither a number nor missing
    malformed: np.ndarray  # whether the row has cells outside the table, lacks its label, or is no scenario

    def head(self, count: int) -> "ParsedRows":
        """The first `count` rows."""
        return ParsedRows(*(array[:count] for array in self))


class Scan(NamedTuple):
    """Everything below the header."""

    rows: ParsedRows
    text_columns: dict[int, pa.Array]  # by position
    notes: dict[int, Row]  # rows of prose or names, by their index in `rows`
    mark: DecimalMark


def scan(grid: Grid, layout: Layout, options: Options) -> Scan:
    """Parse a large and plain file by the fast path, and any other by blocks."""
    # Between commas or spaces, plain numbers with a decimal point cannot be ambiguous.
    # So the fast path can be tried before the search for the decimal mark.
    assumes_point = grid.delimiter in (",", " ") and options.decimal != ","
    if assumes_point:
        result = _by_fast_path(grid, layout, DecimalMark("."))
        if result:
            return result
    names = {j: layout.names[j] for j in layout.data_positions}
    blocks = _body_blocks(grid, layout)
    mark = find_decimal_mark(
        grid, blocks, grid.file_columns_of(layout.data_positions), names, options.decimal
    )
    if not assumes_point:
        result = _by_fast_path(grid, layout, mark)
        if result:
            return result
    return _by_blocks(grid, layout, options, mark)


def _body_blocks(grid: Grid, layout: Layout) -> Iterator[Block]:
    """The rows below the header, without those that are surely comments."""
    for block in grid.blocks():
        kept = block.row_numbers >= layout.first_row_number
        has_mark = kept & to_mask(pc.starts_with(block.column(0), "#"))
        marked_rows = block.filter(has_mark).rows()
        kept[has_mark] = [not is_comment(row.cells) or layout.may_be_scenario(row) for row in marked_rows]
        if kept.any():
            yield block.filter(kept)


def _by_fast_path(grid: Grid, layout: Layout, mark: DecimalMark) -> Scan | None:
    if not grid.read_plain:
        return None
    data_columns = grid.file_columns_of(layout.data_positions)
    text_columns = sorted(set(grid.file_columns_of(range(layout.width))) - set(data_columns))
    plain = grid.read_plain(layout.first_row_number, data_columns, text_columns, mark.symbol)
    if not plain:
        return None
    count = len(plain.row_numbers)
    first_cells = plain.text_columns.get(grid.file_column(0))
    if first_cells is None:
        malformed = np.zeros(count, bool)
    elif _lacks_date(first_cells, layout.first_data_row).any():
        return None  # such a row may be a note, which only `_by_blocks` can tell
    else:
        malformed = _lacks_label(first_cells, layout.index_positions) | _is_summary(first_cells)
    percent_styles = np.full((count, 1), EITHER_WAY, np.int8)
    rows = ParsedRows(plain.row_numbers, plain.values, percent_styles, np.full(count, ALL_VALID), malformed)
    return Scan(rows, {j: plain.text_columns[grid.file_column(j)] for j in layout.text_positions}, {}, mark)


def _by_blocks(grid: Grid, layout: Layout, options: Options, mark: DecimalMark) -> Scan:
    data_columns = grid.file_columns_of(layout.data_positions)
    table_columns = grid.file_columns_of(range(layout.width))
    empty_columns = sorted(set(range(table_columns[-1])) - set(table_columns))
    parts = []
    text_parts = []
    notes = {}
    count = 0
    for block in _body_blocks(grid, layout):
        values, percent_styles = parse_numbers(block, data_columns, mark.symbol)
        text_parts.append([block.column(grid.file_column(j)) for j in layout.text_positions])
        first_cells = block.column(table_columns[0])
        malformed = _has_stray_cells(block, table_columns[-1], empty_columns)
        malformed |= _lacks_label(first_cells, layout.index_positions)

        is_irregular = (
            malformed | np.isnan(values).any(axis=1) | _lacks_date(first_cells, layout.first_data_row)
        )
        begins_with_digit = to_mask(pc.match_substring_regex(first_cells, r"^[-+]?\d"))
        may_be_note = is_irregular & ~begins_with_digit
        for i, row in zip(np.flatnonzero(may_be_note), block.filter(may_be_note).rows(), strict=True):
            if is_note(row, layout.first_data_row, options.missing_words):
                notes[count + int(i)] = row

        malformed |= _is_summary(first_cells)
        if not options.index:  # which says that what looks like a comment here is a label
            has_mark = to_mask(pc.starts_with(block.column(0), "#"))
            malformed[has_mark] |= np.array(
                [is_comment(row.cells) for row in block.filter(has_mark).rows()], bool
            )
        first_invalid = _first_invalid(block, data_columns, values, options.missing_words)
        first_invalid[malformed] = ALL_VALID  # such a row can be dropped, whatever its cells hold
        parts.append(ParsedRows(block.row_numbers, values, percent_styles, first_invalid, malformed))
        count += len(block)

    rows = _concatenate(parts, shape=(count, len(data_columns)))
    text_columns = [pa.chunked_array(chunks) for chunks in zip(*text_parts, strict=True)]
    return Scan(rows, dict(zip(layout.text_positions, text_columns, strict=True)), notes, mark)


def _concatenate(parts: list[ParsedRows], shape: tuple[int, int]) -> ParsedRows:
    row_numbers, values, percent_styles, first_invalid, malformed = zip(*parts, strict=True)
    return ParsedRows(
        np.concatenate(row_numbers),
        np.concatenate(values, out=np.empty(shape, order="F")),  # column-major, as pandas keeps it
        np.concatenate(percent_styles),
        np.concatenate(first_invalid),
        np.concatenate(malformed),
    )


def _has_stray_cells(block: Block, last_column: int, empty_columns: list[int]) -> np.ndarray:
    """Which rows have a cell to the right of the table, or in a file column that should be empty."""
    stray = block.stops - block.starts > last_column + 1
    if empty_columns:
        cells, _ = block.take_columns(empty_columns)
        is_filled = to_mask(pc.not_equal(cells, "")).reshape(len(block), -1)
        stray |= is_filled.any(axis=1)
    return stray


def _lacks_label(first_cells: pa.Array, index_positions: list[int]) -> np.ndarray:
    """Which rows have an empty label, or one of several lines: stray quotation marks join rows into one."""
    if 0 not in index_positions:
        return np.zeros(len(first_cells), bool)
    return to_mask(pc.match_substring_regex(first_cells, r"^$|\n"))


def _lacks_date(first_cells: pa.Array, first_data_row: Row) -> np.ndarray:
    """Which rows begin with text without digits, in a table whose rows begin with a date."""
    if not is_date(first_data_row.cells[0]):
        return np.zeros(len(first_cells), bool)
    return to_mask(pc.match_substring_regex(first_cells, r"^\D+$"))


def _is_summary(first_cells: pa.Array) -> np.ndarray:
    return to_mask(pc.match_substring_regex(first_cells, f"^(?:{SUMMARY_PATTERN})$", ignore_case=True))


def _first_invalid(
    block: Block, data_columns: list[int], values: np.ndarray, missing_words: list[str]
) -> np.ndarray:
    """For each row, the first column of `values` whose cell is neither a finite number nor missing."""
    not_finite = ~np.isfinite(values)
    if not not_finite.any():
        return np.full(len(block), ALL_VALID)
    cells, _ = block.take_columns(data_columns)
    encoded = cells.filter(not_finite.ravel()).dictionary_encode()  # to classify each distinct text once
    distinct_texts = encoded.dictionary.to_pylist()
    text_is_missing = np.array([is_missing_in_body(text, missing_words) for text in distinct_texts])
    invalid = np.zeros(values.shape, bool)
    invalid[not_finite] = ~text_is_missing[encoded.indices.to_numpy()]
    return np.where(invalid.any(axis=1), invalid.argmax(axis=1), ALL_VALID)
