"""Read a large text file in one call of `pandas.read_csv`, which is several times as fast as by blocks.

Pandas cannot say where a bad cell is. So this gives up at anything but plain numbers and empty cells in the
data columns, and the caller then reads the file by blocks.
"""

import warnings
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import to_mask
from chanceopt.reading.grid import INVISIBLE_CHARACTERS, PlainRows

_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
# Before version 3.1, the default parser of pandas may miss the last bit of a float.
_EXACT_FLOATS = {} if _PANDAS_VERSION >= (3, 1) else {"float_precision": "round_trip"}
# A comment, a cell of several lines, or characters that `tokenizer` would remove.
_IRREGULAR_TEXT = f"^#|[\\n\\r\x1a{INVISIBLE_CHARACTERS}]"


def read_plain(
    path: Path,
    encoding: str,
    delimiter: str,
    first_number: int,
    data_columns: list[int],
    text_columns: list[int],
    decimal: str,
) -> PlainRows | None:
    """The rows from row `first_number` on, or None if they are not plain. The columns are file columns."""
    if _has_open_quote(path, encoding, first_number - 1):
        return None  # pandas would count the skipped lines in another way
    frame = _read_csv(path, encoding, delimiter, first_number - 1, text_columns, decimal)
    if frame is None or not _fits_layout(frame, data_columns, text_columns):
        return None

    values = frame[data_columns].to_numpy(float)
    values.flags.writeable = True  # it may be a read-only view, but nothing else refers to the frame
    texts = {column: _as_strings(frame[column]) for column in text_columns}
    if np.isinf(values).any():
        return None
    without_values = np.isnan(values).all(axis=1)
    if any(_is_irregular(cells, without_values) for cells in texts.values()):
        return None
    if not without_values.any():
        return PlainRows(first_number + np.arange(len(values)), values, texts)
    if len(data_columns) + len(text_columns) == 1:
        return None  # in a single column, an empty line is an empty row but "" is a missing value
    kept = np.flatnonzero(~without_values)
    texts = {column: cells.take(kept) for column, cells in texts.items()}
    return PlainRows(first_number + kept, values[kept], texts)


def _has_open_quote(path: Path, encoding: str, line_count: int) -> bool:
    """Whether one of the first lines has an odd number of quotation marks."""
    with path.open(encoding=encoding) as file:
        return any(line.count('"') % 2 == 1 for line in islice(file, line_count))


def _read_csv(
    path: Path, encoding: str, delimiter: str, skip: int, text_columns: list[int], decimal: str
) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                path.absolute(),
                sep=r"\s+" if delimiter == " " else delimiter,
                encoding=encoding,
                compression=None,
                header=None,
                skiprows=skip,
                skip_blank_lines=False,  # so that the row numbers can be counted
                skipinitialspace=True,
                decimal=decimal,
                dtype=dict.fromkeys(text_columns, str) or None,  # to ask for floats would be slower
                keep_default_na=False,
                na_values=[""],
                **_EXACT_FLOATS,
            )
    except (ValueError, IndexError):
        return None


def _fits_layout(frame: pd.DataFrame, data_columns: list[int], text_columns: list[int]) -> bool:
    """Whether all expected columns exist, the data columns are numeric, and any other column is empty."""
    expected = {*data_columns, *text_columns}
    if max(expected) >= frame.shape[1]:
        return False
    if any(frame[column].notna().any() for column in frame if column not in expected):
        return False
    return all(dtype.kind in "fiu" for dtype in frame.dtypes[data_columns])


def _is_irregular(cells: pa.Array, without_values: np.ndarray) -> bool:
    """Whether a text column has irregular text, or text in a row without numbers, such as a footer."""
    if to_mask(pc.match_substring_regex(cells, _IRREGULAR_TEXT)).any():
        return True
    is_filled = to_mask(pc.not_equal(cells, ""))
    return bool((without_values & is_filled).any())


def _as_strings(column: pd.Series) -> pa.Array:
    cells = pa.array(column, pa.string(), from_pandas=True)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim_whitespace(cells.fill_null(""))
