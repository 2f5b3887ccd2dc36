"""Read delimited text as a grid: find its encoding and delimiter, and sample its first rows."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import TextIO

from chanceopt.reading.archives import is_compressed, open_unpacked
from chanceopt.reading.blocks import Block, Row
from chanceopt.reading.cells import is_number, is_word
from chanceopt.reading.delimiters import find_delimiter, has_quoted_labels
from chanceopt.reading.encodings import find_encoding
from chanceopt.reading.fast_path import read_plain
from chanceopt.reading.grid import MIN_SAMPLE_ROWS, Grid, build_grid, iter_rows
from chanceopt.reading.options import Options
from chanceopt.reading.tokenizer import END_OF_FILE_MARKS, tokenize

# Characters tokenized at a time: few calls of pyarrow, and still within the processor's cache.
BLOCK_SIZE = 1 << 20
# Bytes from which the fast path is tried. A smaller file takes a few hundredths of a second by blocks.
LEAST_SIZE = 5_000_000
# Lines from which the delimiter is detected, not counting comments and empty lines.
SNIFFED_LINES = 200
_SEP_LINE = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.I)  # Excel's way to declare the delimiter


def read_text(path: Path, options: Options) -> Grid:
    """The cells of a CSV, TSV or similar file."""
    encoding, is_guess = find_encoding(path, options.encoding)
    declared_delimiter = _declared_delimiter(path, encoding)
    skip = options.skip_rows
    if declared_delimiter:
        skip = max(skip, 1)
    with _open_text(path, encoding) as file:
        skipped_lines = list(islice(file, min(skip, SNIFFED_LINES)))
    with _open_text(path, encoding, skip) as file:
        first_lines = _read_first_lines(file)
    if "\0" in first_lines.rstrip(END_OF_FILE_MARKS):
        raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got some other binary file")

    split = partial(_try_split, path, first_lines, skip + 1)
    delimiter = options.delimiter or declared_delimiter
    if not delimiter:
        delimiter = find_delimiter(path, first_lines, split, options.decimal)
    first_rows = split(delimiter)
    is_single_column = all(len(row.cells) == 1 for row in first_rows)
    single_column_header = _last_name_row(first_rows) if is_single_column else None

    def blocks() -> Iterator[Block]:
        with _open_text(path, encoding, skip) as file:
            yield from tokenize(path, file, skip + 1, delimiter, BLOCK_SIZE, single_column_header)

    allows_fast_path = path.stat().st_size >= LEAST_SIZE and not is_compressed(path) and delimiter.isascii()
    return build_grid(
        str(path),
        blocks,
        skipped_lines=skipped_lines,
        delimiter="" if is_single_column else delimiter,
        guessed_encoding=encoding if is_guess else "",
        quoted_labels=has_quoted_labels(first_lines),
        read_plain=partial(read_plain, path, encoding, delimiter) if allows_fast_path else None,
    )


@contextmanager
def _open_text(path: Path, encoding: str, skip: int = 0) -> Iterator[TextIO]:
    """Open a file with universal newlines, after its first `skip` lines."""
    with open_unpacked(path) as raw, io.TextIOWrapper(raw, encoding, newline=None) as file:
        for _ in islice(file, skip):
            pass
        yield file


def _declared_delimiter(path: Path, encoding: str) -> str | None:
    """The delimiter of a first line such as sep=; if there is one."""
    with _open_text(path, encoding) as file:
        match = _SEP_LINE.fullmatch(file.readline().lstrip("\ufeff"))
    return match[1] if match else None


def _read_first_lines(file: TextIO) -> str:
    """The text to detect the delimiter from: SNIFFED_LINES lines, or fewer if they are very long."""
    lines = []
    line_count = 0
    size = 0
    for line in file:
        lines.append(line)
        if line.strip() and not line.startswith("#"):
            line_count += 1
            size += len(line)
        if line_count >= SNIFFED_LINES or (size >= BLOCK_SIZE and line_count >= MIN_SAMPLE_ROWS):
            break
    return "".join(lines)


def _try_split(path: Path, text: str, first_number: int, delimiter: str) -> list[Row]:
    """The rows of a text under a delimiter that may be wrong, or no rows if it cannot be tokenized."""
    try:
        return list(iter_rows(tokenize(path, io.StringIO(text), first_number, delimiter, BLOCK_SIZE)))
    except ValueError:  # under a wrong delimiter a long line is one cell, too long for the csv module
        return []


def _last_name_row(rows: list[Row]) -> int:
    """In a single column, the row number of the last word above the first number, or 0."""
    above_numbers = takewhile(lambda row: not is_number(row.cells[0]), rows)
    return max((row.number for row in above_numbers if is_word(row.cells[0])), default=0)
