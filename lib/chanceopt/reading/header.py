"""Split the sample into the header and the body below it.

The column names may stand in several rows (`multirow_header`), in a comment above the table
(`comment_header`), or in its first row (`first_row`). They are looked for in that order.
"""

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_comment
from chanceopt.reading.comment_header import find_comment_header
from chanceopt.reading.first_row import is_header
from chanceopt.reading.grid import Grid
from chanceopt.reading.multirow_header import find_multirow_header, find_names_above_details
from chanceopt.reading.preamble import COMPARED_ROWS, count_metadata_rows, count_title_rows, is_text_row


def split_header(grid: Grid, has_header: bool | None) -> tuple[Row | None, list[Row]]:
    """The header, as one row with a name for each column, and the rows of the sample below it.

    `has_header` is the option `header`: None leaves it to be inferred.
    """
    rows = [row for row in grid.sample if not is_comment(row.cells)]
    if not rows:
        raise ValueError(f"{grid.source}: expected rows of numbers, got only comments")
    if has_header is not False and (found := find_names_above_details(rows)):
        return found
    rows = rows[count_metadata_rows(rows) :]
    multirow = None if has_header is False else find_multirow_header(grid, rows, has_header)
    header, body = multirow or _split_single_row_header(grid, rows, has_header)
    if not body:
        raise ValueError(
            f"{grid.source}: expected rows of numbers, got none below row {rows[-1].number}; "
            "if that row is a scenario, pass header=False"
        )
    return header, body


def _split_single_row_header(
    grid: Grid, rows: list[Row], has_header: bool | None
) -> tuple[Row | None, list[Row]]:
    rows = rows[count_title_rows(grid, rows, has_header) :]
    if has_header is not False and not is_text_row(rows[0]):
        comment = find_comment_header(grid, rows, has_header)
        if comment:
            return comment, rows
    if has_header is None:
        has_header = is_header(grid, rows[0], [row.cells for row in rows[1:COMPARED_ROWS]])
    if has_header:
        return rows[0], rows[1:]
    return None, rows
