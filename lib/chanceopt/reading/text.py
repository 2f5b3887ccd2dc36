"""Delimited text as a grid. Pyarrow splits it; the csv module takes delimiters inside quotation marks."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, flags
from chanceopt.reading.cells import is_number, is_word
from chanceopt.reading.delimiters import find_delimiter, has_quoted_labels
from chanceopt.reading.encodings import find_encoding
from chanceopt.reading.formats import is_packed, unpacked
from chanceopt.reading.grid import INVISIBLE, LEAST_SAMPLE_ROWS, Grid, sampled
from chanceopt.reading.options import Options
from chanceopt.reading.plain import LEAST_SIZE, read_plain

__all__ = ["read_text"]

BLOCK_SIZE = 1 << 20  # characters split at a time: few calls, and still within the processor's cache
HEAD_LINES = 200  # lines that decide the delimiter, apart from comments
_DECLARATION = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.I)  # Excel's hint
_FENCE = re.compile(r"^```\w*$", re.M)  # around a table that was copied from Markdown
_EMPTY_VALUE = re.compile(r'^""$', re.M)  # how pandas writes a missing value in a single column


def read_text(path: Path, options: Options) -> Grid:
    """The cells of a CSV, TSV or similar file."""
    encoding, guessed = find_encoding(path, options.encoding)
    with _opened(path, encoding) as file:
        declared = _DECLARATION.fullmatch(file.readline().lstrip("\ufeff"))
    skip = max(options.skip_rows, 1 if declared else 0)
    with _opened(path, encoding) as file:
        skipped = list(islice(file, min(skip, HEAD_LINES)))
    with _opened(path, encoding, skip) as file:
        head = _head(file)
    if "\0" in head.rstrip("\x1a\0"):
        raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got some other binary file")

    def split_head(mark: str) -> list[Row]:
        try:
            return [row for block in _blocks(path, io.StringIO(head), skip + 1, mark) for row in block.rows()]
        except ValueError:  # under a wrong mark, a long line is one cell, too long for the csv module
            return []

    delimiter = options.delimiter or (declared and declared[1])
    delimiter = delimiter or find_delimiter(path, head, split_head, options.decimal)
    rows = split_head(delimiter)
    single = all(len(row.cells) == 1 for row in rows)
    above = takewhile(lambda row: not is_number(row.cells[0]), rows)
    header = max((row.number for row in above if is_word(row.cells[0])), default=0)

    def blocks() -> Iterator[Block]:
        with _opened(path, encoding, skip) as file:
            yield from _blocks(path, file, skip + 1, delimiter, header if single else None)

    large = path.stat().st_size >= LEAST_SIZE and not is_packed(path) and delimiter.isascii()
    return sampled(
        str(path),
        blocks,
        skipped=skipped,
        delimiter="" if single else delimiter,
        guessed_encoding=encoding if guessed else "",
        quoted_labels=has_quoted_labels(head),
        read_plain=partial(read_plain, path, encoding, delimiter) if large else None,
    )


@contextmanager
def _opened(path: Path, encoding: str, skip: int = 0) -> Iterator[TextIO]:
    with unpacked(path) as raw, io.TextIOWrapper(raw, encoding, newline=None) as file:
        for _ in islice(file, skip):
            pass
        yield file


def _head(file: TextIO) -> str:
    lines, count, size = [], 0, 0
    for line in file:
        lines.append(line)
        if line.strip() and not line.startswith("#"):
            count, size = count + 1, size + len(line)
        if count >= HEAD_LINES or (size >= BLOCK_SIZE and count >= LEAST_SAMPLE_ROWS):
            break
    return "".join(lines)


def _blocks(path: Path, file: TextIO, number: int, mark: str, header: int | None = None) -> Iterator[Block]:
    """The rows from line `number` on. In a single column, "" below the row `header` is a missing value."""
    while text := file.read(BLOCK_SIZE) + file.readline():
        text = text.lstrip("\ufeff").rstrip("\x1a\0").removesuffix("\n")
        if "```" in text:
            text = _FENCE.sub("", text)
        if header is not None and '""' in text:
            *above, below = text.split("\n", max(header + 1 - number, 0))
            text = "\n".join([*above, _EMPTY_VALUE.sub('""""""', below)])  # the two marks, quoted
        block = _split(text, number, mark)
        count = len(block)
        if '"' in text:
            if (cells := _unquoted(block.cells, text.count('"'))) is not None:
                block = replace(block, cells=cells)
            else:
                block, count = _split_with_quotes(path, text, file, number, mark)
        if not text.isascii():
            cells = pc.replace_substring_regex(block.cells, f"[{INVISIBLE}]", "")
            block = replace(block, cells=pc.utf8_trim_whitespace(cells))
        yield block.trimmed()
        number += count


def _split(text: str, number: int, mark: str) -> Block:
    """A row for each line, without regard to quotation marks."""
    if mark == " " and ("#" in text or "%" in text):  # the mark of a comment, MATLAB's too, is not a cell
        text = re.sub(r"^[ \t]*[#%]+[ \t]+", "#\0", text, flags=re.M)
    lines = pa.array(text.split("\n"), pa.string())
    if mark == " ":
        rows = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
        cells = pc.replace_substring(rows.values, "#\0", "# ") if "#" in text else rows.values
    else:
        rows = pc.split_pattern(lines, mark)
        padded = " " in text or (mark != "\t" and "\t" in text)
        cells = pc.ascii_trim_whitespace(rows.values) if padded else rows.values
    offsets = rows.offsets.to_numpy()
    return Block(number + np.arange(len(lines)), offsets[:-1], offsets[1:], cells)


def _unquoted(cells: pa.Array, marks: int) -> pa.Array | None:
    """The cells without their quotation marks, if all of these stand in pairs around whole cells."""
    quoted = flags(pc.starts_with(cells, '"')) & flags(pc.ends_with(cells, '"'))
    quoted &= pc.binary_length(cells).to_numpy() > 1
    return pc.ascii_trim_whitespace(pc.ascii_trim(cells, '"')) if 2 * quoted.sum() == marks else None


def _split_with_quotes(path: Path, text: str, file: TextIO, number: int, mark: str) -> tuple[Block, int]:
    """The rows of a text and the count of their lines. A cell left open at its end goes on in `file`."""
    lines = [line + "\n" for line in text.split("\n")]
    source = chain(lines, file)
    reader = csv.reader(
        map(str.strip, source) if mark == " " else source, delimiter=mark, skipinitialspace=True
    )
    rows = []
    while reader.line_num < len(lines):
        first = number + reader.line_num
        try:
            cells = next(reader)
        except csv.Error as error:
            raise ValueError(f"{path}, row {first}: {error}; is a quotation mark left open?") from None
        if mark == " " and cells and not cells[0].strip("#") and cells[0]:
            cells[:2] = [" ".join(["#", *cells[1:2]])]
        rows.append(Row(first, [cell.strip() for cell in cells]))
    return Block.of(rows), reader.line_num
