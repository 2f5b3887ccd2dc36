"""Find the table below whatever stands above it, and the row that names its columns.

The search goes upwards from the first row that is like most rows of numbers. Directly above it may stand
damaged rows, and above those a stack of rows of text, in which the names are.
"""

from collections import Counter
from itertools import pairwise, takewhile

from chanceopt.reading import names
from chanceopt.reading.cells import count_filled, has_number, is_comment, is_number, is_word, kinds
from chanceopt.reading.grid import Grid
from chanceopt.reading.rows import Row, is_prose, is_text_row, is_units_row, numeric_rows


def split_header(grid: Grid, has_header: bool | None) -> tuple[Row | None, list[Row]]:
    """The header, as one row with a name for each column, and the rows of the sample below it.

    `has_header` is the option `header`: None leaves it to be inferred.
    """
    rows = [row for row in grid.sample if not is_comment(row.cells)]
    if not rows:
        raise ValueError(f"{grid.source}: expected rows of numbers, got only comments")
    typical = _first_typical(rows)
    found = None if has_header is False else _find_names(grid, rows, typical, has_header)
    header, start = found or (None, _first_without_names(rows, typical))
    if not found and has_header is None:
        has_header = names.is_header(grid, rows[start], rows[start + 1 :])
    if not found and has_header:
        header, start = rows[start], start + 1
    if start == len(rows):
        raise ValueError(
            f"{grid.source}: expected rows of numbers, got none below row {rows[-1].number}; "
            "if that row is a scenario, pass header=False"
        )
    return header, rows[start:]


def _first_typical(rows: list[Row]) -> int:
    """The index of the first row whose cells are of the commonest kinds, or of a table further up."""
    numeric = numeric_rows(rows)
    counts: Counter[tuple[str, ...]] = Counter()
    for row in reversed(
        numeric[(len(numeric) - 1) // 2 :]
    ):  # well below any details, and a tie goes to the lowest
        counts[kinds(row.cells)] += sum(map(is_number, row.cells))
    [(typical, _)] = counts.most_common(1)
    for i, row in enumerate(rows):
        if has_number(row.cells) and kinds(row.cells) == typical:
            return i
        if i > 0 and _continues_table(rows[i - 1], row, numeric[-1]):
            return i if is_text_row(rows[i - 1]) else i - 1
    return 0


def _continues_table(above: Row, row: Row, model: Row) -> bool:
    """Whether a row of numbers without a keyword stands below its names, or below another row like it."""
    if not 1 < len(row.cells) == len(above.cells) or not has_number(row.cells):
        return False
    is_alike = kinds(above.cells) == kinds(row.cells)
    if "word" not in kinds(row.cells):
        return is_alike or is_text_row(above)
    is_legend = is_prose(row) and not is_prose(model)
    return is_alike and sum(map(is_number, row.cells)) > 1 and not is_legend


def _find_names(grid: Grid, rows: list[Row], typical: int, has_header: bool | None) -> names.Found:
    """The names above the typical row: in several rows, else in one row of text, else in a comment."""
    if found := names.above_details(rows):
        return found
    model = rows[typical]
    width = len(model.cells)
    start = typical
    while start > 0 and _may_be_data(rows[start - 1], model) and not is_units_row(rows[start - 1]):
        start -= 1
    stack = list(takewhile(lambda row: is_text_row(row) or is_units_row(row), reversed(rows[:start])))[::-1]
    if stack and (found := names.in_several_rows(grid, stack, rows[start:], has_header)):
        return found[0], start + found[1]

    comment = names.in_comments(grid, rows[start], width, has_header)
    fitting = [i for i in range(start) if is_text_row(rows[i]) and _spans(rows[i], width)]
    fitting = [i for i in fitting if i == start - 1 or not _is_sentence(rows[i])]
    if stack and not comment and count_filled(stack[-1].cells) > 1 and not _is_sentence(stack[-1]):
        # The last columns may be empty. Too few names are refused later.
        is_only_choice = not fitting and not _begins_with_name(rows[start], model)
        if is_only_choice or (fitting and len(stack[-1].cells) > width):
            return stack[-1], start
    if fitting:  # whatever stands between these names and the typical row is refused as a row of the table
        i = fitting[-1]
        if has_header is None and i > 0:
            _refuse_two_headers(grid, rows[i - 1], rows[i], rows[i + 1 :], width)
        return rows[i], i + 1
    if comment:
        above = (i for i in range(start) if _may_be_data(rows[i], model))
        return comment, next((i for i in above if not _begins_with_name(rows[i], model)), start)
    return None


def _first_without_names(rows: list[Row], typical: int) -> int:
    """The index of the table's first row. A row that may be damaged data is never passed over."""
    model = rows[typical]
    spanning = (i for i in range(typical) if _spans(rows[i], len(model.cells)) and not _is_sentence(rows[i]))
    first = next(spanning, typical)
    if _begins_with_name(rows[first], model):
        return first
    first = next((i for i in range(first) if _may_be_data(rows[i], model)), first)
    with_numbers = [row for row in rows[:first] if has_number(row.cells)]
    # One line of details, directly above, cannot be told from a damaged row.
    return first - 1 if [row.number for row in with_numbers] == [rows[first].number - 1] else first


def _begins_with_name(row: Row, model: Row) -> bool:
    """Whether a row has a word where the model has none, and is no narrower."""
    return is_word(row.cells[0]) and not is_word(model.cells[0]) and len(row.cells) >= len(model.cells)


def _may_be_data(row: Row, model: Row) -> bool:
    """Whether a row is neither text nor a description with numbers, such as "Elevation,250"."""
    if is_text_row(row):
        return False
    has_keyword = is_word(row.cells[0]) and not is_word(model.cells[0])
    describes = has_keyword or (is_prose(row) and not is_prose(model))
    begins_alike = kinds(row.cells[: len(model.cells)]) == kinds(model.cells)
    return len(row.cells) == len(model.cells) or begins_alike or not describes


def _spans(row: Row, width: int) -> bool:
    """Whether a row is as wide as the table. From three columns on, one filled cell is not enough."""
    return len(row.cells) == width and (width < 3 or count_filled(row.cells) > 1)


def _is_sentence(row: Row) -> bool:
    return is_prose(row) and row.cells[-1].endswith((".", ":", "!"))


def _refuse_two_headers(grid: Grid, above: Row, row: Row, body: list[Row], width: int) -> None:
    """Two rows of text, one below the other, are a title and a header, or a header and a bad data row."""
    spacing = min((lower.number - upper.number for upper, lower in pairwise(body)), default=1)
    if is_text_row(above) and _spans(above, width) and row.number - above.number <= spacing:
        position = 0 if is_number(body[-1].cells[0]) else min(1, width - 1)
        problem = (
            f"expected a number, got {row.cells[position]!r}; if row {row.number} is the header "
            f"and those above it are a title, pass header=True or skip_rows={row.number - 1}"
        )
        raise grid.error(row.number, position, problem)
