"""Select the rows of a table that are scenarios. Any other row raises, or is dropped with a warning."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from chanceopt.arguments import warn
from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_digits
from chanceopt.reading.footer import Footer, find_footer, repeated_headers
from chanceopt.reading.grid import SAMPLE_ROWS, Grid
from chanceopt.reading.layout import Layout
from chanceopt.reading.messages import pluralize
from chanceopt.reading.missing import columns_to_keep, missing_mask, report_dropped_rows
from chanceopt.reading.numbers import WITH_PERCENT, WITHOUT_PERCENT
from chanceopt.reading.options import Options
from chanceopt.reading.row_errors import BadRow
from chanceopt.reading.scan import ALL_VALID, ParsedRows, scan

TOTALS_TOLERANCE = 1e-6  # relative: allows for a sum that was printed with seven digits
# In a smaller table, the last row may equal the sum of the others by chance.
MIN_SUMMED_ROWS = 3
MIN_SUMMED_NONZEROS = 6
MAX_WHOLE_SHARE = 0.1  # with more rows of whole numbers, one may equal the header by chance
MAX_FOOTER_SHOWN = 60  # characters of a footer's first cell in a message


class Body(NamedTuple):
    """The complete rows of a table."""

    layout: Layout  # without any data columns that were dropped
    values: np.ndarray
    row_numbers: np.ndarray
    text_columns: dict[int, pa.Array]  # by position
    has_percent_sign: np.ndarray  # for each data column


def read_body(grid: Grid, layout: Layout, options: Options, declared_codes: list[float]) -> Body:
    """Read the complete rows. `declared_codes` are the codes for missing values that the preamble states."""
    all_rows, text_columns, notes, mark = scan(grid, layout, options)
    if layout.header:
        notes |= _numeric_headers(all_rows, layout.header, layout.data_positions)
    if options.drop_incomplete:  # then tables with the same header are one
        for i in repeated_headers(notes, layout.header):
            del notes[i]
            all_rows.malformed[i] = True
            all_rows.first_invalid[i] = ALL_VALID
    footer = find_footer(all_rows.row_numbers, notes, layout.header, layout.first_data_row)
    rows = all_rows.head(footer.table_length) if footer else all_rows
    if footer and not options.drop_incomplete and (footer.second_header or not footer.is_set_apart):
        raise _footer_error(
            grid, layout, footer, footer.table_length in repeated_headers(notes, layout.header)
        )

    missing = missing_mask(rows.values, _given_codes(options) + declared_codes)
    invalid = rows.first_invalid != ALL_VALID
    kept_columns = columns_to_keep(grid.source, missing, layout.data_names, options)
    if len(kept_columns) < len(layout.data_positions) and not invalid.any():
        roles = replace(layout.roles, data=[layout.data_positions[k] for k in kept_columns])
        return read_body(grid, replace(layout, roles=roles), options, declared_codes)

    dropped = missing.any(axis=1) | rows.malformed
    if _ends_in_totals(rows.values):
        dropped[-1] = True
    rejected = invalid if options.drop_incomplete else dropped
    if rejected.any():
        i = int(rejected.argmax())
        bad_row = BadRow(grid, layout, grid.read_row(rows.row_numbers[i]), rows.first_invalid[i], missing[i])
        raise bad_row.explain(options, mark)
    has_percent_sign = _columns_in_percent(grid, layout, rows, ~dropped)
    if footer:
        length = pluralize(len(all_rows.row_numbers) - footer.table_length, "row")
        description, advice = _describe(footer)
        warn(f"{grid.source}, row {footer.first_row.number}: dropped {length} as {description}{advice}.")

    kept = np.flatnonzero(~dropped)
    if len(kept) < len(all_rows.row_numbers):
        text_columns = {j: cells.take(kept) for j, cells in text_columns.items()}
    if not dropped.any():
        return Body(layout, rows.values, rows.row_numbers, text_columns, has_percent_sign)
    report_dropped_rows(grid.source, rows.row_numbers, dropped, missing, layout.data_names)
    return Body(layout, rows.values[~dropped], rows.row_numbers[~dropped], text_columns, has_percent_sign)


def _numeric_headers(rows: ParsedRows, header: Row, data_positions: list[int]) -> dict[int, Row]:
    """The rows that repeat a header of whole numbers, such as 0,1,2, in a table of fractions."""
    names = [header.cells[j] for j in data_positions]
    if len(names) < 2 or not all(map(is_digits, names)):
        return {}
    whole_share = np.mean(np.all(rows.values[:SAMPLE_ROWS] == rows.values[:SAMPLE_ROWS].round(), axis=1))
    if whole_share > MAX_WHOLE_SHARE:
        return {}
    repeats = np.flatnonzero(np.all(rows.values == np.array(names, float), axis=1)).tolist()
    return {i: Row(int(rows.row_numbers[i]), header.cells) for i in repeats}


def _given_codes(options: Options) -> list[float]:
    """The numbers in the option `missing`, including those given as text, such as "-999"."""
    given_as_text = [float(word) for word in options.missing_words if re.fullmatch(r"-?\d+\.?\d*", word)]
    return options.missing_numbers + given_as_text


def _ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, in a table large enough for that to be no accident."""
    above = values[:-1]
    last = values[-1]
    if len(above) < MIN_SUMMED_ROWS or not last.any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        equals_sum = np.allclose(above.sum(axis=0), last, rtol=TOTALS_TOLERANCE, atol=0)
    if not equals_sum or np.count_nonzero(above) < MIN_SUMMED_NONZEROS:
        return False
    repeats_a_row = (above == last).all(axis=1).any()
    return not repeats_a_row


def _columns_in_percent(grid: Grid, layout: Layout, rows: ParsedRows, kept: np.ndarray) -> np.ndarray:
    """Which columns have percent signs. Raises if, among the kept rows, one also has numbers without."""
    if rows.percent_styles.max() < WITH_PERCENT:
        return np.zeros(len(layout.data_positions), bool)
    styles = rows.percent_styles[kept]
    with_sign = styles == WITH_PERCENT
    without_sign = styles == WITHOUT_PERCENT
    is_mixed = with_sign.any(axis=0) & without_sign.any(axis=0)
    if not is_mixed.any():
        return with_sign.any(axis=0)
    k = is_mixed.argmax()
    first_change = max(with_sign[:, k].argmax(), without_sign[:, k].argmax())
    row = grid.read_row(rows.row_numbers[kept][first_change])
    position = layout.data_positions[k]
    cell = row.cell(grid.file_column(position))
    problem = f"expected a percent sign on all numbers of the column or on none, got {cell!r}"
    advice = "mend the cell, or pass columns=[...] to do without the column"
    raise grid.error(row, position, f"{problem}; {advice}", layout.names[position])


def _describe(footer: Footer) -> tuple[str, str]:
    """What follows the table, and a clause on how to read it if it is a second table."""
    excerpt = next(cell for cell in footer.first_row.cells if cell)[:MAX_FOOTER_SHOWN]
    if not footer.second_header:
        return f"a footer, from {excerpt!r}", ""
    advice = f"; skip_rows={footer.second_header.number - 1} reads the second"
    return f"a second table, from {excerpt!r}", advice


def _footer_error(grid: Grid, layout: Layout, footer: Footer, repeats_header: bool) -> ValueError:
    description, advice = _describe(footer)
    effect = "both as one table" if repeats_header else "only the table above it"
    problem = f"expected a scenario, got {description}; pass drop_incomplete=True to read {effect}{advice}"
    return grid.error(footer.first_row, layout.data_positions[0], problem)
