"""Parquet, whose values have types and so need only be checked."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chanceopt.reading.blocks import Block, Row
from chanceopt.reading.columns import choose_columns
from chanceopt.reading.doubts import warn_of_codes
from chanceopt.reading.gaps import coded, report_dropped, with_values
from chanceopt.reading.grid import SAMPLE_ROWS, Grid, as_cell, sampled
from chanceopt.reading.labels import is_summary, join_levels
from chanceopt.reading.messages import DROP
from chanceopt.reading.options import Options

__all__ = ["parquet_grid", "read_parquet"]


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """A DataFrame of finite numbers, with the index that was saved or else its columns of labels."""
    frame = _load(path, options.skip_rows)
    numbers = np.arange(len(frame)) + options.skip_rows + 1
    names = [str(name) for name in frame.columns]

    def error(i: int, j: int, problem: str) -> ValueError:
        return ValueError(f"{path}, row {numbers[i]}, column {j + 1} ({names[j]!r}): {problem}")

    saved = frame.index.names != [None] or (frame.index.dtype.kind != "i" and not options.index)
    sample = [_cells(column) for _, column in frame.head(SAMPLE_ROWS).items()]
    first = _first_holds_labels(frame, saved, options.index)
    data, labels = choose_columns(str(path), names, sample, options, error, first)

    values = np.empty((len(frame), len(data)), order="F")
    for k, j in enumerate(data):
        column = frame.iloc[:, j]
        if column.dtype.kind not in "fiu" and pd.api.types.infer_dtype(column) not in ("decimal", "empty"):
            got = f"{column.iloc[:1].tolist()[0]!r} in a column of {column.dtype}"
            raise error(0, j, f"expected a number, got {got}; pass columns=[...] without it")
        values[:, k] = column.to_numpy(float, na_value=np.nan)
    absent = ~np.isfinite(values) | coded(values, options.missing_numbers)
    used = with_values(str(path), absent, [names[j] for j in data], options)
    if len(used) < len(data):
        data, values, absent = [data[k] for k in used], values[:, used], absent[:, used]
    levels = [pd.Index(frame.iloc[:, j]) for j in labels]
    index = frame.index if not levels else join_levels([frame.index, *levels] if saved else levels)

    unlabelled = levels[0].isna() if levels else np.zeros(len(frame), bool)
    summary = np.zeros(len(frame), bool)
    if (leading := levels[0] if levels else index).dtype.kind == "O":
        summary = np.array([is_summary(str(label)) for label in leading])
    incomplete = absent.any(axis=1) | unlabelled | summary
    if incomplete.any() and not options.drop_incomplete:
        i = int(incomplete.argmax())
        if summary[i]:
            problem = f"expected a scenario, got a summary row, {leading[i]!r}; {DROP}"
            raise ValueError(f"{path}, row {numbers[i]}: {problem}")
        j = labels[0] if unlabelled[i] else data[absent[i].argmax()]
        raise error(i, j, f"expected a value, got {frame.iloc[i, j]}, which counts as missing; {DROP}")
    data_names = [names[j] for j in data]
    if incomplete.any():
        report_dropped(str(path), numbers, incomplete, absent, data_names)
        values, index, numbers = values[~incomplete], index[~incomplete], numbers[~incomplete]
    warn_of_codes(str(path), values, numbers, data_names, options)
    return pd.DataFrame(values, index, frame.columns[data], copy=False)


def parquet_grid(path: Path, options: Options) -> Grid:
    """A small Parquet table as cells, below a header that counts as row 0."""
    frame = _load(path, options.skip_rows)
    frame = frame.reset_index(drop=frame.index.names == [None])
    columns = [[str(name), *_cells(column)] for name, column in frame.items()]
    rows = [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True))]
    return sampled(str(path), lambda: iter([Block.of(rows)]))


def _first_holds_labels(frame: pd.DataFrame, saved: bool, index: bool | None) -> bool | None:
    """What the types say of the first column, or None if its values must tell."""
    if saved or index is not None:
        return bool(index) and not saved
    kind = frame.dtypes.iloc[0].kind
    return True if kind in "Mm" and frame.shape[1] > 1 else False if kind == "f" else None


def _cells(column: Any) -> list[str]:
    return [
        "" if absent else as_cell(value) for value, absent in zip(column.tolist(), column.isna(), strict=True)
    ]


def _load(path: Path, skip_rows: int) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path.absolute(), engine="pyarrow").iloc[skip_rows:]
    except Exception as error:  # pyarrow has errors of its own
        raise ValueError(f"{path}: expected a Parquet table, but it cannot be read: {error}") from error
    if frame.empty:
        raise ValueError(f"{path}: expected rows of numbers, got a table of shape {frame.shape}")
    return frame
