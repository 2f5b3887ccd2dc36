"""An npy file as a memory map. This needs neither pandas nor pyarrow."""

from pathlib import Path

import numpy as np

from chanceopt.reading.gaps import coded, report_dropped
from chanceopt.reading.messages import DROP
from chanceopt.reading.options import Options

__all__ = ["read_npy"]

CHUNK = 1 << 20  # values checked at a time


def read_npy(path: Path, options: Options) -> np.ndarray:
    """A read-only memory map of finite numbers, or a copy in memory if options pick from it."""
    array = _mapped(path)
    if options.wanted or options.skip_rows or options.missing_numbers or options.drop_incomplete:
        return _picked(path, array, options)
    for start in range(0, array.size if array.dtype.kind == "f" else 0, CHUNK):
        # Read past the map, which would keep every page it touched resident.
        offset, count = array.offset + start * array.itemsize, min(CHUNK, array.size - start)
        chunk = np.fromfile(path, array.dtype, count, offset=offset)
        if not (finite := np.isfinite(chunk)).all():
            bad = int(finite.argmin())
            row, *rest = np.unravel_index(start + bad, array.shape, "C" if array.flags.c_contiguous else "F")
            column = ", ".join(str(j + 1) for j in rest) or 1
            raise ValueError(
                f"{path}, row {row + 1}, column {column}: expected a finite number, got {chunk[bad]}; {DROP}"
            )
    return array


def _mapped(path: Path) -> np.memmap:
    """Pickled objects are never loaded."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        problem = (
            "pickled objects, which are never loaded"
            if "Python objects" in str(error)
            else f"a damaged file: {error}"
        )
        raise ValueError(f"{path}: expected an array of numbers, got {problem}") from error
    if array.dtype.kind not in "fiu" or array.ndim == 0 or array.size == 0:
        raise ValueError(f"{path}: expected rows of real numbers, got {array.dtype} of shape {array.shape}")
    return array


def _picked(path: Path, array: np.ndarray, options: Options) -> np.ndarray:
    array = array[options.skip_rows :]
    if not len(array):
        raise ValueError(f"{path}: skip_rows: expected fewer than the file has, got {options.skip_rows}")
    if options.wanted:
        width = array.shape[1] if array.ndim > 1 else 0
        if any(j not in range(width) for j in options.wanted):
            raise ValueError(f"{path}: columns: expected positions below {width}, got {options.wanted}")
        array = array[:, options.wanted]
    flat = array.reshape(len(array), -1)
    absent = ~np.isfinite(flat) | coded(flat, options.missing_numbers)
    incomplete = absent.any(axis=1)
    if not incomplete.any():
        return array
    numbers = np.arange(len(array)) + options.skip_rows + 1
    if not options.drop_incomplete:
        i, k = np.unravel_index(absent.argmax(), absent.shape)
        column = (options.wanted[k] if options.wanted and array.ndim == 2 else k) + 1
        raise ValueError(f"{path}, row {numbers[i]}, column {column}: {flat[i, k]} is missing; {DROP}")
    report_dropped(str(path), numbers, incomplete, absent, options.wanted or list(range(flat.shape[1])))
    return array[~incomplete]
