"""Read a table as a DataFrame of numbers: the steps from the file to its grid, layout, body and index."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa

from chanceopt.arguments import warn
from chanceopt.reading.body import read_body
from chanceopt.reading.grid import Grid
from chanceopt.reading.index import combine_levels, make_index
from chanceopt.reading.layout import Layout, infer_layout
from chanceopt.reading.missing import declared_codes
from chanceopt.reading.options import Options
from chanceopt.reading.outliers import warn_of_missing_codes, warn_of_outlying_first_row
from chanceopt.reading.parquet import read_parquet, read_parquet_grid
from chanceopt.reading.text import read_text
from chanceopt.reading.workbook import read_workbook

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
    layout, values, row_numbers, index_columns, has_percent_sign = read_body(grid, layout, options, codes)

    labels = (cell.as_py() for column in index_columns for cell in column)
    warn_of_guessed_encoding(grid, chain(layout.names, labels))
    warn_of_missing_codes(grid.source, values, row_numbers, layout.data_names, options)
    if options.header is None:
        warn_of_outlying_first_row(grid.source, values, row_numbers, has_header=layout.header is not None)
    frame = pd.DataFrame(
        values, _frame_index(layout, index_columns), _frame_columns(layout, options), copy=False
    )
    if has_percent_sign.any():
        frame.attrs["percent"] = frame.columns[has_percent_sign].tolist()
    return frame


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
    levels = [make_index(name, cells) for name, cells in zip(names, index_columns, strict=True)]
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
