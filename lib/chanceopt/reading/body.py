"""Read the table in text or a workbook. A row that is no scenario is refused, or dropped with a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from chanceopt.arguments import warn
from chanceopt.reading.cells import is_digits
from chanceopt.reading.footer import Footer, find_footer, repeated_headers
from chanceopt.reading.grid import SAMPLE_ROWS, Grid
from chanceopt.reading.layout import Layout, infer_layout
from chanceopt.reading.messages import DROP_ADVICE, abbreviate, pluralize
from chanceopt.reading.missing import declared_codes
from chanceopt.reading.options import Options
from chanceopt.reading.rows import Row
from chanceopt.reading.scan import Scan
from chanceopt.reading.table import Table

TOTALS_TOLERANCE = 1e-6  # relative: allows for a sum that was printed with seven digits
# In a smaller table, the last row may equal the sum of the others by chance.
MIN_SUMMED_ROWS = 3
MIN_SUMMED_NONZEROS = 6
MAX_WHOLE_SHARE = 0.1  # with more rows of whole numbers, one may equal the header by chance
# A first row is far from the others if the distance to their range exceeds that range, and this many times
# the widest gap between them, because a heavy tail has wide gaps of its own.
WIDEST_GAP_FACTOR = 8
MIN_COMPARED_ROWS = 8  # fewer do not show a range to compare a value with
MAX_COMPARED_ROWS = 10_000  # more would hardly widen the range


def read_grid(path: Path, kind: str, options: Options) -> Grid:
    """The cells of a text file or a workbook. Each needs a library of its own."""
    if kind == "xlsx":
        from chanceopt.reading.workbook import read_workbook

        return read_workbook(path, options)
    from chanceopt.reading.text import TextGrid

    return TextGrid(path, options)


def read_table(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """The first table in a text file or a workbook."""
    grid = read_grid(path, kind, options)
    layout = infer_layout(grid, options)
    scan = Scan(grid, layout, options)
    footer, repeats = _find_end(scan, layout, options)
    end = footer.table_length if footer else len(scan.values)
    if _ends_in_totals(scan.values[:end]):
        problem = f"expected a scenario, got the totals of the rows above; {DROP_ADVICE}, or move it up"
        scan.faults.setdefault(end - 1, scan.error(scan.row_numbers[end - 1], layout.roles.data[0], problem))
    faulty = {*scan.faults, *repeats}
    first_word = min(scan.bad_words.keys() - faulty, default=end)
    if options.drop_incomplete and first_word < end:  # a word may be a value, and is not dropped unasked
        raise scan.explain(first_word, 0)

    names = [name if layout.header else j for j, name in enumerate(layout.names)]
    cells = {j: pa.chunked_array(parts)[:end].to_pandas() for j, parts in scan.labels.items()}
    labels = pd.DataFrame(cells, range(end))
    table = Table(grid.source, names, layout.roles, scan.row_numbers[:end], scan.values[:end], labels)
    codes = options.codes + declared_codes(grid.lines_above(layout.first_row.number), options)
    table.keep_complete(codes, np.isin(np.arange(end), list(faulty)), options, scan.explain)
    in_percent = _columns_in_percent(scan, kept=table.labels.index.to_numpy())
    if footer:
        dropped = f"dropped {pluralize(len(scan.values) - end, 'row')} as {footer.description}"
        warn(f"{grid.source}, row {footer.first_row.number}: {dropped}{footer.advice}.")

    table.labels.index = pd.RangeIndex(len(table.values))
    data = table.roles.data
    # Without names the data columns count from 0, unless more is left out than a first column of labels.
    has_all_others = data == list(range(int(0 in layout.roles.index), len(names)))
    is_renumbered = has_all_others and not layout.header and not options.columns
    columns = pd.RangeIndex(len(data)) if is_renumbered else pd.Index(table.data_names)
    frame = table.to_frame(columns, options)
    if in_percent:
        frame.attrs["percent"] = columns[np.isin(data, in_percent)].tolist()
    if options.header is None and not layout.roles.index:  # a row with a label like the others is a scenario
        _refuse_outlying_first_row(table, has_header=layout.header is not None)
    return frame


def _find_end(scan: Scan, layout: Layout, options: Options) -> tuple[Footer | None, list[int]]:
    """What follows the table, and the rows that repeat its header. Raises if dropping these needs consent."""
    notes = scan.notes | _numeric_headers(scan, layout)
    repeats = repeated_headers(notes, layout.header)
    for i in repeats if options.drop_incomplete else []:  # then tables with the same header are one
        del notes[i]
    footer = find_footer(scan.row_numbers, notes, layout.header, layout.first_row)
    if footer and not options.drop_incomplete and (footer.second_header or not footer.is_set_apart):
        effect = "both as one table" if footer.table_length in repeats else "only the table above it"
        problem = f"expected a scenario, got {footer.description}; pass drop_incomplete=True to read {effect}"
        raise scan.grid.error(footer.first_row.number, layout.roles.data[0], problem + footer.advice)
    return footer, repeats if options.drop_incomplete else []


def _numeric_headers(scan: Scan, layout: Layout) -> dict[int, Row]:
    """The rows that repeat a header of whole numbers, such as 0,1,2, in a table of fractions."""
    names = [layout.names[j] for j in layout.roles.data]
    if not layout.header or len(names) < 2 or not all(map(is_digits, names)):
        return {}
    first_rows = scan.values[:SAMPLE_ROWS]
    if np.mean(np.all(first_rows == first_rows.round(), axis=1)) > MAX_WHOLE_SHARE:
        return {}
    repeats = np.flatnonzero(np.all(scan.values == np.array(names, float), axis=1)).tolist()
    return {i: Row(int(scan.row_numbers[i]), layout.header.cells) for i in repeats}


def _ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, in a table large enough for that to be no accident."""
    above, last = values[:-1], values[-1]
    if len(above) < MIN_SUMMED_ROWS or not np.any(np.abs(last) > 0):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        equals_sum = np.allclose(above.sum(axis=0), last, rtol=TOTALS_TOLERANCE, atol=0, equal_nan=True)
    if not equals_sum or np.count_nonzero(above) < MIN_SUMMED_NONZEROS:
        return False
    return not (above == last).all(axis=1).any()


def _columns_in_percent(scan: Scan, kept: np.ndarray) -> list[int]:
    """The positions with percent signs in the kept rows. Raises if text has them on some numbers only."""
    positions = []
    for k in np.flatnonzero(scan.has_percent_sign.any(axis=0)):
        position = scan.layout.roles.data[k]
        rows = kept[scan.values[kept, k] != 0]
        has_sign = scan.has_percent_sign[rows, k]
        if has_sign.any() and not has_sign.all() and scan.grid.delimiter is not None:
            row = scan.row(rows[np.argmax(has_sign != has_sign[0])])
            problem = f"expected a percent sign on all numbers or on none, got {row.cell(position)!r}"
            raise scan.error(row.number, position, f"{problem}; mend it, or pass columns=[...] without it")
        if has_sign.any():
            positions.append(position)
    return positions


def _refuse_outlying_first_row(table: Table, has_header: bool) -> None:
    """Raise if the first row is far from the others in at least two columns and half of all columns."""
    first, others = table.values[0], table.values[1:MAX_COMPARED_ROWS]
    if len(others) < MIN_COMPARED_ROWS:
        return
    low, high = others.min(axis=0), others.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        distance = np.maximum(low - first, first - high)
        is_far = (distance > high - low) & (high > low)
        steps = np.diff(others[:, is_far], axis=0)
        if np.any(np.all(steps >= 0, axis=0) | np.all(steps <= 0, axis=0)):
            return  # sorted rows begin with their extreme
        widest_gaps = np.diff(np.sort(others[:, is_far], axis=0), axis=0).max(axis=0)
        far_count = np.sum(distance[is_far] > WIDEST_GAP_FACTOR * widest_gaps)
    if far_count >= max(2, len(first) / 2):
        number = table.row_numbers[0]
        raise ValueError(
            f"{table.source}, row {number}: {abbreviate([f'{value:g}' for value in first])} is far from all "
            f"other rows, as a line of station details would be; pass skip_rows={number} to begin below it, "
            f"or header={has_header} if it is a scenario"
        )
