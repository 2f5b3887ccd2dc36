"""A file as a DataFrame of numbers: the steps from its grid to its frame."""

import unicodedata
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pandas as pd

from chanceopt.reading.blocks import Row
from chanceopt.reading.body import read_body
from chanceopt.reading.cells import is_number
from chanceopt.reading.columns import choose_columns
from chanceopt.reading.doubts import warn_of_codes, warn_of_first_row
from chanceopt.reading.ending import first_table
from chanceopt.reading.gaps import declared_codes
from chanceopt.reading.grid import Grid
from chanceopt.reading.header import split_header
from chanceopt.reading.labels import is_summary, join_levels, make_index
from chanceopt.reading.messages import warn
from chanceopt.reading.options import Options
from chanceopt.reading.parquet import parquet_grid, read_parquet
from chanceopt.reading.preamble import usual_width
from chanceopt.reading.scan import Layout
from chanceopt.reading.text import read_text
from chanceopt.reading.workbook import read_workbook

__all__ = ["read_grid", "read_table", "warn_of_code_page"]


def read_grid(path: Path, kind: str, options: Options) -> Grid:
    """The cells of a text file, a workbook or a Parquet table."""
    return {"text": read_text, "xlsx": read_workbook, "parquet": parquet_grid}[kind](path, options)


def read_table(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """The table in a file, with its columns of labels as the index."""
    if kind == "parquet":
        return read_parquet(path, options)
    grid = read_grid(path, kind, options)
    layout = _layout(grid, options)
    preamble = [" ".join(row.cells) for row in grid.rows if row.number < layout.start]
    declared = [] if options.has_no_codes else declared_codes([*grid.skipped, *preamble])
    layout, values, numbers, labels = read_body(grid, layout, options, declared)

    warn_of_code_page(grid, chain(layout.names, (cell.as_py() for cells in labels for cell in cells)))
    warn_of_codes(grid.source, values, numbers, layout.data_names, options)
    if options.header is None:
        warn_of_first_row(grid.source, values, numbers, named=layout.head is not None)
    levels = [
        make_index(layout.names[j] or None, cells) for j, cells in zip(layout.labels, labels, strict=True)
    ]
    # Without names, variables count from 0. Once others are left out, they keep their positions instead.
    whole = layout.labels in ([], [0]) and len(layout.data) + len(layout.labels) == len(layout.names)
    columns = layout.data_names if layout.head or options.wanted or not whole else None
    return pd.DataFrame(values, join_levels(levels) if levels else None, columns, copy=False)


def _layout(grid: Grid, options: Options) -> Layout:
    head, body = split_header(grid, options.header)
    width = len(head.cells) if head else usual_width(body)
    names = [unicodedata.normalize("NFC", cell) for cell in head.cells] if head else [""] * width
    rows = first_table(body, head, options.missing_words)
    rows = [row for row in rows if not is_summary(row.cells[0])] or rows
    if all(len(row.cells) > width for row in rows if any(map(is_number, row.cells))):
        _refuse_narrow_header(grid, head, rows)
    sample = [[row.cell(j) for row in rows] for j in range(width)]

    def error(i: int, j: int, problem: str) -> ValueError:
        return grid.error(rows[i], j, problem, names[j])

    data, labels = choose_columns(grid.source, names if head else None, sample, options, error, options.index)
    if head:
        _check_names(grid, head, {j: names[j] for j in data})
    return Layout(head, body[0], names, data, labels)


def warn_of_code_page(grid: Grid, names: Iterable[str]) -> None:
    """Say so if names rest on a guessed encoding."""
    if grid.guessed_encoding and (name := next((name for name in names if not name.isascii()), None)):
        warn(
            f"{grid.source} is not UTF-8 and was read as {grid.guessed_encoding}, which gives names such as "
            f'{name!r}. The numbers do not depend on that. Pass encoding="{grid.guessed_encoding}" to '
            'confirm it, or the right code page, such as encoding="cp1250".'
        )


def _refuse_narrow_header(grid: Grid, head: Row | None, rows: list[Row]) -> None:
    if head and len(rows[0].cells) > (width := len(head.cells)):
        problem = f"expected {width} cells, as the header in row {head.number} has, got {len(rows[0].cells)}"
        raise grid.error(rows[0], width, f"{problem}; pass skip_rows={head.number} to read without names")


def _check_names(grid: Grid, head: Row, columns: dict[int, str]) -> None:
    seen: dict[str, int] = {}
    for j, name in columns.items():
        if j and not name:
            raise grid.error(
                head, j, "expected a column name, got an empty cell; pass columns=[...] without it"
            )
        if seen.setdefault(name, j) != j:
            problem = f"expected each name once, got {name!r} in column {grid.columns[seen[name]]} too"
            raise grid.error(head, j, f"{problem}; pass columns=[...] with the position of one, from 0")
