"""Find the one decimal mark of a table, and convert its cells to floats with pyarrow."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.cells import (
    NUMBER_PATTERNS,
    THOUSANDS_SEPARATORS,
    UNICODE_MINUSES,
    is_missing,
    is_number,
)
from chanceopt.reading.grid import Block, matches

MAX_CHARACTERS_SHOWN = 40  # of a cell in a message
# Commas or spaces between cells go with a decimal point, and semicolons with a decimal comma.
_USUAL_MARKS: dict[str | None, str] = {",": ".", " ": ".", ";": ","}


class Numbers:
    """Some columns of a block: their `values`, and the `texts` among them with the `places` of these."""

    def __init__(self, block: Block, columns: list[int]) -> None:
        self.row_numbers = block.row_numbers
        self.values = np.empty((len(block.row_numbers), len(columns)), order="F")
        for k, j in enumerate(columns):
            self.values[:, k] = block.numbers.get(j, np.nan)
        with_text = np.array([k for k, j in enumerate(columns) if j in block.texts], int)
        texts = pa.chunked_array([block.texts[columns[k]] for k in with_text], pa.string()).combine_chunks()
        filled = np.flatnonzero(pc.binary_length(texts).to_numpy())
        offsets, rows = np.divmod(filled, len(block.row_numbers))
        self.texts = texts if len(filled) == len(texts) else texts.take(filled)
        self.places = rows, with_text[offsets]

    def parse(self, decimal: str) -> np.ndarray:
        """Enter the texts in `values`, and return them as floats."""
        self.values[self.places] = floats = _to_floats(self.texts, decimal or ".")
        return floats


def _to_floats(cells: pa.Array, decimal: str) -> np.ndarray:
    """The cells as numbers, or NaN. They may have thousands separators, Unicode minuses or percent signs."""
    cells = pc.if_else(pc.match_substring_regex(cells, NUMBER_PATTERNS[decimal]), cells, "nan")
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    with suppress(pa.ArrowInvalid):  # most tables need no more
        return cells.cast(pa.float64()).to_numpy()
    for characters, plain in {THOUSANDS_SEPARATORS["."]: "", UNICODE_MINUSES: "-", "%": "e-2"}.items():
        cells = pc.replace_substring_regex(cells, f"[{characters}]", plain)
    return cells.cast(pa.float64()).to_numpy()


class DecimalMark:
    """The mark of the first number that can be read in one way only.

    Until there is one, `symbol` is the usual mark for the delimiter, if any. A number such as 1.234 with
    another mark is then an `ambiguity`, which a later number may still settle.
    """

    def __init__(self, given: str | None, delimiter: str | None) -> None:
        self.symbol = given or _USUAL_MARKS.get(delimiter, "")
        self.is_settled = given is not None
        self.evidence = ""  # a clause for messages
        self.ambiguity: ValueError | None = None

    def examine(self, numbers: Numbers, error: Callable[[int, int, str], ValueError]) -> None:
        """Learn from the texts. `error(row_number, k, problem)` points at a cell in their column k."""
        if self.is_settled:
            return
        cells, (rows, columns) = numbers.texts, numbers.places
        fits_point = matches(cells, NUMBER_PATTERNS["."])
        decisive = np.flatnonzero(fits_point != matches(cells, NUMBER_PATTERNS[","]))
        unusual = np.flatnonzero(fits_point & matches(cells, f"[{'.,'.replace(self.symbol, '')}]"))
        if len(decisive):
            first = decisive[rows[decisive].argmin()]
            self.symbol = "." if fits_point[first] else ","
            self.evidence = f", as {cells[first].as_py()!r} in row {numbers.row_numbers[rows[first]]} has"
            self.is_settled, self.ambiguity = True, None
        elif len(unusual) and not self.ambiguity:
            first = unusual[rows[unusual].argmin()]
            with_point, with_comma = (_to_floats(cells.take([first]), mark)[0] for mark in ".,")
            advice = f'pass decimal="." for {with_point:g} or decimal="," for {with_comma:g}'
            problem = f"{cells[first].as_py()!r} is ambiguous; {advice}"
            self.ambiguity = error(numbers.row_numbers[rows[first]], columns[first], problem)

    def describe(self, cell: str) -> str:
        """Say why a cell gave no finite number."""
        shown = cell if len(cell) <= MAX_CHARACTERS_SHOWN else cell[:MAX_CHARACTERS_SHOWN] + "..."
        if cell in ("", '""'):
            return "expected a number, but the cell is missing or empty"
        if cell.startswith("="):
            return f"expected a number, got the formula {shown!r} without its value; save it in a spreadsheet"
        if is_number(cell) and not re.match(NUMBER_PATTERNS[self.symbol or "."], cell):
            return f"expected a number with the decimal mark {self.symbol!r}{self.evidence}, got {shown!r}"
        return f"expected a {'finite ' if is_number(cell) or is_missing(cell) else ''}number, got {shown!r}"
