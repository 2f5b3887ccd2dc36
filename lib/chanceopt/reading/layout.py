"""Infer the layout of a table from the sample: its header, its first data row and the role of each column."""

import unicodedata
from dataclasses import dataclass, replace

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import has_number, is_comment, is_word
from chanceopt.reading.columns import Roles, choose_columns
from chanceopt.reading.footer import rows_above_footer
from chanceopt.reading.grid import Grid
from chanceopt.reading.header import split_header
from chanceopt.reading.labels import is_summary
from chanceopt.reading.options import Options
from chanceopt.reading.preamble import cell_types, table_width


@dataclass(frozen=True)
class Layout:
    """Where a table begins, and which of its columns are data and index."""

    header: Row | None
    first_data_row: Row
    names: list[str]  # one for each position; empty strings without a header
    roles: Roles

    @property
    def data_positions(self) -> list[int]:
        return self.roles.data

    @property
    def index_positions(self) -> list[int]:
        return self.roles.index

    @property
    def text_positions(self) -> list[int]:
        """The columns whose cells are kept as text: the index columns, and the other columns of words."""
        return sorted({*self.roles.index, *self.roles.words})

    @property
    def width(self) -> int:
        """The number of columns in the table."""
        return len(self.names)

    @property
    def first_row_number(self) -> int:
        """The row number of the first data row."""
        return self.first_data_row.number

    @property
    def option_names(self) -> list[str | int]:
        """All columns as the option `columns` would list them: by name, or else by position."""
        return [name if self.header else j for j, name in enumerate(self.names)]

    @property
    def data_names(self) -> list[str | int]:
        """Those of the data columns."""
        names = self.option_names
        return [names[j] for j in self.data_positions]

    def may_be_scenario(self, comment: Row) -> bool:
        """Whether a comment is just like the rows of a table with labels, so that # may begin its label."""
        example = self.first_data_row.cells
        if not is_word(example[0]) or 0 in self.data_positions:
            return False
        return cell_types(list(filter(None, comment.cells[1:]))) == cell_types(
            list(filter(None, example[1:]))
        )


def infer_layout(grid: Grid, options: Options) -> Layout:
    """The layout of the first table in a grid."""
    header, body = split_header(grid, options.header)
    if header:
        names = [unicodedata.normalize("NFC", cell) for cell in header.cells]
    else:
        names = [""] * table_width(body)
    rows = rows_above_footer(body, header, options.missing_words)
    rows = [row for row in rows if not is_summary(row.cells[0])] or rows
    if header:
        _check_header_width(grid, header, rows)
    columns = [[row.cell(j) for row in rows] for j in range(len(names))]

    def error(i: int, j: int, problem: str) -> ValueError:
        return grid.error(rows[i], j, problem, names[j])

    roles = choose_columns(grid.source, names if header else None, columns, options, error, options.index)
    if header:
        _check_names(grid, header, {j: names[j] for j in roles.data})
    layout = Layout(header, body[0], names, roles)
    for row in reversed([row for row in grid.sample if row.number < body[0].number]):
        if (header and row.number <= header.number) or not is_comment(row.cells):
            break
        if layout.may_be_scenario(row):
            layout = replace(layout, first_data_row=row)
    return layout


def _check_header_width(grid: Grid, header: Row, rows: list[Row]) -> None:
    """Raise if the first row, and every row with numbers, is wider than the header."""
    width = len(header.cells)
    first = rows[0]
    if len(first.cells) > width and all(len(row.cells) > width for row in rows if has_number(row.cells)):
        problem = f"expected {width} cells, as the header in row {header.number} has, got {len(first.cells)}"
        raise grid.error(first, width, f"{problem}; pass skip_rows={header.number} to read without names")


def _check_names(grid: Grid, header: Row, names: dict[int, str]) -> None:
    """Raise if a data column's name is repeated, or is empty anywhere but in the first column."""
    seen: dict[str, int] = {}
    for j, name in names.items():
        if j > 0 and not name:
            problem = "expected a column name, got an empty cell"
            raise grid.error(header, j, f"{problem}; pass columns=[...] without it")
        if name in seen:
            earlier = grid.file_columns[seen[name]] + 1  # as the error itself counts columns
            problem = f"expected each name once, got {name!r} in column {earlier} too"
            raise grid.error(header, j, f"{problem}; pass columns=[...] with the position of one, from 0")
        seen[name] = j
