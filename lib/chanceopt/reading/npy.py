"""Read an npy file as a memory map. This needs neither pandas nor pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.missing import missing_mask, report_dropped_rows
from chanceopt.reading.options import Options

CHUNK_SIZE = 1 << 20  # values checked at a time


def read_npy(path: Path, options: Options) -> np.ndarray:
    """A read-only memory map of finite numbers. Options that select from it may copy it into memory."""
    array = _memory_map(path)
    if options.requested_columns or options.skip_rows or options.missing_numbers or options.drop_incomplete:
        selection = _select(path, array, options.skip_rows, options.requested_columns)
        return _complete_rows(path, selection, options)
    if array.dtype.kind == "f":
        _check_finite(path, array)
    return array


def _memory_map(path: Path) -> np.memmap:
    """Map an array of real numbers. Pickled objects are never loaded."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        if "Python objects" in str(error):
            found = "pickled objects, which are never loaded"
        else:
            found = f"a damaged file: {error}"
        raise ValueError(f"{path}: expected an array of numbers, got {found}") from error
    if array.dtype.kind not in "fiu" or array.ndim == 0 or array.size == 0:
        raise ValueError(f"{path}: expected rows of real numbers, got {array.dtype} of shape {array.shape}")
    return array


def _check_finite(path: Path, array: np.memmap) -> None:
    """Raise at the first NaN or infinity. Reads the file, as the map would keep every page resident."""
    for start in range(0, array.size, CHUNK_SIZE):
        count = min(CHUNK_SIZE, array.size - start)
        chunk = np.fromfile(path, array.dtype, count, offset=array.offset + start * array.itemsize)
        is_finite = np.isfinite(chunk)
        if is_finite.all():
            continue
        bad = int(is_finite.argmin())
        row, *other_axes = np.unravel_index(
            start + bad, array.shape, "C" if array.flags.c_contiguous else "F"
        )
        column = ", ".join(str(j + 1) for j in other_axes) or "1"
        problem = f"expected a finite number, got {chunk[bad]}"
        raise ValueError(f"{path}, row {row + 1}, column {column}: {problem}; {DROP_ADVICE}")


def _select(path: Path, array: np.ndarray, skip_rows: int, columns: list[Any]) -> np.ndarray:
    """Apply the options `skip_rows` and `columns`."""
    array = array[skip_rows:]
    if not len(array):
        raise ValueError(f"{path}: skip_rows: expected fewer than the file has, got {skip_rows}")
    if not columns:
        return array
    width = array.shape[1] if array.ndim > 1 else 0
    if any(j not in range(width) for j in columns):
        raise ValueError(f"{path}: columns: expected positions below {width}, got {columns}")
    return array[:, columns]


def _complete_rows(path: Path, array: np.ndarray, options: Options) -> np.ndarray:
    """The rows without a missing value. Any other row raises, unless `drop_incomplete` is set."""
    flat = array.reshape(len(array), -1)
    missing = missing_mask(flat, options.missing_numbers)
    incomplete = np.asarray(missing.any(axis=1))
    if not incomplete.any():
        return array
    row_numbers = np.arange(len(array)) + options.skip_rows + 1
    requested = options.requested_columns
    if not options.drop_incomplete:
        i, k = np.unravel_index(missing.argmax(), missing.shape)
        column = requested[k] if requested and array.ndim == 2 else k
        raise ValueError(
            f"{path}, row {row_numbers[i]}, column {column + 1}: {flat[i, k]} is missing; {DROP_ADVICE}"
        )
    names = requested or list(range(flat.shape[1]))
    report_dropped_rows(str(path), row_numbers, incomplete, missing, names)
    return array[~incomplete]
