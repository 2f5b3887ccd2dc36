"""The layout of a table, as its first rows show it: its header, its first scenario and its columns."""

import unicodedata
from dataclasses import dataclass

from chanceopt.reading.cells import is_comment, is_summary, is_word, kinds
from chanceopt.reading.columns import Roles, choose_columns
from chanceopt.reading.footer import find_footer, is_note
from chanceopt.reading.grid import Grid
from chanceopt.reading.header import split_header
from chanceopt.reading.options import Options
from chanceopt.reading.rows import Row, table_width


@dataclass
class Layout:
    header: Row | None
    first_row: Row
    names: list[str]  # one for each position; empty strings without a header
    roles: Roles

    def may_be_scenario(self, comment: Row) -> bool:
        """Whether a comment is just like the rows of a table with labels, so that # may begin its label."""
        label, *cells = self.first_row.cells
        is_alike = kinds(list(filter(None, comment.cells[1:]))) == kinds(list(filter(None, cells)))
        return is_alike and is_word(label) and 0 not in self.roles.data


def infer_layout(grid: Grid, options: Options) -> Layout:
    """The layout of the first table in a grid."""
    header, body = split_header(grid, options.header)
    cells = header.cells if header else [""] * table_width(body)
    names = [unicodedata.normalize("NFC", cell) for cell in cells]
    notes = {i: row for i, row in enumerate(body) if is_note(row, body[0], options.missing)}
    footer = find_footer([row.number for row in body], notes, header, body[0])
    rows = body[: footer.table_length] if footer else body
    rows = [row for row in rows if not is_summary(row.cells[0])] or rows
    width = len(names)
    most_are_wider = 2 * sum(len(row.cells) > width for row in rows) > len(rows)
    if header and most_are_wider and (found := len(rows[0].cells)) > width:
        problem = f"expected {width} cells, as the header in row {header.number} has, got {found}"
        advice = f"pass skip_rows={header.number} to read without names"
        raise grid.error(rows[0].number, width, f"{problem}; {advice}")

    def error(i: int, j: int, problem: str) -> ValueError:
        return grid.error(rows[i].number, j, problem, names[j])

    columns = [[row.cell(j) for row in rows] for j in range(width)]
    roles = choose_columns(grid.source, names if header else None, columns, options, error, options.index)
    if header:
        _check_names(grid, header, {j: names[j] for j in roles.data})
    layout = Layout(header, body[0], names, roles)
    for row in reversed([row for row in grid.sample if row.number < body[0].number]):
        if (header and row.number <= header.number) or not is_comment(row.cells):
            break
        if layout.may_be_scenario(row):
            layout.first_row = row
    return layout


def _check_names(grid: Grid, header: Row, names: dict[int, str]) -> None:
    """Raise if a data column's name is repeated, or is empty anywhere but in the first column."""
    seen: dict[str, int] = {}
    for j, name in names.items():
        if j > 0 and not name:
            problem = "expected a column name, got an empty cell"
            raise grid.error(header.number, j, f"{problem}; pass columns=[...] without it")
        if seen.setdefault(name, j) != j:
            earlier = grid.file_columns[seen[name]] + 1
            problem = f"expected each name once, got {name!r} in column {earlier} too"
            raise grid.error(header.number, j, f"{problem}; pass columns=[...] with a position, from 0")
