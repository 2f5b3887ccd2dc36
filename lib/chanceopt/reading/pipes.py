"""Read the pipes of a gas network: a table with two node names and a coefficient phi in each row."""

import unicodedata
from pathlib import Path

import numpy as np

from chanceopt.reading.body import read_grid
from chanceopt.reading.cells import count_filled, is_comment, is_number
from chanceopt.reading.grid import Block, Grid
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.missing import complete_rows
from chanceopt.reading.numbers import DecimalMark, Numbers
from chanceopt.reading.options import Options
from chanceopt.reading.parquet import read_parquet_grid
from chanceopt.reading.rows import Row, is_units_row

_NAMES = ["from", "to", "phi"]


def read_pipes(path: Path, kind: str, options: Options) -> tuple[str, list[tuple[str, str, float]]]:
    """The name of the file for messages, and its pipes as (from, to, phi)."""
    grid = read_parquet_grid(path, options) if kind == "parquet" else read_grid(path, kind, options)
    names, rows = _split_header(grid, [grid.by_position(row) for row in grid.rows(grid.first_number)])
    rows = [row for row in rows if not is_comment(row.cells)]
    if rows and is_units_row(rows[0]):
        del rows[0]
    for row in rows:
        if len(row.cells) > len(names):
            raise grid.error(row.number, len(names), f"expected {len(names)} cells, got {len(row.cells)}")
    positions = [names.index(name) for name in _NAMES]
    starts, ends = ([unicodedata.normalize("NFC", row.cell(j)) for row in rows] for j in positions[:2])

    numbers = Numbers(Block.from_rows(rows), positions[2:])
    mark = DecimalMark(options.decimal, grid.delimiter)
    mark.examine(numbers, lambda number, _, problem: grid.error(number, positions[2], problem, "phi"))
    if mark.ambiguity:
        raise mark.ambiguity
    numbers.parse(mark.symbol)
    phi = numbers.values[:, 0]

    def error(i: int, k: int) -> ValueError:
        is_phi = _NAMES[k] == "phi"
        problem = mark.describe(rows[i].cell(positions[k])) if is_phi else "expected a node, got none"
        advice = f"if the row is no pipe, {DROP_ADVICE}"
        return grid.error(rows[i].number, positions[k], f"{problem}; {advice}", _NAMES[k])

    missing = np.column_stack([np.array(starts, str) == "", np.array(ends, str) == "", ~np.isfinite(phi)])
    kept = complete_rows(grid.source, numbers.row_numbers, missing, _NAMES, options, error)
    for i in np.flatnonzero(kept & (phi < 0)):
        problem = f"the pipe from {starts[i]!r} to {ends[i]!r} has a negative coefficient, {phi[i]:g}"
        raise grid.error(rows[i].number, positions[2], problem, "phi")
    return grid.source, [(starts[i], ends[i], float(phi[i])) for i in np.flatnonzero(kept)]


def _split_header(grid: Grid, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The names of the first row with from, to and phi once each and no pipe above it, and the rows below.

    Without such a row, the first one below any title must be two names and a number.
    """
    for i, candidate in enumerate(rows):
        names = [cell.casefold().lstrip("# ") for cell in candidate.cells]
        if all(names.count(name) == 1 for name in _NAMES):
            above = [row.cells for row in rows[:i] if len(row.cells) == len(names)]
            if not any(is_number(cells[names.index("phi")]) for cells in above):
                return names, rows[i + 1 :]
    rows = [row for row in rows if not is_comment(row.cells)] or rows
    start = next((i for i, row in enumerate(rows) if count_filled(row.cells) > 1), 0)
    first = rows[start]
    if len(first.cells) != len(_NAMES) or not is_number(first.cells[-1]):
        problem = f"expected the columns from, to and phi, once each, got {first.cells}"
        advice = "name them so, or pass skip_rows if the table begins further down"
        raise grid.error(first.number, 0, f"{problem}; {advice}")
    return _NAMES, rows[start:]
