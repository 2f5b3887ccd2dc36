"""Read delimited text as a grid. The csv module splits it, or pandas where that gives the same cells."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from charset_normalizer import CharsetMatch, from_bytes

from chanceopt.reading.cells import INVISIBLE, without_invisible
from chanceopt.reading.delimiters import find_delimiter
from chanceopt.reading.files import is_packed, open_unpacked, telling_part
from chanceopt.reading.grid import MIN_SAMPLE_ROWS, Block, Grid
from chanceopt.reading.options import Options
from chanceopt.reading.rows import COMPARED_ROWS, Row, filled_rows

BLOCK_SIZE = 2_000_000  # characters that pandas parses at a time
PAGE_SIZE = 1 << 13  # and that the csv module does, where only some rows are wanted
SNIFFED_SIZE = 200_000  # characters of a wide table that show its delimiter
# Digits are the same in all other code pages, and any bytes are Latin-1.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SEP_LINE = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.I)  # Excel's way to declare the delimiter
_QUOTED_LABEL = re.compile(r'"[^"]*"[ \t,;](.*[^"])?$')  # and a bare last cell, as R writes a row
# A comment, a cell of several lines, or work for `_clean`.
_NEEDS_CLEANING = f"^[#%`]|[\\n\\r\x1a{INVISIBLE}]"
# Before version 3.1, the default parser of pandas may miss the last bit of a float.
_EXACT = {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}


class TextGrid(Grid):
    """The cells of a CSV, TSV or similar file. Its `separator` is " " for any run of whitespace."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        best = max(from_bytes(telling_part(path), cp_isolation=ENCODINGS, threshold=np.inf), key=_as_table)
        self.encoding = options.encoding if options.encoding and not best.bom else best.encoding

        declared = _SEP_LINE.fullmatch("".join(self.lines_above(2)))
        first_number = 1 + max(options.skip_rows, 1 if declared else 0)
        with self._open(first_number) as file:
            head = _clean("".join(_first_lines(file)))
        if "\0" in head:
            raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got some other binary file")

        def split(delimiter: str) -> list[Row]:
            with suppress(ValueError):  # under a wrong delimiter a long line is one cell, too long for csv
                return self._split(head, (), first_number, delimiter)[0]
            return []

        self.quoted_labels = _QUOTED_LABEL.match(head.rstrip().rpartition("\n")[2]) is not None
        given = options.delimiter or (declared[1] if declared else None)
        self.separator = given or find_delimiter(path, split, self.quoted_labels, options.decimal)
        self.delimiter = "" if all(len(row.cells) == 1 for row in split(self.separator)) else self.separator
        super().__init__(str(path), first_number)

    def rows(self, first_number: int) -> Iterator[Row]:
        with self._open(first_number) as file:
            while text := self._next_lines(file, PAGE_SIZE):
                rows, first_number = self._split(text, file, first_number, self.separator)
                yield from rows

    def blocks(self, first_number: int, text_columns: list[int], decimal: str) -> Iterator[Block]:
        settings = _pandas_settings(self.separator, text_columns, decimal)
        number = first_number
        with self._open(number) as file:
            while text := self._next_lines(file, BLOCK_SIZE):
                lines = text.lstrip("\n")
                frame = _parse_lines(lines, settings)
                if frame is None:
                    rows, number = self._split(text, file, number, self.separator)
                    yield Block.from_rows(rows)
                    continue
                begins_large_file = number == first_number and len(text) >= BLOCK_SIZE
                number += len(text) - len(lines)
                if begins_large_file and (whole := self._as_one_block(number, frame, settings)):
                    yield whole
                    return
                yield _as_block(frame, number)
                number += len(frame)

    def _as_one_block(self, number: int, start: pd.DataFrame, settings: dict[str, Any]) -> Block | None:
        """The rest of the file, if it is plain. Pandas is quickest where it opens the file itself."""
        if is_packed(self.path) or not _is_plain(start, settings):
            return None
        encoding = codecs.lookup(self.encoding).name
        frame = _read_csv(self.path.absolute(), encoding=encoding, skiprows=number - 1, **settings)
        if frame is None or not _is_plain(frame, settings):
            return None
        expected, found = (part.head(len(start)).select_dtypes("number") for part in (start, frame))
        if not np.array_equal(expected, found, equal_nan=True):
            return None  # pandas has skipped other lines, as it does after an open quote or "\r\r"
        block = _as_block(frame, number)
        has_gaps = not self.delimiter and len(block.row_numbers) < len(frame)  # perhaps lines of ""
        needs_cleaning = any(block.matches(j, _NEEDS_CLEANING).any() for j in block.texts)
        return None if has_gaps or needs_cleaning else block

    def lines_above(self, number: int) -> list[str]:
        with self._open(1) as file:
            lines = map(_clean, islice(file, min(number - 1, 10_000)))  # no preamble is longer
            return [line.replace(self.delimiter or " ", " ") for line in lines]

    @contextmanager
    def _open(self, row_number: int) -> Iterator[TextIO]:
        """Open the file at a line, with universal newlines."""
        try:
            with open_unpacked(self.path) as raw, io.TextIOWrapper(raw, self.encoding) as file:
                for _ in islice(file, row_number - 1):
                    pass
                yield file
        except UnicodeError as error:
            advice = "pass the right encoding, or save the file as UTF-8"
            raise ValueError(f"{self.path}: expected {self.encoding} text, but {error}; {advice}") from None

    def _next_lines(self, file: TextIO, size: int) -> str:
        text = _clean(file.read(size) + file.readline())
        if not self.delimiter and '"' in text:
            # In a single column, pandas writes a missing value as "". Quoted once more, it is no empty row.
            text = re.sub(r'(?m)^""$', '""""""', text)
        return text

    def _split(self, text: str, rest: Iterable[str], first: int, delimiter: str) -> tuple[list[Row], int]:
        """The rows of a text from line `first` on, and the next line's number. A cell may end in `rest`."""
        own_lines = [line + "\n" for line in text.removesuffix("\n").split("\n")]
        lines: Iterable[str] = chain(own_lines, rest)
        if delimiter == " ":
            lines = (line.strip().replace("\t", " ") for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = []
        while reader.line_num < len(own_lines):
            number = first + reader.line_num
            try:
                cells = list(map(str.strip, next(reader)))
            except csv.Error as error:
                problem = f"{error}; is a quotation mark left open?"
                raise ValueError(f"{self.path}, row {number}: {problem}") from None
            if delimiter == " " and cells and re.fullmatch("[#%]+", cells[0]):  # MATLAB's comments have %
                cells[:2] = [" ".join(["#", *cells[1:2]])]  # the mark is no cell of its own
            rows.append((number, cells))
        return list(filled_rows(rows)), first + reader.line_num


def _as_table(match: CharsetMatch) -> tuple[bool, int, int]:
    """The best reading of a table is the shortest with a digit. The library's own score is made for prose."""
    text = str(match)
    return re.search("[0-9]", text) is not None, -len(text), -ENCODINGS.index(match.encoding)


def _clean(text: str) -> str:
    """Without invisible marks, the fences of Markdown, and the Ctrl-Z or the padding that may end a file."""
    if "`" in text:
        text = re.sub(r"(?m)^\ufeff?```\w*$", "", text)
    return without_invisible(text).rstrip("\x1a\0")


def _first_lines(lines: Iterable[str]) -> Iterator[str]:
    """Enough lines to show the delimiter. Comments and empty lines do not count."""
    count = size = 0
    for line in lines:
        yield line
        if line.strip() and not line.startswith("#"):
            count += 1
            size += len(line)
        if count >= COMPARED_ROWS or (size >= SNIFFED_SIZE and count >= MIN_SAMPLE_ROWS):
            return


def _pandas_settings(delimiter: str, text_columns: list[int], decimal: str) -> dict[str, Any]:
    return _EXACT | {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "decimal": decimal or "\x01",  # while the mark is unknown, only whole numbers are parsed
        "dtype": dict.fromkeys(text_columns, str) or None,
        "skip_blank_lines": False,  # so that the rows can be numbered
        "skipinitialspace": True,
        "keep_default_na": False,
        "na_values": [""],
    }


def _read_csv(source: Path | io.BytesIO, **settings: Any) -> pd.DataFrame | None:
    """None if a row is longer than the first."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(source, engine="c", header=None, compression=None, **settings)
    return None


def _parse_lines(lines: str, settings: dict[str, Any]) -> pd.DataFrame | None:
    """A row for each line, or None if pandas would split them otherwise than `_split` does."""
    if settings["sep"] == r"\s+" and ("#" in lines or "%" in lines):
        return None
    frame = _read_csv(io.BytesIO(lines.encode()), low_memory=False, **settings)
    joins_lines = frame is not None and '"' in lines and len(frame) != lines.count("\n", 0, -1) + 1
    return None if joins_lines else frame


def _is_plain(frame: pd.DataFrame, settings: dict[str, Any]) -> bool:
    """Whether text stands only in the columns that were read as text."""
    return all(dtype.kind in "fiu" or j in (settings["dtype"] or ()) for j, dtype in frame.dtypes.items())


def _as_block(frame: pd.DataFrame, first_number: int) -> Block:
    block = Block(first_number + np.arange(len(frame)), {}, {})
    for j, column in frame.items():
        if column.dtype.kind in "fiu":
            block.numbers[j] = column.to_numpy(float)
        else:
            cells = pa.table({"": column.astype("string[pyarrow]")})[0].combine_chunks()
            block.texts[j] = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    return block.filter(block.has_cells())
