"""What stands above a table: a title, prose, and the details of a station."""

from collections import Counter
from itertools import pairwise

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import is_date, is_missing, is_number, is_word
from chanceopt.reading.grid import Grid, filled

__all__ = ["COMPARED_ROWS", "details_length", "is_text", "kinds", "title_length", "usual_width"]

COMPARED_ROWS = 200  # rows that show what a scenario looks like
MOST_DETAILS = 40  # rows of details above a table: an EPW file has 8, and NASA POWER's have up to 30


def usual_width(rows: list[Row]) -> int:
    """The commonest length among the rows with numbers; of equals, the largest."""
    sample = [row for row in rows[:COMPARED_ROWS] if any(map(is_number, row.cells))] or rows
    counts = Counter(len(row.cells) for row in sample)
    return max(counts, key=lambda width: (counts[width], width))


def is_text(row: Row) -> bool:
    """Whether a row holds names and nothing like a scenario."""
    first, *rest = row.cells
    if any(map(is_number, row.cells)) or (is_date(first) and not (rest and all(map(is_date, rest)))):
        return False
    return not all(map(is_missing, rest or [first]))


def kinds(row: Row) -> str:
    """A letter for each cell: d for a date, w for a word, and n for a number or the lack of one."""
    return "".join("d" if is_date(cell) else "w" if is_word(cell) else "n" for cell in row.cells)


def details_length(rows: list[Row]) -> int:
    """How many rows to pass over because they hold numbers, but describe the table and are not of it."""
    numeric = [row for row in rows[:COMPARED_ROWS] if any(map(is_number, row.cells))]
    if not numeric:
        return 0
    typical = kinds(numeric[len(numeric) * 3 // 4])  # well below any details
    start = next((i for i, row in enumerate(rows[:MOST_DETAILS]) if kinds(row) == typical), 0)
    details = [i for i, row in enumerate(rows[:start]) if any(map(is_number, row.cells))]
    if not details or _holds_a_table(rows[: details[-1] + 1]):
        return 0
    end = details[-1] + 1
    if any(is_text(row) and len(row.cells) >= max(len(typical) - 1, 2) for row in rows[end:start]):
        return end  # a header follows them, perhaps without a name for the labels
    # Without a header, only a keyword and another width tell details from a damaged scenario.
    keyed = all(is_word(rows[i].cells[0]) for i in details)
    keyed = keyed and any(len(rows[i].cells) != len(typical) for i in details)
    named = any(is_text(row) and len(row.cells) == len(typical) for row in rows[:start])
    return start if keyed and not named and typical[0] == "n" and len(details) > 1 else 0


def _holds_a_table(rows: list[Row]) -> bool:
    """Whether a row of numbers without a keyword stands below its names, or below another like it."""
    for above, row in pairwise(rows):
        if len(above.cells) != len(row.cells) or not any(map(is_number, row.cells)):
            continue
        alike = kinds(above) == kinds(row)
        if (alike or is_text(above)) and "w" not in kinds(row):
            return True
        if alike and sum(map(is_number, row.cells)) > 1:
            return True
    return False


def title_length(grid: Grid, rows: list[Row], header: bool | None) -> int:
    """How many rows stand above the table. A row that might be a damaged scenario is never among them."""
    width = usual_width(rows)

    def spans(row: Row) -> bool:
        return len(row.cells) == width and (width < 3 or filled(row.cells) > 1)

    first = next((i for i, row in enumerate(rows) if spans(row)), 0)
    last = first
    while last + 1 < len(rows) and is_text(rows[last]) and is_text(rows[last + 1]):
        last += 1
    if header is not False and last > first and spans(rows[last]):
        # Two rows of text are a title and a header, or a header and a bad scenario.
        apart = rows[last].number - rows[last - 1].number > rows[-1].number - rows[-2].number
        if not (header or apart or not spans(rows[last - 1])):
            second = rows[first + 1]
            j = 0 if is_number(rows[-1].cells[0]) else min(1, len(second.cells) - 1)
            way = f"header=True or skip_rows={rows[last].number - 1}"
            problem = f"expected a number, got {second.cells[j]!r}; if row {rows[last].number} is the header"
            raise grid.error(
                second,
                j,
                f"{problem} and those above it are a title, pass {way}",
            )
        first = last
    named = is_text(rows[first]) or (is_word(rows[first].cells[0]) and not is_word(rows[-1].cells[0]))
    for i, row in enumerate(rows[:first]):
        count, corner = sum(map(is_number, row.cells)), row.cells[0]
        if count > 1 or (count and len(row.cells) > 1 and not is_word(corner)):
            return max(i - 1, 0) if i and is_text(rows[i - 1]) else i
        if not named and (count or not is_word(corner) or (filled(row.cells) > 1 and header is not False)):
            return i
    return first
