"""Read an npy file as a memory map. This needs neither pandas nor pyarrow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from chanceopt.reading.codes import outline_of, refuse_codes
from chanceopt.reading.ids import doubtful_columns_error, find_counters, whole_columns
from chanceopt.reading.messages import DROP_ADVICE, cell_error
from chanceopt.reading.missing import complete_rows, missing_mask
from chanceopt.reading.options import Options

CHUNK_SIZE = 1 << 20  # values mapped at a time


def read_npy(path: Path, options: Options) -> np.ndarray:
    """A read-only memory map of finite numbers. Options that select from it may copy it into memory."""
    mapped = _memory_map(path)
    array = mapped[options.skip_rows :] if options.skip_rows else mapped
    if not len(array):
        raise ValueError(f"{path}: skip_rows: expected fewer than the file has, got {options.skip_rows}")
    if options.columns:
        width = array.shape[1] if array.ndim > 1 else 0
        if any(j not in range(width) for j in options.columns):
            raise ValueError(f"{path}: columns: expected positions below {width}, got {options.columns}")
        array = array[:, options.columns]
    table = array.reshape(len(array), -1, order="A")  # all further axes count as columns
    names = (array.ndim == 2 and options.columns) or list(range(table.shape[1]))
    row_numbers: np.ndarray | range = range(options.skip_rows + 1, len(mapped) + 1)

    def error(i: int, k: int) -> ValueError:
        problem = f"expected a value, got {table[i, k]}, which counts as missing; {DROP_ADVICE}"
        return cell_error(path, row_numbers[i], names[k], problem)

    is_whole_file = not (options.columns or options.skip_rows or options.codes)
    outline = outline_of(_chunks(path, mapped), len(mapped)) if is_whole_file else None
    is_complete = outline is not None and np.isfinite(outline[-2:]).all()
    if outline is not None and not is_complete and not options.drop_incomplete:
        k = int(np.isfinite(outline[-2:]).all(axis=0).argmin())  # a mask of all values may not fit in memory
        raise error(int(np.isfinite(table[:, k]).argmin()), k)
    if not is_complete:
        row_numbers = np.arange(len(array)) + options.skip_rows + 1
        missing = missing_mask(table, options.codes)
        kept = complete_rows(str(path), row_numbers, missing, names, options, error)
        if not kept.all():
            array, table, row_numbers, outline = array[kept], table[kept], row_numbers[kept], None
    may_have_ids = array.ndim == 2 and not options.columns and options.index is not False
    if may_have_ids and (counters := find_counters(table, whole_columns(table))):
        raise doubtful_columns_error(str(path), names, counters)
    refuse_codes(str(path), table, row_numbers, names, options, outline)
    return array


def _memory_map(path: Path) -> np.memmap:
    """Map an array of real numbers. Pickled objects are never loaded."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        is_pickled = "Python objects" in str(error)
        found = "pickled objects, which are never loaded" if is_pickled else f"a damaged file: {error}"
        raise ValueError(f"{path}: expected an array of numbers, got {found}") from error
    if array.dtype.kind not in "fiu" or array.ndim == 0 or array.size == 0:
        raise ValueError(f"{path}: expected rows of real numbers, got {array.dtype} of shape {array.shape}")
    return array


def _chunks(path: Path, array: np.memmap) -> Iterator[np.ndarray]:
    """The rows, mapped anew for each chunk, as one map would keep every page resident."""
    shape = (len(array), array.size // len(array))
    order: Literal["C", "F"] = "C" if array.flags.c_contiguous else "F"
    rows = max(CHUNK_SIZE // shape[1], 1)
    for start in range(0, len(array), rows):
        yield np.asarray(np.memmap(path, array.dtype, "r", array.offset, shape, order)[start : start + rows])
