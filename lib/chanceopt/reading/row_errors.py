"""Explain why a row below the header is no scenario, and which options get past it."""

import numpy as np

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import count_filled, has_number, is_comment, is_number
from chanceopt.reading.grid import Grid
from chanceopt.reading.labels import is_summary, is_value
from chanceopt.reading.layout import Layout
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.numbers import DecimalMark, describe_bad_cell
from chanceopt.reading.options import Options
from chanceopt.reading.scan import ALL_VALID


class BadRow:
    """A rejected row, with all its file columns.

    `first_invalid` is its entry in `ParsedRows`, and `missing` marks its data columns without a value.
    """

    def __init__(self, grid: Grid, layout: Layout, row: Row, first_invalid: int, missing: np.ndarray) -> None:
        self.grid = grid
        self.layout = layout
        self.row = row
        self.first_invalid = first_invalid
        self.missing = missing
        self.cells = [row.cell(grid.file_column(j)) for j in range(layout.width)]  # by position

        self.advice = DROP_ADVICE
        if row.number == layout.first_row_number:
            self.advice += self._skip_advice()

    def _skip_advice(self) -> str:
        """How to pass over a first row that may belong to the preamble. A mere gap is no sign of that."""
        header = self.layout.header
        is_invalid = self.first_invalid != ALL_VALID
        is_short = "" in self.cells
        if (is_invalid and not has_number(self.cells)) or (not header and (is_invalid or is_short)):
            return f"; if the table begins below it, pass skip_rows={self.row.number}"
        if header and is_short and self.grid.delimiter == " ":  # spaces leave no cell empty
            return f"; if row {header.number} has more words than columns, pass skip_rows={header.number}"
        return ""

    def explain(self, options: Options, mark: DecimalMark) -> ValueError:
        """The error for the first cause that applies. If none does, the row was rejected as totals."""
        layout = self.layout
        label = self.cells[0]
        if is_summary(label):
            return self._error(0, f"expected a scenario, got a summary row, {label!r}; {self.advice}")
        if is_comment(self.row.cells) and not options.index:
            problem = f"{label!r} may be a label or begin a comment"
            return self._error(
                0, f"{problem}; pass index=True to keep such rows, or drop_incomplete=True not to"
            )
        if count_filled(self.row.cells) > count_filled(self.cells):
            return self._stray_cells_error()
        if self.missing.any():
            return self._value_error(options, mark)
        if 0 in layout.index_positions and (not label or "\n" in label):
            found = "several lines; is a quotation mark left open?" if label else "an empty cell"
            return self._error(0, f"expected a label, got {found}; {self.advice}")
        problem = "expected a scenario, got the totals of the rows above"
        return self._error(layout.data_positions[0], f"{problem}; {self.advice}, or move it up if it is one")

    def _stray_cells_error(self) -> ValueError:
        width = self.layout.width
        header = self.layout.header
        beyond_table = len(self.row.cells) - self.grid.file_column(width - 1) - 1
        filled_outside = count_filled(self.row.cells) - count_filled(self.cells)
        found = width + max(beyond_table, filled_outside)
        reference = f"the header in row {header.number} has" if header else "most rows have"
        return self._error(width, f"expected {width} cells, as {reference}, got {found}; {self.advice}")

    def _value_error(self, options: Options, mark: DecimalMark) -> ValueError:
        """The error for the first invalid cell, or else for the first missing value."""
        is_invalid = self.first_invalid != ALL_VALID
        k = self.first_invalid if is_invalid else int(self.missing.argmax())
        position = self.layout.data_positions[k]
        cell = self.cells[position]
        problem = describe_bad_cell(cell, mark)
        advice = f"{self.advice}; or columns=[...] to do without the column"
        if (
            is_invalid and is_value(cell) and not is_number(cell)
        ):  # such as the loss (0.71), which must not go
            advice = "save the column as plain numbers, or pass columns=[...] to do without it"
        elif is_invalid:
            markers = [*options.missing_words, *options.missing_numbers, cell]
            advice = f"if that is a missing value, pass missing={markers} and {advice.removeprefix('pass ')}"
        elif is_number(cell) and cell not in options.missing_words:
            problem = f"expected a value, got {cell}, a code for a missing one"
            if not options.missing_numbers:
                advice += ", or missing=[] if it is a true value"
        return self._error(position, f"{problem}; {advice}")

    def _error(self, position: int, problem: str) -> ValueError:
        names = self.layout.names
        name = names[position] if position < len(names) else ""
        return self.grid.error(self.row, position, problem, name)
