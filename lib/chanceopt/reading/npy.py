"""Read an npy file as a memory map. This needs neither pandas nor pyarrow."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from chanceopt.reading.codes import Outline, outline_of, refuse_codes, screening_step
from chanceopt.reading.ids import doubtful_columns_error, find_counters, whole_columns
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.missing import missing_mask, report_dropped_rows
from chanceopt.reading.options import Options

CHUNK_SIZE = 1 << 22  # values mapped at a time


def read_npy(path: Path, options: Options) -> np.ndarray:
    """A read-only memory map of finite numbers. Options that select from it may copy it into memory."""
    mapped = _memory_map(path)
    row_numbers: np.ndarray | range
    if options.requested_columns or options.skip_rows or options.missing_numbers or options.drop_incomplete:
        selection = _select(path, mapped, options.skip_rows, options.requested_columns)
        array, row_numbers = _complete_rows(path, selection, options)
        outline = None
    else:
        array, row_numbers = mapped, range(1, len(mapped) + 1)
        outline = _outline(path, mapped)
    table = array.reshape(len(array), -1, order="A")  # a view, in which all further axes count as columns
    names = (array.ndim == 2 and options.requested_columns) or list(range(table.shape[1]))
    may_have_ids = array.ndim == 2 and not options.requested_columns and options.index is not False
    if may_have_ids and (counters := find_counters(table, whole_columns(table))):
        raise doubtful_columns_error(str(path), names, counters)
    refuse_codes(str(path), table, row_numbers, names, options, outline)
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


def _outline(path: Path, array: np.memmap) -> Outline:
    """The outline of the whole file, from one pass. Raises at the first NaN or infinity."""
    width = array.size // len(array)
    step = screening_step(len(array), width)
    chunk_rows = step * max(CHUNK_SIZE // width // step, 1)
    order: Literal["C", "F"] = "C" if array.flags.c_contiguous else "F"
    parts = []
    for start in range(0, len(array), chunk_rows):
        # Mapped anew each time, as one map would keep every page resident.
        mapped = np.memmap(path, array.dtype, "r", array.offset, (len(array), width), order)
        chunk = np.asarray(mapped[start : start + chunk_rows])
        parts.append(part := outline_of(chunk, step))
        if not np.isfinite([part.lows, part.highs]).all():
            i, k = np.argwhere(~np.isfinite(chunk))[0]
            column = ", ".join(str(j + 1) for j in np.unravel_index(k, array.shape[1:] or 1, order))
            problem = f"expected a finite number, got {chunk[i, k]}"
            raise ValueError(f"{path}, row {start + i + 1}, column {column}: {problem}; {DROP_ADVICE}")
    samples, lows, highs = zip(*parts, strict=True)
    return Outline(np.concatenate(samples), np.min(lows, axis=0), np.max(highs, axis=0))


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


def _complete_rows(path: Path, array: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The rows without a missing value, and their numbers. Any other row raises, or is dropped."""
    flat = array.reshape(len(array), -1)
    missing = missing_mask(flat, options.missing_numbers)
    incomplete = np.asarray(missing.any(axis=1))
    row_numbers = np.arange(len(array)) + options.skip_rows + 1
    if not incomplete.any():
        return array, row_numbers
    requested = options.requested_columns
    if not options.drop_incomplete:
        i, k = np.unravel_index(missing.argmax(), missing.shape)
        column = requested[k] if requested and array.ndim == 2 else k
        raise ValueError(
            f"{path}, row {row_numbers[i]}, column {column + 1}: {flat[i, k]} is missing; {DROP_ADVICE}"
        )
    names = requested or list(range(flat.shape[1]))
    report_dropped_rows(str(path), row_numbers, incomplete, missing, names)
    return array[~incomplete], row_numbers[~incomplete]
