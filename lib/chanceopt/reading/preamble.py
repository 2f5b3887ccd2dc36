"""Find the length of the preamble above a table: a title, prose, and metadata such as a station's."""

from collections import Counter
from itertools import pairwise

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import count_filled, has_number, is_date, is_missing, is_number, is_word
from chanceopt.reading.grid import Grid

COMPARED_ROWS = 200  # the first rows, which show what a data row looks like
MAX_PROSE_LENGTH = 500  # characters that tell prose from values
MIN_LEGEND_ROWS = 5  # more rows of text than names, units and rules take up
MIN_VALUE_ROWS = 3  # fewer rows of mostly digits may be details above a table of mostly text


def table_width(rows: list[Row]) -> int:
    """The commonest length among the rows with numbers. A tie goes to the largest."""
    compared = _numeric_rows(rows) or rows
    counts = Counter(len(row.cells) for row in compared)
    return max(counts, key=lambda width: (counts[width], width))


def is_text_row(row: Row) -> bool:
    """Whether a row could be names or prose, and not data. Dates are names if every cell is one."""
    first, *rest = row.cells
    if has_number(row.cells):
        return False
    if not rest:
        return is_word(first)
    if is_date(first) and not all(map(is_date, rest)):
        return False
    return not all(map(is_missing, rest))


def cell_types(cells: list[str]) -> list[str]:
    """For each cell "date", "word" or "number". A missing value counts as a number."""
    return [_cell_type(cell) for cell in cells]


def _cell_type(cell: str) -> str:
    if is_date(cell):
        return "date"
    return "word" if is_word(cell) else "number"


def first_values(rows: list[Row]) -> list[Row]:
    """The rows from where several in a row are mostly digits, however long the text above. Or none."""
    run = 0
    for i, row in enumerate(rows):
        has_values = len(row.cells) > 1 and not _is_prose(row) and has_number(row.cells)
        run = run + 1 if has_values else 0
        if run == MIN_VALUE_ROWS:
            return rows[i + 1 - run :][:COMPARED_ROWS]
    return []


def _is_prose(row: Row) -> bool:
    text = "".join(row.cells)[:MAX_PROSE_LENGTH]
    return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text))


def _is_sentence(row: Row) -> bool:
    return _is_prose(row) and row.cells[-1].endswith((".", ":", "!"))


def _numeric_rows(rows: list[Row]) -> list[Row]:
    return [row for row in first_values(rows) or rows[:COMPARED_ROWS] if has_number(row.cells)]


def count_metadata_rows(rows: list[Row]) -> int:
    """How many rows to skip because they hold numbers that describe the table, and are not part of it."""
    numeric = _numeric_rows(rows)
    if not numeric:
        return 0
    typical_row = numeric[len(numeric) * 3 // 4]  # well below any metadata
    data_types = cell_types(typical_row.cells)
    data_start = next((i for i, row in enumerate(rows) if cell_types(row.cells) == data_types), 0)
    above_data = rows[:data_start]
    with_numbers = [i for i, row in enumerate(above_data) if has_number(row.cells)]
    if not with_numbers:
        return 0
    metadata_end = with_numbers[-1] + 1
    if _contains_table(rows[:metadata_end]):
        return 0
    min_header_width = max(len(data_types) - 1, 2)  # the index column may have no name
    if any(is_text_row(row) and len(row.cells) >= min_header_width for row in above_data[metadata_end:]):
        return metadata_end
    return data_start if _is_keyword_metadata(above_data, data_types) else 0


def _is_keyword_metadata(above_data: list[Row], data_types: list[str]) -> bool:
    """Whether the rows above a table without a header are metadata.

    Only a leading keyword and a different width tell such rows from damaged data rows.
    """
    width = len(data_types)
    numeric = [row for row in above_data if has_number(row.cells)]
    have_keywords = all(is_word(row.cells[0]) for row in numeric)
    differ_in_width = any(len(row.cells) != width for row in numeric)
    has_header = any(is_text_row(row) and len(row.cells) == width for row in above_data)
    data_begins_with_number = data_types[0] == "number"
    return (
        len(numeric) > 1 and have_keywords and differ_in_width and data_begins_with_number and not has_header
    )


def _contains_table(rows: list[Row]) -> bool:
    """Whether a row of numbers without a keyword stands below its names, or below another row like it."""
    for above, row in pairwise(rows):
        if len(above.cells) != len(row.cells) or not has_number(row.cells):
            continue
        types = cell_types(row.cells)
        same_types = cell_types(above.cells) == types
        if (same_types or is_text_row(above)) and "word" not in types:
            return True
        if same_types and _count_numbers(row) > 1:
            return True
    return False


def count_title_rows(grid: Grid, rows: list[Row], header: bool | None) -> int:
    """How many rows of title stand above the table. A row that may be damaged data is never among them."""
    start = _table_start(grid, rows, header)
    word_above_values = is_word(rows[start].cells[0]) and not is_word(rows[-1].cells[0])
    has_header = is_text_row(rows[start]) or word_above_values
    comments = [row for row in grid.sample if rows[start - 1].number < row.number < rows[start].number]
    names_follow = has_header or any(len(row.cells) == len(rows[start].cells) for row in comments)
    for i, row in enumerate(rows[:start]):
        is_legend = start >= MIN_LEGEND_ROWS and (has_number(row.cells) or _is_sentence(row))
        is_damaged_row = i == start - 1 and not names_follow and row.number + 1 == rows[start].number
        if (names_follow or is_legend) and _is_prose(row) and not is_damaged_row and not _is_prose(rows[-1]):
            continue
        if _looks_like_data(row):
            is_below_header = i > 0 and is_text_row(rows[i - 1])
            return i - 1 if is_below_header else i
        if not has_header and not _is_title_of_bare_table(row, header):
            return i
    return start


def _table_start(grid: Grid, rows: list[Row], header: bool | None) -> int:
    """The index of the first row as wide as the table, or of the last text row in a run that begins there."""
    width = table_width(rows)
    spanning = [i for i, row in enumerate(rows) if _spans_table(row, width)] or [0]
    if len(spanning) > 1 and _is_dated_title(rows[spanning[0]]) and is_text_row(rows[spanning[1]]):
        del spanning[0]
    first = spanning[0]
    for below in spanning[1:]:  # a sentence may be as wide as the table by chance, but more prose follows it
        between = rows[first + 1 : below]
        if not between or not all(map(_is_prose, between)) or not _is_sentence(rows[first]):
            break
        first = below
    last = first
    while last + 1 < len(rows) and is_text_row(rows[last]) and is_text_row(rows[last + 1]):
        last += 1
    if header is False or last == first or not _spans_table(rows[last], width):
        return first
    # Two text rows are a title and a header, or else a header and a bad data row.
    data_spacing = rows[-1].number - rows[-2].number
    is_set_apart = rows[last].number - rows[last - 1].number > data_spacing
    if header or is_set_apart or not _spans_table(rows[last - 1], width):
        return last
    raise _ambiguous_title_error(grid, rows[first + 1], rows[last].number, data_row=rows[-1])


def _is_dated_title(row: Row) -> bool:
    return is_date(row.cells[0]) and any(map(is_word, row.cells)) and not has_number(row.cells)


def _ambiguous_title_error(grid: Grid, row: Row, header_number: int, data_row: Row) -> ValueError:
    position = 0 if is_number(data_row.cells[0]) else min(1, len(row.cells) - 1)
    problem = (
        f"expected a number, got {row.cells[position]!r}; if row {header_number} is the header "
        f"and those above it are a title, pass header=True or skip_rows={header_number - 1}"
    )
    return grid.error(row, position, problem)


def _spans_table(row: Row, width: int) -> bool:
    """Whether a row is as wide as the table. From three columns on, one filled cell is not enough."""
    return len(row.cells) == width and (width < 3 or count_filled(row.cells) > 1)


def _looks_like_data(row: Row) -> bool:
    """Whether a row has several numbers, or one number among other cells and no leading keyword."""
    count = _count_numbers(row)
    return count > 1 or (count == 1 and len(row.cells) > 1 and not is_word(row.cells[0]))


def _is_title_of_bare_table(row: Row, header: bool | None) -> bool:
    """Whether a row above a table without names is a title. Several cells of text may be a short header."""
    if has_number(row.cells) or not is_word(row.cells[0]):
        return False
    return count_filled(row.cells) <= 1 or header is False


def _count_numbers(row: Row) -> int:
    return sum(map(is_number, row.cells))
