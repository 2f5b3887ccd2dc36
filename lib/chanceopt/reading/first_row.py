"""Decide whether the first row of a table is its header. The hard case is a row with numbers in it."""

from chanceopt.reading.blocks import Row, TypedNumber
from chanceopt.reading.cells import has_number, is_date, is_digits, is_missing, is_number, is_word
from chanceopt.reading.grid import Grid
from chanceopt.reading.preamble import cell_types, is_text_row

# A body with at least this share of non-integers makes a first row of integers stand out.
MIN_FRACTIONAL_SHARE = 0.9
# So does min(first row) > max(LARGE_NAME_FACTOR * largest integer in the body, MAX_SMALL_INTEGER).
LARGE_NAME_FACTOR = 3
MAX_SMALL_INTEGER = 99
# With fewer numbers in the body, a first row of integers is data even if it stands out.
MIN_COMPARED_VALUES = 4


def is_header(grid: Grid, row: Row, body: list[list[str]]) -> bool:
    """Whether `row` names the columns of `body`. Raises, and names the option, if that cannot be told."""
    if is_text_row(row):
        return True
    if _is_clearly_data(row.cells, body):
        return False
    comparison = _Comparison(row.cells, body)
    if comparison.differs_in_type():
        return True
    if any(map(is_missing, comparison.names)):
        return False
    if comparison.has_integer_names():
        return True
    if comparison.is_ambiguous():
        raise _ambiguous_header_error(grid, row, comparison.body_has_labels)
    return False


def _is_clearly_data(cells: list[str], body: list[list[str]]) -> bool:
    """For a row that is not all text: whether it is data without a closer look at its numbers."""
    if not body or is_date(cells[0]) or not has_number(cells):
        return True
    types = cell_types(cells)
    has_dates_or_words = any(cell_type != "number" for cell_type in types[1:])
    return has_dates_or_words and types == cell_types(body[0])


class _Comparison:
    """A first row with numbers, compared with the body below it."""

    def __init__(self, cells: list[str], body: list[list[str]]) -> None:
        self.cells = cells
        self.first_cell = cells[0]
        self.first_column = [row[0] for row in body]
        self.body_has_labels = not has_number(self.first_column)
        self.begins_with_name = is_word(self.first_cell) and not any(map(str.isdigit, self.first_cell))

        # The would-be names and the numbers below them, both without a first column that may be the index.
        start = 1 if self.body_has_labels or not is_number(self.first_cell) else 0
        self.names = cells[start:]
        self.values = [cell for row in body for cell in row[start:] if is_number(cell)]

        numbers = [name for name in self.names if is_number(name)]
        self.all_names_are_numbers = numbers == self.names
        self.numbers_are_distinct_integers = all(map(is_digits, numbers)) and len(set(numbers)) == len(
            numbers
        )
        self.names_count_from_zero = self.names == [str(j) for j in range(len(self.names))]  # as in pandas

        fractional_count = sum(not is_digits(cell.lstrip("-")) for cell in self.values)
        required_count = MIN_FRACTIONAL_SHARE * len(self.values)
        self.body_is_fractional = bool(self.values) and fractional_count >= required_count

    def differs_in_type(self) -> bool:
        """Whether the row is text above a workbook's typed numbers, or begins with a name above dates."""
        body_is_typed = set(map(type, self.values)) == {TypedNumber}
        if body_is_typed and TypedNumber not in map(type, self.cells):
            return True
        return self.begins_with_name and all(map(is_date, self.first_column))

    def has_integer_names(self) -> bool:
        """Whether the numbers in the row are integers that the rest of the table shows to be names."""
        if not self.numbers_are_distinct_integers:
            return False
        if self.names_count_from_zero and self.body_is_fractional and len(self.names) > 1:
            return True
        has_other_names = not self.all_names_are_numbers
        if not self.first_cell:  # as above an index without a name
            body_has_counter = self.first_column[:2] in (["0", "1"], ["1", "2"])
            return self.names_count_from_zero or self.body_has_labels or body_has_counter or has_other_names
        return self.begins_with_name and (has_other_names or not self.body_has_labels)

    def is_ambiguous(self) -> bool:
        """Whether a row that was not recognised as a header may still be one."""
        word_above_numbers = is_word(self.first_cell) and not self.body_has_labels
        if not self.all_names_are_numbers or word_above_numbers:
            return True  # names among numbers, or a bad cell in the first data row
        if self.names_count_from_zero:
            return self.begins_with_name or not self.body_has_labels
        if self.numbers_are_distinct_integers and len(self.names) > 1:
            return len(self.values) >= MIN_COMPARED_VALUES and self._integers_stand_out()
        return False

    def _integers_stand_out(self) -> bool:
        largest_value = max((int(cell) for cell in self.values if is_digits(cell)), default=0)
        threshold = max(LARGE_NAME_FACTOR * largest_value, MAX_SMALL_INTEGER)
        return self.body_is_fractional or min(map(int, self.names)) > threshold


def _ambiguous_header_error(grid: Grid, row: Row, body_has_labels: bool) -> ValueError:
    """Point at the first word that is not a row label, or else at the first cell."""
    start = 1 if body_has_labels else 0
    position = next((j for j in range(start, len(row.cells)) if is_word(row.cells[j])), 0)
    problem = f"the row with {row.cells[position]!r} may be column names or a scenario"
    advice = f"pass header=True or header=False, or skip_rows={row.number} if neither"
    return grid.error(row, position, f"{problem}; {advice}")
