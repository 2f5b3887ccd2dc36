"""Which rows of a table are scenarios. Any other is refused with its cause, or dropped aloud."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_number
from chanceopt.reading.ending import Ending, find_ending
from chanceopt.reading.gaps import coded, report_dropped, with_values
from chanceopt.reading.grid import Grid, filled
from chanceopt.reading.labels import is_summary
from chanceopt.reading.messages import DROP, counted, warn
from chanceopt.reading.numbers import Mark, fault
from chanceopt.reading.options import Options
from chanceopt.reading.scan import Layout, Rows, scan

__all__ = ["read_body"]

TOTALS_TOLERANCE = 1e-6  # relative: a sum that was printed with seven digits


def read_body(
    grid: Grid, layout: Layout, options: Options, declared: list[float]
) -> tuple[Layout, np.ndarray, np.ndarray, list[pa.Array]]:
    """The layout less any columns dropped; and the values, numbers and labels of the complete rows."""
    rows, labels, notes, mark = scan(grid, layout, options)
    ending = find_ending(rows.numbers, notes, layout.head, layout.first)
    following = len(rows.numbers) - ending.length if ending else 0
    if ending:
        rows = Rows(*(array[: ending.length] for array in rows))

    spelt = [float(word) for word in options.missing_words if re.fullmatch(r"-?\d+\.?\d*", word)]
    absent = ~np.isfinite(rows.values) | coded(rows.values, options.missing_numbers + spelt + declared)
    used = with_values(grid.source, absent, layout.data_names, options)
    if len(used) < len(layout.data) and (rows.garbled < 0).all():
        return read_body(grid, replace(layout, data=[layout.data[k] for k in used]), options, declared)
    dropped = absent.any(axis=1) | rows.unfit
    dropped[-1] |= _ends_in_totals(rows.values)
    refused = rows.garbled >= 0 if options.drop_incomplete else dropped
    if refused.any():
        i = int(refused.argmax())
        raise _refusal(grid, layout, options, mark, grid.find(rows.numbers[i]), rows.garbled[i], absent[i])
    _check_percent_signs(grid, layout, rows, ~dropped)
    if ending:
        _report_ending(grid, layout, options, ending, following)
    values, numbers = rows.values, rows.numbers
    if dropped.any():
        report_dropped(grid.source, numbers, dropped, absent, layout.data_names)
        values, numbers = values[~dropped], numbers[~dropped]
    kept = np.flatnonzero(~dropped)
    return layout, values, numbers, [column.take(kept) for column in labels]


def _refusal(
    grid: Grid, layout: Layout, options: Options, mark: Mark, row: Row, garbled: int, absent: np.ndarray
) -> ValueError:
    """What is wrong with a row as the file has it, and the options that get past it."""
    width = len(layout.names)
    inside = [grid.place(j) for j in range(width)]
    cells = [row.cell(place) for place in inside]
    below = f"; if the table begins below it, pass skip_rows={row.number}"
    way = DROP + (below if row.number == layout.start and (garbled >= 0 or "" in cells) else "")

    def error(j: int, problem: str) -> ValueError:
        return grid.error(row, j, problem, layout.names[j] if j < width else "")

    if is_summary(cells[0]):
        return error(0, f"expected a scenario, got a summary row, {cells[0]!r}; {way}")
    if filled(row.cells) > filled(cells):
        like = f"the header in row {layout.head.number} has" if layout.head else "most rows have"
        got = width + max(len(row.cells) - inside[-1] - 1, filled(row.cells) - filled(cells))
        return error(width, f"expected {width} cells, as {like}, got {got}; {way}")
    if absent.any():
        k = garbled if garbled >= 0 else int(absent.argmax())
        j = layout.data[k]
        cell, other = cells[j], "columns=[...] to do without the column"
        if garbled >= 0:
            words = [*options.missing_words, *options.missing_numbers, cell]
            way = way.replace("pass ", f"if that is a missing value, pass missing={words} and ", 1)
        elif is_number(cell) and cell not in options.missing_words:
            true = "" if options.missing_numbers else ", or missing=[] if it is a true value"
            return error(
                j, f"expected a value, got {cell}, a code for a missing one; {way}; or {other}{true}"
            )
        return error(j, f"{fault(cell, mark)}; {way}; or {other}")
    if layout.labels[:1] == [0] and (not cells[0] or "\n" in cells[0]):
        what = "several lines; is a quotation mark left open?" if cells[0] else "an empty cell"
        return error(0, f"expected a label, got {what}; {way}")
    problem = "expected a scenario, got the totals of the rows above"
    return error(layout.data[0], f"{problem}; {way}, or move it up if it is one")


def _check_percent_signs(grid: Grid, layout: Layout, rows: Rows, kept: np.ndarray) -> None:
    if rows.styles.max() < 1:
        return
    styles = rows.styles[kept]
    for k in np.flatnonzero((styles == 1).any(axis=0) & (styles == -1).any(axis=0))[:1]:
        i = max((styles[:, k] == 1).argmax(), (styles[:, k] == -1).argmax())
        row, j = grid.find(rows.numbers[kept][i]), layout.data[k]
        problem = "expected a percent sign on all numbers of the column or on none"
        way = "mend the cell, or pass columns=[...] to do without the column"
        raise grid.error(row, j, f"{problem}, got {row.cell(grid.place(j))!r}; {way}", layout.names[j])


def _report_ending(grid: Grid, layout: Layout, options: Options, ending: Ending, following: int) -> None:
    """Warn of what follows the table, or refuse it unless an empty row or an option sets it apart."""
    second = ending.next_header
    what = f"{'a second table' if second else 'a footer'}, from {next(filter(None, ending.row.cells))[:60]!r}"
    other = f"skip_rows={second.number - 1} to read the second" if second else ""
    wider = second is not None and filled(second.cells) > len(layout.names)
    if options.drop_incomplete or (ending.apart and not wider):
        way = f" Pass {other}." if second else ""
        warn(f"{grid.source}, row {ending.row.number}: dropped {counted(following, 'row')} as {what}.{way}")
        return
    j = len(layout.names) if wider else layout.data[0]
    way = "pass drop_incomplete=True to read only the table above it" + (f", or {other}" if second else "")
    raise grid.error(ending.row, j, f"expected a scenario, got {what}; {way}")


def _ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row sums the others, in a table large enough for that to be no accident."""
    above, last = values[:-1], values[-1]
    if len(above) < 3 or not last.any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.allclose(above.sum(axis=0), last, rtol=TOTALS_TOLERANCE, atol=0)
    return bool(sums and np.count_nonzero(above) >= 6 and not (above == last).all(axis=1).any())
