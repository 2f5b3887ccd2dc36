"""Every row below the header, good or bad, once the layout is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, flags
from chanceopt.reading.cells import is_comment, is_date, is_gap
from chanceopt.reading.ending import is_note
from chanceopt.reading.grid import Grid
from chanceopt.reading.labels import SUMMARY
from chanceopt.reading.numbers import Mark, decimal_mark, parse
from chanceopt.reading.options import Options

__all__ = ["Layout", "Rows", "scan"]


@dataclass(frozen=True)
class Layout:
    """Where a table begins, and the part that each of its columns plays."""

    head: Row | None
    first: Row
    names: list[str]  # empty ones, without a header
    data: list[int]
    labels: list[int]

    @property
    def start(self) -> int:
        """The number of the first row below the header."""
        return self.first.number

    @property
    def data_names(self) -> list[str | int]:
        """What the option `columns` would call the variables."""
        return [self.names[j] if self.head else j for j in self.data]


class Rows(NamedTuple):
    """All rows below the header, good and bad. Each array has an entry for each."""

    numbers: np.ndarray
    values: np.ndarray  # NaN where a cell is no number
    styles: np.ndarray  # as `parse` gives them
    garbled: np.ndarray  # the first variable whose cell is neither a number nor a gap, or -1
    unfit: np.ndarray  # whether the row is too wide, lacks its label, is a note or is a summary


class Scan(NamedTuple):
    """What stands below the header."""

    rows: Rows
    labels: list[pa.Array]
    notes: dict[int, Row]  # by their place among the rows
    mark: Mark


def scan(grid: Grid, layout: Layout, options: Options) -> Scan:
    """Read a large and plain file in one call, and any other by blocks."""
    # Between commas or spaces, numbers that are all plain with a decimal point cannot be ambiguous.
    pointed = grid.delimiter in (",", " ") and options.decimal != ","
    if pointed and (found := _in_one_call(grid, layout, Mark("."))):
        return found
    places, names = [grid.place(j) for j in layout.data], {j: layout.names[j] for j in layout.data}
    mark = decimal_mark(grid, _blocks(grid, layout), places, names, options.decimal)
    found = None if pointed else _in_one_call(grid, layout, mark)
    return found or _by_blocks(grid, layout, options, mark)


def _blocks(grid: Grid, layout: Layout) -> Iterator[Block]:
    """The rows below the header, without comments."""
    for block in grid.blocks():
        kept = block.numbers >= layout.start
        marked = kept & flags(pc.starts_with(block.column(0), "#"))
        kept[marked] = [not is_comment(row.cells) for row in block.where(marked).rows()]
        if kept.any():
            yield block.where(kept)


def _in_one_call(grid: Grid, layout: Layout, mark: Mark) -> Scan | None:
    if not grid.read_plain:
        return None
    places = [grid.place(j) for j in layout.data]
    others = sorted({grid.place(j) for j in range(len(layout.names))} - set(places))
    if not (plain := grid.read_plain(layout.start, places, others, mark.symbol)):
        return None
    count, leading = len(plain.numbers), plain.texts.get(grid.place(0))
    if leading is not None and _lacks_date(leading, layout).any():
        return None
    unfit = np.zeros(count, bool) if leading is None else _lacks_label(leading, layout) | _summaries(leading)
    rows = Rows(plain.numbers, plain.values, np.zeros((count, 1), np.int8), np.full(count, -1), unfit)
    return Scan(rows, [plain.texts[grid.place(j)] for j in layout.labels], {}, mark)


def _lacks_label(leading: pa.Array, layout: Layout) -> np.ndarray:
    """Stray quotation marks join rows into one label, so one of several lines is none."""
    return flags(pc.match_substring_regex(leading, r"^$|\n")) & (0 in layout.labels)


def _lacks_date(leading: pa.Array, layout: Layout) -> np.ndarray:
    return flags(pc.match_substring_regex(leading, r"^\D+$")) & is_date(layout.first.cells[0])


def _summaries(leading: pa.Array) -> np.ndarray:
    return flags(pc.match_substring_regex(leading, f"^(?:{SUMMARY})$", ignore_case=True))


def _by_blocks(grid: Grid, layout: Layout, options: Options, mark: Mark) -> Scan:
    places = [grid.place(j) for j in layout.data]
    inside = [grid.place(j) for j in range(len(layout.names))]
    margins = sorted(set(range(inside[-1])) - set(inside))
    parts, labels, notes, count = [], [], {}, 0
    for block in _blocks(grid, layout):
        values, styles = parse(block, places, mark.symbol)
        labels.append([block.column(grid.place(j)) for j in layout.labels])
        leading = block.column(inside[0])
        unfit = block.stops - block.starts > inside[-1] + 1
        unfit |= _lacks_label(leading, layout)
        if margins:
            unfit |= flags(pc.not_equal(block.pick(margins)[0], "")).reshape(len(block), -1).any(axis=1)

        garbled = _garbled(block, places, values, options.missing_words)
        worded = ~flags(pc.match_substring_regex(leading, r"^[-+]?\d"))
        suspect = worded & (unfit | np.isnan(values).any(axis=1) | _lacks_date(leading, layout))
        for i, row in zip(np.flatnonzero(suspect), block.where(suspect).rows(), strict=True):
            if is_note(row, layout.first, options.missing_words):
                notes[count + int(i)] = row
        unfit |= _summaries(leading)
        parts.append(Rows(block.numbers, values, styles, np.where(unfit, -1, garbled), unfit))
        count += len(block)

    numbers, values, styles, garbled, unfit = zip(*parts, strict=True)
    matrix = np.concatenate(values, out=np.empty((count, len(places)), order="F"))  # as pandas keeps it
    rows = Rows(np.concatenate(numbers), matrix, *map(np.concatenate, (styles, garbled, unfit)))
    return Scan(rows, [pa.chunked_array(column) for column in zip(*labels, strict=True)], notes, mark)


def _garbled(block: Block, places: list[int], values: np.ndarray, missing: list[str]) -> np.ndarray:
    failed = ~np.isfinite(values)
    if not failed.any():
        return np.full(len(block), -1)
    cells = block.pick(places)[0].filter(failed.ravel()).dictionary_encode()
    gaps = np.array([is_gap(cell, missing) for cell in cells.dictionary.to_pylist()])
    failed[failed.copy()] = ~gaps[cells.indices.to_numpy()]
    return np.where(failed.any(axis=1), failed.argmax(axis=1), -1)
