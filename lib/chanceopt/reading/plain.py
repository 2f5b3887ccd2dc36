"""A large text file in one call of pandas, which is several times as quick as going by blocks.

Pandas cannot say where a fault lies, so this gives up at anything but plain numbers and empty cells.
"""

import warnings
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.reading.blocks import flags
from chanceopt.reading.grid import INVISIBLE, Plain

__all__ = ["LEAST_SIZE", "read_plain"]

LEAST_SIZE = 5_000_000  # bytes: below this, blocks take a few hundredths of a second
# Before version 3.1, pandas' usual parser may miss the last bit of a float.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def read_plain(
    path: Path, encoding: str, delimiter: str, start: int, data: list[int], others: list[int], mark: str
) -> Plain | None:
    """The rows from line `start` on, with numbers at the places `data` and text at the places `others`."""
    with path.open(encoding=encoding) as file:
        if any(line.count('"') % 2 for line in islice(file, start - 1)):
            return None  # pandas would count these lines in another way
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                path.absolute(),
                sep=r"\s+" if delimiter == " " else delimiter,
                encoding=encoding,
                compression=None,
                header=None,
                skiprows=start - 1,
                skip_blank_lines=False,  # so that rows can be counted
                skipinitialspace=True,
                decimal=mark,
                dtype=dict.fromkeys(others, str) or None,  # to ask for floats would be slower
                keep_default_na=False,
                na_values=[""],
                **({} if _IS_EXACT else {"float_precision": "round_trip"}),
            )
    except (ValueError, IndexError):
        return None
    inside = {*data, *others}
    if max(inside) >= frame.shape[1] or any(frame[j].notna().any() for j in frame if j not in inside):
        return None
    if any(dtype.kind not in "fiu" for dtype in frame.dtypes[data]):
        return None

    values = frame[data].to_numpy(float)
    values.flags.writeable = True  # it may be a view, of a frame that no one else has
    texts = {place: _cells(frame[place]) for place in others}
    if np.isinf(values).any():
        return None
    valueless = np.isnan(values).all(axis=1)
    for cells in texts.values():  # a note, a comment, or a cell of several lines
        odd = flags(pc.match_substring_regex(cells, f"^#|[\\n\\r\x1a{INVISIBLE}]"))
        if odd.any() or (valueless & flags(pc.not_equal(cells, ""))).any():
            return None
    if not valueless.any():
        return Plain(start + np.arange(len(values)), values, texts)
    if len(inside) == 1:
        return None  # in a single column, an empty line and "" are not the same
    kept = np.flatnonzero(~valueless)
    return Plain(start + kept, values[kept], {place: cells.take(kept) for place, cells in texts.items()})


def _cells(column: pd.Series) -> pa.Array:
    cells = pa.array(column, pa.string(), from_pandas=True)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return pc.utf8_trim_whitespace(cells.fill_null(""))
