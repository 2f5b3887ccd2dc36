"""Read the pipes of a gas network: a table with two node names and a coefficient phi in each row."""

import unicodedata
from pathlib import Path

import numpy as np

from chanceopt.reading.blocks import Block, Row
from chanceopt.reading.cells import count_filled, is_comment, is_number
from chanceopt.reading.grid import Grid, iter_rows, with_sample
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.missing import report_dropped_rows
from chanceopt.reading.numbers import DecimalMark, describe_bad_cell, find_decimal_mark, parse_numbers
from chanceopt.reading.options import Options
from chanceopt.reading.table import read_grid, warn_of_guessed_encoding
from chanceopt.reading.units import is_units_row

_NAMES = ("from", "to", "phi")


def read_pipes(path: Path, kind: str, options: Options) -> tuple[str, list[tuple[str, str, float]]]:
    """The name of the file for messages, and its pipes as (from, to, phi)."""
    grid = read_grid(path, kind, options)
    grid = with_sample(grid, list(iter_rows(grid.blocks())))  # the table is small, so all rows are sampled
    positions, rows = _find_pipe_rows(grid)
    if not rows:
        return grid.source, []
    from_position, to_position, phi_position = positions
    block = Block.from_rows(rows)
    mark = find_decimal_mark(grid, [block], [phi_position], {phi_position: "phi"}, options.decimal)
    values, _ = parse_numbers(block, [phi_position], mark.symbol)
    coefficients = values[:, 0]

    lacks_from = [not row.cell(from_position) for row in rows]
    lacks_to = [not row.cell(to_position) for row in rows]
    missing = np.column_stack([lacks_from, lacks_to, ~np.isfinite(coefficients)])
    dropped = np.asarray(missing.any(axis=1))
    if dropped.any():
        if not options.drop_incomplete:
            i, k = np.argwhere(missing)[0]
            raise _missing_cell_error(grid, rows[i], positions[k], _NAMES[k], mark)
        report_dropped_rows(grid.source, block.row_numbers, dropped, missing, _NAMES, advice="")
    pipes = [_make_pipe(grid, rows[i], positions, float(coefficients[i])) for i in np.flatnonzero(~dropped)]
    warn_of_guessed_encoding(grid, (node for pipe in pipes for node in pipe[:2]))
    return grid.source, pipes


def _missing_cell_error(grid: Grid, row: Row, position: int, name: str, mark: DecimalMark) -> ValueError:
    if name == "phi":
        problem = describe_bad_cell(row.cell(position), mark)
    else:
        problem = "expected a node, but the cell is empty"
    return grid.error(row, position, f"{problem}; if the row is no pipe, {DROP_ADVICE}", name)


def _make_pipe(grid: Grid, row: Row, positions: list[int], coefficient: float) -> tuple[str, str, float]:
    from_position, to_position, phi_position = positions
    start = unicodedata.normalize("NFC", row.cells[from_position])
    end = unicodedata.normalize("NFC", row.cells[to_position])
    if coefficient < 0:
        problem = f"the pipe from {start!r} to {end!r} has a negative coefficient, {coefficient:g}"
        raise grid.error(row, phi_position, problem, "phi")
    return start, end, coefficient


def _find_pipe_rows(grid: Grid) -> tuple[list[int], list[Row]]:
    """The positions of the columns from, to and phi, and the rows of pipes."""
    names, rows = _split_header(grid.sample) or (list(_NAMES), _rows_without_header(grid))
    rows = [row for row in rows if not is_comment(row.cells)]
    if rows and is_units_row(rows[0]):
        rows = rows[1:]
    width = len(names)
    for row in rows:
        if len(row.cells) > width:
            raise grid.error(row, width, f"expected {width} cells, got {len(row.cells)}")
    return [names.index(name) for name in _NAMES], rows


def _split_header(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """The names of the first row with from, to and phi once each and no pipe above it, and the rows below."""
    for i, candidate in enumerate(rows):
        names = [cell.casefold().lstrip("# ") for cell in candidate.cells]
        if any(names.count(name) != 1 for name in _NAMES):
            continue
        phi_position = names.index("phi")
        pipe_above = any(
            len(row.cells) == len(names) and is_number(row.cells[phi_position]) for row in rows[:i]
        )
        if not pipe_above:
            return names, rows[i + 1 :]
    return None


def _rows_without_header(grid: Grid) -> list[Row]:
    """The rows below any title, of which the first must be two names and a number."""
    rows = [row for row in grid.sample if not is_comment(row.cells)] or grid.sample
    start = next((i for i, row in enumerate(rows) if count_filled(row.cells) > 1), 0)
    first = rows[start]
    if len(first.cells) != len(_NAMES) or not is_number(first.cells[-1]):
        problem = f"expected the columns from, to and phi, once each, got {first.cells}"
        raise grid.error(
            first, 0, f"{problem}; name them so, or pass skip_rows if the table begins further down"
        )
    return rows[start:]
