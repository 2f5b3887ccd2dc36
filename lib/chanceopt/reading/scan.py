"""Parse every row below the header, and note what is wrong with those that are no scenarios.

Whole columns are parsed at once. Only a row that looks odd there is then examined cell by cell.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading import cells
from chanceopt.reading.footer import is_note
from chanceopt.reading.grid import Block, Grid
from chanceopt.reading.layout import Layout
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.numbers import DecimalMark, Numbers
from chanceopt.reading.options import Options
from chanceopt.reading.rows import Row


class Scan:
    """The rows below the header, good and bad. The dicts have rows by their index.

    Attributes
    ----------
    row_numbers : array
    values, has_percent_sign : arrays with a column for each data column. NaN stands for any other cell.
    labels : for each position in `Roles.labels`, its cells in parts
    notes : rows of prose or names
    faults : the errors for rows that are no scenarios, whatever their values
    bad_words : the position of a row's first cell that is neither a number nor a missing value
    """

    def __init__(self, grid: Grid, layout: Layout, options: Options) -> None:
        self.grid, self.layout, self.options = grid, layout, options
        self.mark = DecimalMark(options.decimal, grid.delimiter)
        self._table_columns = grid.file_columns[: len(layout.names)]
        self._data_columns = [grid.file_columns[j] for j in layout.roles.data]
        below = (row for row in grid.sample if row.number >= layout.first_row.number)
        sample = [row for row in below if not cells.is_comment(row.cells)]
        self.mark.examine(Numbers(Block.from_rows(sample), layout.roles.data), self._value_error)
        if not self._read(self.mark.symbol):
            self._read(self.mark.symbol)  # which is now settled
        if self.mark.ambiguity:
            raise self.mark.ambiguity

    def _read(self, decimal: str) -> bool:
        """Read all rows, or return False at a number that shows another decimal mark."""
        self.labels: dict[int, list[pa.Array]] = {j: [] for j in self.layout.roles.labels}
        self.notes: dict[int, Row] = {}
        self.faults: dict[int, ValueError] = {}
        self.bad_words: dict[int, int] = {}
        text_columns = sorted(set(self._table_columns) - set(self._data_columns))
        parts = []
        start = 0
        for block in self.grid.blocks(self.layout.first_row.number, text_columns, decimal):
            block = self._without_comments(block)
            numbers = Numbers(block, self._data_columns)
            self.mark.examine(numbers, self._value_error)
            if self.mark.symbol != decimal:
                return False
            failed = np.flatnonzero(~np.isfinite(numbers.parse(decimal)))
            may_be_note = np.asarray(np.isnan(numbers.values).all(axis=1))
            may_be_note[self._note_words(numbers, failed, start)] = True
            for i, row in block.rows(self._looks_odd(block, may_be_note)):
                self._examine(start + i, row)
            has_percent_sign = np.zeros_like(numbers.values, bool)
            has_percent_sign[numbers.places] = pc.ends_with(numbers.texts, "%")
            parts.append((block.row_numbers, numbers.values, has_percent_sign))
            for j, labels in self.labels.items():
                labels.append(block.text(self.grid.file_columns[j]))
            start += len(block.row_numbers)
        joined: Iterable[np.ndarray] = parts[0]
        if len(parts) > 1:
            joined = map(np.concatenate, zip(*parts, strict=True))
        self.row_numbers, self.values, self.has_percent_sign = joined
        return True

    def _without_comments(self, block: Block) -> Block:
        is_kept = np.ones(len(block.row_numbers), bool)
        for i, row in block.rows(block.matches(0, "^#")):
            is_kept[i] = not cells.is_comment(row.cells) or self.layout.may_be_scenario(row)
        return block.filter(is_kept)

    def _note_words(self, numbers: Numbers, failed: np.ndarray, start: int) -> np.ndarray:
        """Of the texts that gave no number, note those that are no missing values. Returns their rows."""
        texts = numbers.texts.take(failed).dictionary_encode()  # to classify each distinct text once
        is_gap = [cells.is_gap(text, self.options.missing) for text in texts.dictionary.to_pylist()]
        words = failed[~np.array(is_gap, bool)[texts.indices]]
        rows, columns = (place[words] for place in numbers.places)
        for i, k in zip(rows.tolist(), columns.tolist(), strict=True):
            self.bad_words.setdefault(start + i, self.layout.roles.data[k])
        return rows

    def _looks_odd(self, block: Block, may_be_note: np.ndarray) -> np.ndarray:
        """Which rows may be notes or have a fault."""
        first = self._table_columns[0]
        odd_labels = [cells.SUMMARY, "^#", r"\n"]
        if 0 in self.layout.roles.index:
            odd_labels.append(r"^\D*$" if cells.is_date(self.layout.first_row.cells[0]) else "^$")
        is_odd = block.matches(first, "|".join(odd_labels)) | block.has_cells(without=self._table_columns)
        if may_be_note.any():
            is_numbered = block.matches(first, r"^[-+]?\d") | ~np.isnan(block.numbers.get(first, np.nan))
            is_odd |= may_be_note & ~is_numbered
        return is_odd

    def _examine(self, i: int, whole_row: Row) -> None:
        row = self.grid.by_position(whole_row)
        header, width, label = self.layout.header, len(self.layout.names), row.cells[0]
        if is_note(row, self.layout.first_row, self.options.missing):
            self.notes[i] = row
        position, advice = 0, self._drop_advice(row)
        if cells.is_summary(label):
            problem = f"expected a scenario, got a summary row, {label!r}"
        elif cells.is_comment(whole_row.cells) and not self.options.index:
            problem = f"{label!r} may be a label or begin a comment"
            advice = "pass index=True to keep such rows, or drop_incomplete=True not to"
        elif cells.count_filled(whole_row.cells) > sum(map(bool, map(whole_row.cell, self._table_columns))):
            reference = f"the header in row {header.number} has" if header else "most rows have"
            problem = f"expected {width} cells, as {reference}, got {max(len(row.cells), width + 1)}"
            position = width
        elif 0 in self.layout.roles.index and (not label or "\n" in label):
            found = "several lines; is a quotation mark left open?" if label else "an empty cell"
            problem = f"expected a label, got {found}"
        else:
            return
        self.faults[i] = self.error(row.number, position, f"{problem}; {advice}")

    def row(self, i: int) -> Row:
        """Read a row again, as the file spells it."""
        return self.grid.by_position(next(self.grid.rows(self.row_numbers[i])))

    def explain(self, i: int, position: int) -> ValueError:
        """Why row i is no scenario, and the ways past it. `position` is that of its first gap, if any."""
        if i in self.faults:
            return self.faults[i]
        row = self.row(i)
        position = self.bad_words.get(i, position)
        cell = row.cell(position)
        problem = self.mark.describe(cell)
        advice = f"{self._drop_advice(row)}; or columns=[...] to do without the column"
        if i in self.bad_words and cells.is_value(cell) and not cells.is_number(cell):
            # Such as the loss (0.71), whose row must not go.
            advice = "save the column as plain numbers, or pass columns=[...] to do without it"
        elif i in self.bad_words:
            markers = [*self.options.missing, cell]
            advice = f"if that is a missing value, pass missing={markers} and {advice.removeprefix('pass ')}"
        elif cells.is_number(cell):
            problem = f"expected a value, got {cell}, a code for a missing one"
            advice += "" if self.options.codes else ", or missing=[] if it is a true value"
        return self.error(row.number, position, f"{problem}; {advice}")

    def _drop_advice(self, row: Row) -> str:
        """The first row may also belong above the table, though a mere gap is no sign of that."""
        header = self.layout.header
        if row.number == self.layout.first_row.number:
            is_short = cells.count_filled(row.cells) < len(self.layout.names)
            has_word = 0 in self.bad_words
            if (has_word and not cells.has_number(row.cells)) or (not header and (has_word or is_short)):
                return f"{DROP_ADVICE}; if the table begins below it, pass skip_rows={row.number}"
            if header and is_short and self.grid.delimiter == " ":  # spaces leave no cell empty
                condition = f"if row {header.number} has more words than columns"
                return f"{DROP_ADVICE}; {condition}, pass skip_rows={header.number}"
        return DROP_ADVICE

    def error(self, row_number: int, position: int, problem: str) -> ValueError:
        return self.grid.error(row_number, position, problem, [*self.layout.names, ""][position])

    def _value_error(self, row_number: int, k: int, problem: str) -> ValueError:
        return self.error(row_number, self.layout.roles.data[k], problem)
