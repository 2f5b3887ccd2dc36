"""Read a table as a DataFrame of numbers: the steps from the file to its grid, layout, body and index."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from chanceopt.arguments import warn
from chanceopt.reading.body import read_body
from chanceopt.reading.grid import Grid
from chanceopt.reading.index import combine_levels, make_index
from chanceopt.reading.layout import Layout, infer_layout
from chanceopt.reading.messages import abbreviate
from chanceopt.reading.missing import declared_codes
from chanceopt.reading.options import Options
from chanceopt.reading.parquet import read_parquet, read_parquet_grid
from chanceopt.reading.review import Table, reviewed
from chanceopt.reading.text import read_text
from chanceopt.reading.workbook import read_workbook

# A first row is far from the others if the distance to their range exceeds that range, and this many times
# the widest gap between them, because a heavy tail has wide gaps of its own.
WIDEST_GAP_FACTOR = 8
MIN_COMPARED_ROWS = 8  # fewer do not show a range to compare a value with
MAX_COMPARED_ROWS = 10_000  # more would hardly widen the range
_GRID_READERS = {"text": read_text, "xlsx": read_workbook, "parquet": read_parquet_grid}


def read_grid(path: Path, kind: str, options: Options) -> Grid:
    """The cells of a text file, a workbook or a Parquet table."""
    return _GRID_READERS[kind](path, options)


def read_table(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """The table in a file, with its index columns as the index."""
    if kind == "parquet":
        return read_parquet(path, options)
    grid = read_grid(path, kind, options)
    layout = infer_layout(grid, options)
    codes = [] if options.trusts_all_numbers else declared_codes(_lines_above(grid, layout.first_row_number))
    codes = [code for code in codes if code not in options.true_numbers]
    layout, values, row_numbers, text_columns, has_percent_sign = read_body(grid, layout, options, codes)
    index_columns = [text_columns[j] for j in layout.index_positions]

    labels = (cell.as_py() for column in index_columns for cell in column)
    warn_of_guessed_encoding(grid, chain(layout.names, labels))
    frame = pd.DataFrame(
        values, _frame_index(layout, index_columns), _frame_columns(layout, options), copy=False
    )
    if has_percent_sign.any():
        frame.attrs["percent"] = frame.columns[has_percent_sign].tolist()
    words = {j: text_columns[j] for j in layout.roles.words}
    frame = reviewed(
        Table(grid.source, frame, row_numbers, layout.option_names, layout.roles, words), options
    )
    if options.header is None and not index_columns:  # a row with a label like the others is a scenario
        _refuse_outlying_first_row(grid.source, values, row_numbers[0], has_header=layout.header is not None)
    return frame


def _refuse_outlying_first_row(source: str, values: np.ndarray, row_number: int, has_header: bool) -> None:
    """Raise if the first row is far from the others in at least two columns and half of all columns."""
    if len(values) <= MIN_COMPARED_ROWS:
        return
    first = values[0]
    others = values[1:MAX_COMPARED_ROWS]
    low = others.min(axis=0)
    high = others.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        distance = np.maximum(low - first, first - high)
        is_far = (distance > high - low) & (high > low)
        beyond_range = others[:, is_far]
        steps = np.diff(beyond_range, axis=0)
        if np.any(np.all(steps >= 0, axis=0) | np.all(steps <= 0, axis=0)):
            return  # sorted rows begin with their extreme
        widest_gaps = np.diff(np.sort(beyond_range, axis=0), axis=0).max(axis=0)
        far_count = np.sum(distance[is_far] > WIDEST_GAP_FACTOR * widest_gaps)
    if far_count >= max(2, len(first) / 2):
        shown = abbreviate([f"{value:g}" for value in first])
        raise ValueError(
            f"{source}, row {row_number}: {shown} is far from all other rows, as a line of station details "
            f"would be; pass skip_rows={row_number} to begin below it, "
            f"or header={has_header} if it is a scenario"
        )


def warn_of_guessed_encoding(grid: Grid, names: Iterable[str]) -> None:
    """Warn if the encoding is a guess and a name depends on it."""
    encoding = grid.guessed_encoding
    if not encoding:
        return
    example = next((name for name in names if not name.isascii()), None)
    if example:
        warn(
            f"{grid.source} is not UTF-8 and was read as {encoding}, which gives names such as "
            f'{example!r}. The numbers do not depend on that. Pass encoding="{encoding}" to '
            'confirm it, or the right code page, such as encoding="cp1250".'
        )


def _lines_above(grid: Grid, row_number: int) -> list[str]:
    """The text above a row, including the lines that `skip_rows` passed over."""
    sampled_lines = [" ".join(row.cells) for row in grid.sample if row.number < row_number]
    return [*grid.skipped_lines, *sampled_lines]


def _frame_index(layout: Layout, index_columns: list[pa.Array]) -> pd.Index | None:
    if not index_columns:
        return None
    names = [layout.names[j] for j in layout.index_positions]
    is_field = len(names) > 1
    levels = [make_index(name, cells, is_field) for name, cells in zip(names, index_columns, strict=True)]
    return combine_levels(levels)


def _frame_columns(layout: Layout, options: Options) -> list[str | int] | None:
    """The column labels of the DataFrame, or None for 0, 1, ...

    Without a header the data columns count from 0. They keep their positions instead if the user chose
    them, or if anything but a first index column is left out.
    """
    if layout.header or options.requested_columns:
        return layout.data_names
    all_are_used = len(layout.data_positions) + len(layout.index_positions) == layout.width
    if all_are_used and layout.index_positions in ([], [0]):
        return None
    return layout.data_names
