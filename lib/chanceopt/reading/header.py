"""The names of a table's columns, in one row, in several or in a comment, and the rows below them."""

import re
from itertools import takewhile

from chanceopt.reading.blocks import Row, Stored
from chanceopt.reading.calendars import is_stamp
from chanceopt.reading.cells import is_comment, is_date, is_missing, is_number, is_whole, is_word
from chanceopt.reading.grid import Grid, filled
from chanceopt.reading.labels import is_label_name
from chanceopt.reading.preamble import (
    COMPARED_ROWS,
    details_length,
    is_text,
    kinds,
    title_length,
    usual_width,
)

__all__ = ["split_header"]

_UNIT = re.compile(
    r"[(\[].*[)\]]|\d+[sdn]"  # anything in brackets, and the formats of an RDB file
    r"|%|-|°.?|deg\w*|[kMGT]?(W|Wh|VA|var|J)|[mck]?m[23²³]?|[hk]?Pa|mb(ar)?|atm|bar|psi|[CFK]|ft|nmi|kts?|mph"
    r"|cfs|s|sec|min|mn|h|hr|dy|mo|yr|k?g|t|pp[mb]|EUR|USD|GBP|[$€£]|units?|UTC|TS|RN|[\w$€£^]+/[\w^²³/]+"
    r"|(?i:(kilo|mega|milli)?(watt|met(er|re)|second|volt)s?|hours|days|knots|percent|celsius|kelvin)"
)
_CAPTION = re.compile(r"#+ *(column|name|field|unit)s?: *", re.I)


def split_header(grid: Grid, header: bool | None) -> tuple[Row | None, list[Row]]:
    """The header, as one row with a name for each column, and the sample's rows below it."""
    rows = [row for row in grid.rows if not is_comment(row.cells)]
    if not rows:
        raise ValueError(f"{grid.source}: expected rows of numbers, got only comments")
    rows = rows[details_length(rows) :]
    found = None if header is False else _header_of_several_rows(grid, rows, header)
    head, body = found or _header_of_one_row(grid, rows, header)
    if not body:
        raise ValueError(
            f"{grid.source}: expected rows of numbers, got none below row {rows[-1].number}; "
            "if that row is a scenario, pass header=False"
        )
    return head, body


def _header_of_one_row(grid: Grid, rows: list[Row], header: bool | None) -> tuple[Row | None, list[Row]]:
    rows = rows[title_length(grid, rows, header) :]
    if header is not False and not is_text(rows[0]) and (head := _names_in_comments(grid, rows, header)):
        return head, rows
    if header is None:
        header = _is_header(grid, rows[0], [row.cells for row in rows[1:COMPARED_ROWS]])
    return (rows[0], rows[1:]) if header else (None, rows)


def _header_of_several_rows(grid: Grid, rows: list[Row], header: bool | None) -> tuple[Row, list[Row]] | None:
    """Names above units, the levels of pandas' columns, or R's names without one for the labels."""
    top = list(takewhile(lambda row: is_text(row) or _is_units(row), rows))
    body = rows[len(top) :]
    if not top or not body:
        return None
    width = usual_width(body)
    if _lacks_a_corner(grid, top[-1], body, width):
        return Row(top[-1].number, ["", *top[-1].cells]), body
    if _names_the_index(top[-1], body[0], width):
        levels = [row for row in top[:-1] if len(row.cells) == width]
        if len(levels) > 1:
            return _joined(levels, top[-1].cells), body
    levels = list(takewhile(lambda row: len(row.cells) >= width > 1, reversed(top)))[::-1]
    if len(levels) < 2:
        return None
    if (units := next((i for i, row in enumerate(levels) if i and _is_units(row)), None)) is not None:
        names, below = levels[units - 1], levels[units]
        spacing = body[1].number - body[0].number if len(body) > 1 else 1
        could_be_names = len(set(below.cells)) == len(below.cells) and not below.cells[0][:1].isdigit()
        if below.number - names.number > spacing or (header and could_be_names):
            return None  # a title, above names such as "min" and "W"
        if not _is_heights(body):
            return names, body
        repeated = len(set(names.cells)) < len(names.cells)
        return (_joined([names, body[0]], []) if repeated else names), body[1:]
    if header is None and not any(row.cells[0] for row in levels) and all(map(_is_full, levels)):
        return _joined(levels, [""]), body
    return None


def _names_the_index(row: Row, first: Row, width: int) -> bool:
    """Whether a row has names above the labels alone, as the last of pandas' rows of names does."""
    labels = first.cells[: len(row.cells)]
    return len(row.cells) < width and not is_word(labels[0]) and not any(map(is_number, labels[1:]))


def _is_full(row: Row) -> bool:
    return all(row.cells[1:])


def _is_units(row: Row) -> bool:
    """Whether a row has no numbers, and most of its cells are units."""
    units = sum(_UNIT.fullmatch(cell) is not None for cell in row.cells if cell != "-")
    plain = not any(map(is_number, row.cells)) and not is_date(row.cells[0])
    named = is_label_name(row.cells[0])  # a column of times may have its name where others have a unit
    return plain and 2 * units > max(filled(row.cells) - row.cells.count("-") - named, 0)


def _is_heights(body: list[Row]) -> bool:
    """Whether the row below the units gives heights, as in a wind resource file: round, and repeated."""
    cells, below = body[0].cells, body[1:COMPARED_ROWS]
    if not below or not all(is_whole(cell) and int(cell) for cell in cells):
        return False
    return 2 * len(set(cells)) <= len(cells) > 2 and not any(all(map(is_whole, row.cells)) for row in below)


def _joined(levels: list[Row], corner: list[str]) -> Row:
    """The names in `corner`, and for each further column one from the rows needed to tell them apart."""
    width = max(len(row.cells) for row in levels)
    parts = [[row.cell(j) for j in range(len(corner), width)] for row in levels]
    names = [""] * len(parts[0])
    for part in [part for part in parts if len(set(part)) > 1] or parts[:1]:
        names = [f"{name} {cell}".strip() for name, cell in zip(names, part, strict=True)]
        if len(set(names)) == len(names):
            break
    return Row(levels[-1].number, [*corner, *names])


def _lacks_a_corner(grid: Grid, names: Row, body: list[Row], width: int) -> bool:
    """Whether each row begins with a label that has no name above it, as R's write.table has it."""
    if len(names.cells) != width - 1 or not all(names.cells) or names.number + 1 != body[0].number:
        return False
    spaced = grid.delimiter in (" ", "\t")
    if grid.quoted_labels and (spaced or not is_label_name(names.cells[0])):
        return spaced or width > 2
    labels = [row.cells[0] for row in body]
    counted = labels == [str(i + 1) for i in range(len(body))]
    plain = counted or is_stamp(labels[0]) or not any(map(is_number, labels))
    return spaced and plain and width > 2 and not is_label_name(names.cells[0])


def _names_in_comments(grid: Grid, rows: list[Row], header: bool | None) -> Row | None:
    """The last comment above the table with a cell for each column, or the one before if it holds units."""
    above = reversed([row for row in grid.rows if row.number < rows[0].number])
    comments = [_uncommented(row) for row in takewhile(lambda row: is_comment(row.cells), above)]
    comments = [row for row in comments if any(map(str.isalnum, "".join(row.cells)))]  # not #-----
    width = usual_width(rows)
    fitting = list(takewhile(lambda row: len(row.cells) == width, comments))
    if len(fitting) > 1 and _is_units(fitting[0]):
        return fitting[1]
    if not fitting or (width == 1 and grid.rows[0].number < fitting[0].number and " " in fitting[0].cells[0]):
        return None
    corner, *rest = cells = fitting[0].cells
    numeric = [cell for cell in rest if is_number(cell)]
    # Numbers as names stand beside a word, unlike a scenario that was commented out, or count from 0.
    mixed = is_word(corner) and all(map(is_whole, numeric)) and (grid.delimiter != " " or numeric == rest)
    counted = cells == [str(j) for j in range(width)]
    return fitting[0] if header or is_text(fitting[0]) or mixed or counted else None


def _uncommented(row: Row) -> Row:
    first, *rest = row.cells
    if first == "#" and rest:  # the name of a counter
        return row
    if caption := _CAPTION.match(first):
        first = first[caption.end() :]
        return Row(row.number, [first, *rest] if first else rest)
    return Row(row.number, [first if is_whole(first[1:]) else first.lstrip("# "), *rest])


def _is_header(grid: Grid, row: Row, body: list[list[str]]) -> bool:
    """Whether the first row of a table names its columns. Where that cannot be told, the user is asked."""
    corner, *rest = row.cells
    if is_text(row):
        return True
    if not body or is_date(corner) or not any(map(is_number, row.cells)):
        return False
    if set(kinds(row)[1:]) != {"n"} and rest and kinds(row) == kinds(Row(0, body[0])):
        return False  # its dates and words stand where the next row has them too
    below = [cells[0] for cells in body]
    labelled = not any(map(is_number, below))
    names = rest if labelled or not is_number(corner) else row.cells
    values = [cell for cells in body for cell in cells[len(row.cells) - len(names) :] if is_number(cell)]
    numeric = [name for name in names if is_number(name)]
    whole = all(map(is_whole, numeric)) and len(set(numeric)) == len(numeric)
    counted = names == [str(j) for j in range(len(names))]  # the names that pandas gives by default
    fractional = sum(not is_whole(cell.lstrip("-")) for cell in values) >= 0.9 * len(values) > 0
    heading = is_word(corner) and not any(map(str.isdigit, corner))

    if set(map(type, values)) == {Stored} and Stored not in map(type, row.cells):
        return True  # text above numbers, in a workbook
    if heading and all(map(is_date, below)):
        return True
    if any(map(is_missing, names)):
        return False
    if (
        whole
        and not corner
        and (counted or labelled or names != numeric or below[:2] in (["0", "1"], ["1", "2"]))
    ):
        return True
    if whole and heading and (not labelled or names != numeric):
        return True
    if counted and fractional and len(names) > 1:
        return True

    if names != numeric or (is_word(corner) and not labelled):
        doubtful = True  # names among numbers, or a bad cell in the first scenario
    elif whole and len(names) > 1 and not counted:
        largest = max((int(cell) for cell in values if is_whole(cell)), default=0)
        unlike = fractional or min(map(int, names)) > max(3 * largest, 99)
        doubtful = unlike and len(values) >= 4
    else:
        doubtful = counted and (heading or not labelled)
    if doubtful:
        j = next((j for j, cell in enumerate(row.cells) if is_word(cell) and (j or not labelled)), 0)
        problem = f"the row with {row.cells[j]!r} may be column names or a scenario"
        raise grid.error(
            row, j, f"{problem}; pass header=True or header=False, or skip_rows={row.number} if neither"
        )
    return False
