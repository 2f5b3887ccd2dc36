"""A table of pipes: two names and a coefficient in each row."""

import unicodedata
from itertools import compress
from pathlib import Path

import numpy as np

from chanceopt.reading.blocks import Block, Row
from chanceopt.reading.cells import is_comment, is_number
from chanceopt.reading.gaps import report_dropped
from chanceopt.reading.grid import Grid, filled, tidy
from chanceopt.reading.messages import DROP
from chanceopt.reading.numbers import decimal_mark, fault, parse
from chanceopt.reading.options import Options
from chanceopt.reading.table import read_grid, warn_of_code_page

__all__ = ["read_pipes"]

_COLUMNS = ("from", "to", "phi")


def read_pipes(path: Path, kind: str, options: Options) -> tuple[str, list[tuple[str, str, float]]]:
    """The name of the file for messages, and its pipes."""
    grid = read_grid(path, kind, options)
    grid = tidy(grid, [row for block in grid.blocks() for row in block.rows()])
    (one, other, phi), rows = _pipe_rows(grid, grid.rows)
    if not rows:
        return grid.source, []
    block = Block.of(rows)
    mark = decimal_mark(grid, [block], [phi], {phi: "phi"}, options.decimal)
    coefficients, _ = parse(block, [phi], mark.symbol)
    absent = np.array([[not row.cell(one), not row.cell(other), False] for row in rows])
    absent[:, 2] = ~np.isfinite(coefficients[:, 0])
    dropped = np.asarray(absent.any(axis=1))
    if dropped.any() and not options.drop_incomplete:
        i, k = np.argwhere(absent)[0]
        problem = fault(rows[i].cell(phi), mark) if k == 2 else "expected a node, but the cell is empty"
        raise grid.error(
            rows[i], (one, other, phi)[k], f"{problem}; if the row is no pipe, {DROP}", _COLUMNS[k]
        )
    if dropped.any():
        report_dropped(grid.source, block.numbers, dropped, absent, _COLUMNS, "")
    pipes = []
    for row, coefficient in compress(zip(rows, coefficients[:, 0].tolist(), strict=True), ~dropped):
        ends = [unicodedata.normalize("NFC", row.cells[j]) for j in (one, other)]
        if coefficient < 0:
            problem = f"the pipe from {ends[0]!r} to {ends[1]!r} has a negative coefficient, {coefficient:g}"
            raise grid.error(row, phi, problem, "phi")
        pipes.append((ends[0], ends[1], coefficient))
    warn_of_code_page(grid, (node for pipe in pipes for node in pipe[:2]))
    return grid.source, pipes


def _pipe_rows(grid: Grid, table: list[Row]) -> tuple[list[int], list[Row]]:
    """The positions of the columns from, to and phi, and the rows of pipes."""
    for i, head in enumerate(table):
        names = [cell.casefold().lstrip("# ") for cell in head.cells]
        if all(names.count(name) == 1 for name in _COLUMNS):
            positions, rows, width = [names.index(name) for name in _COLUMNS], table[i + 1 :], len(names)
            if not any(len(row.cells) == width and is_number(row.cells[positions[2]]) for row in table[:i]):
                break
    else:
        table = [row for row in table if not is_comment(row.cells)] or table
        first = next((i for i, row in enumerate(table) if filled(row.cells) > 1), 0)
        positions, rows, width = [0, 1, 2], table[first:], 3
        if len(rows[0].cells) != 3 or not is_number(rows[0].cells[2]):
            raise grid.error(
                rows[0],
                0,
                f"expected the columns from, to and phi, once each, got {rows[0].cells}; "
                "name them so, or pass skip_rows if the table begins further down",
            )
    rows = [row for row in rows if not is_comment(row.cells)]
    for row in rows:
        if len(row.cells) > width:
            raise grid.error(row, width, f"expected {width} cells, got {len(row.cells)}")
    return positions, rows
