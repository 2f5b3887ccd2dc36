"""Split delimited text into blocks of cells.

Pyarrow splits a chunk at every delimiter, which is fast. Where that cuts a quoted cell apart, or a cell
holds quotation marks of its own, the csv module splits the chunk again.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import Block, Row, to_mask
from chanceopt.reading.grid import INVISIBLE_CHARACTERS

END_OF_FILE_MARKS = "\x1a\0"  # DOS's Ctrl-Z, and padding
_MARKDOWN_FENCE = re.compile(r"^```\w*$", re.M)  # around a table that was copied from Markdown
_QUOTED_EMPTY_LINE = re.compile(r'^""$', re.M)  # how pandas writes a missing value in a single column
_COMMENT_MARK = re.compile(r"^[ \t]*[#%]+[ \t]+", re.M)  # MATLAB's comments begin with %


def tokenize(
    path: Path,
    file: TextIO,
    row_number: int,
    delimiter: str,
    chunk_size: int,
    single_column_header: int | None = None,
) -> Iterator[Block]:
    """The rest of `file`, whose next line is `row_number`, in blocks of about `chunk_size` characters.

    The delimiter " " stands for any run of whitespace. For a file of one column, `single_column_header`
    is the row number of its header, or 0. Below that row a line "" is a missing value, not an empty row.
    """
    while text := file.read(chunk_size) + file.readline():
        text = text.lstrip("\ufeff").rstrip(END_OF_FILE_MARKS).removesuffix("\n")
        if "```" in text:
            text = _MARKDOWN_FENCE.sub("", text)
        if single_column_header is not None and '""' in text:
            header_lines = max(single_column_header + 1 - row_number, 0)
            text = _protect_quoted_empty_lines(text, header_lines)
        block, line_count = _split_chunk(path, text, file, row_number, delimiter)
        if not text.isascii():
            cells = pc.replace_substring_regex(block.cells, f"[{INVISIBLE_CHARACTERS}]", "")
            block = replace(block, cells=pc.utf8_trim_whitespace(cells))
        yield block.trimmed()
        row_number += line_count


def _protect_quoted_empty_lines(text: str, header_lines: int) -> str:
    """Quote each line "" below the header once more, so that its cell keeps the two marks as its text."""
    *header, body = text.split("\n", header_lines)
    return "\n".join([*header, _QUOTED_EMPTY_LINE.sub('""""""', body)])


def _split_chunk(path: Path, text: str, file: TextIO, row_number: int, delimiter: str) -> tuple[Block, int]:
    """The rows of a chunk, and the number of lines that they take up."""
    block = _split_ignoring_quotes(text, row_number, delimiter)
    if '"' not in text:
        return block, len(block)
    cells = _strip_quotes(block.cells, text.count('"'))
    if cells is not None:
        return replace(block, cells=cells), len(block)
    return _split_with_csv_module(path, text, file, row_number, delimiter)


def _split_ignoring_quotes(text: str, row_number: int, delimiter: str) -> Block:
    """A row for each line, split at every delimiter."""
    if delimiter == " ":
        rows, cells = _split_at_whitespace(text)
    else:
        rows = pc.split_pattern(pa.array(text.split("\n"), pa.string()), delimiter)
        may_be_padded = " " in text or (delimiter != "\t" and "\t" in text)
        cells = pc.ascii_trim_whitespace(rows.values) if may_be_padded else rows.values
    offsets = rows.offsets.to_numpy()
    return Block(row_number + np.arange(len(rows)), offsets[:-1], offsets[1:], cells)


def _split_at_whitespace(text: str) -> tuple[pa.ListArray, pa.Array]:
    """The rows and their cells. The mark of a comment is no cell of its own, but joins the first word."""
    if "#" in text or "%" in text:
        text = _COMMENT_MARK.sub("#\0", text)  # NUL stands in for the space until the lines are split
    lines = pa.array(text.split("\n"), pa.string())
    rows = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
    if "#" in text:
        return rows, pc.replace_substring(rows.values, "#\0", "# ")
    return rows, rows.values


def _strip_quotes(cells: pa.Array, quote_count: int) -> pa.Array | None:
    """The cells without quotation marks, or None unless all the marks stand in pairs around entire cells."""
    quoted = to_mask(pc.starts_with(cells, '"')) & to_mask(pc.ends_with(cells, '"'))
    quoted &= pc.binary_length(cells).to_numpy() > 1
    if 2 * quoted.sum() != quote_count:
        return None
    return pc.ascii_trim_whitespace(pc.ascii_trim(cells, '"'))


def _split_with_csv_module(
    path: Path, text: str, file: TextIO, row_number: int, delimiter: str
) -> tuple[Block, int]:
    """As `_split_chunk`. A quoted cell that is still open at the end of the chunk goes on in `file`."""
    lines = [line + "\n" for line in text.split("\n")]
    source: Iterator[str] = chain(lines, file)
    if delimiter == " ":
        source = (line.strip().replace("\t", " ") for line in source)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows = []
    while reader.line_num < len(lines):
        number = row_number + reader.line_num
        try:
            cells = next(reader)
        except csv.Error as error:
            raise ValueError(f"{path}, row {number}: {error}; is a quotation mark left open?") from None
        if delimiter == " " and cells and set(cells[0]) == {"#"}:  # a comment's mark joins the first word
            cells[:2] = [" ".join(["#", *cells[1:2]])]
        rows.append(Row(number, [cell.strip() for cell in cells]))
    return Block.from_rows(rows), reader.line_num
