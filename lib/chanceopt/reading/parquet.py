"""Read a Parquet table. Its values have types, so they need no parsing and are only checked."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from chanceopt.reading.blocks import Block, Row
from chanceopt.reading.columns import CellError, choose_columns
from chanceopt.reading.grid import SAMPLE_ROWS, Grid, as_cell, build_grid
from chanceopt.reading.index import as_dates, combine_levels
from chanceopt.reading.labels import is_summary
from chanceopt.reading.messages import DROP_ADVICE
from chanceopt.reading.missing import columns_to_keep, missing_mask, report_dropped_rows
from chanceopt.reading.options import Options
from chanceopt.reading.review import Table, reviewed


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """A DataFrame of finite numbers, indexed by the saved index and any index columns."""
    source = str(path)
    frame = _load(path, options.skip_rows)
    row_numbers = np.arange(len(frame)) + options.skip_rows + 1
    names = [str(name) for name in frame.columns]

    def error(i: int, j: int, problem: str) -> ValueError:
        return ValueError(f"{source}, row {row_numbers[i]}, column {j + 1} ({names[j]!r}): {problem}")

    has_saved_index = _has_saved_index(frame.index, options.index)
    first_is_index = False if has_saved_index else options.index
    if first_is_index is None and frame.dtypes.iloc[0].kind == "f":
        first_is_index = False
    sample = [_as_cells(column) for _, column in frame.head(SAMPLE_ROWS).items()]
    roles = choose_columns(source, names, sample, options, error, first_is_index)
    data_positions, index_positions = roles.data, roles.index

    values = _as_floats(frame, data_positions, options, error)
    missing = missing_mask(values, options.missing_numbers)
    kept_columns = columns_to_keep(source, missing, [names[j] for j in data_positions], options)
    if len(kept_columns) < len(data_positions):
        data_positions = [data_positions[k] for k in kept_columns]
        values = values[:, kept_columns]
        missing = missing[:, kept_columns]
    levels = [as_dates(pd.Index(frame.iloc[:, j])) for j in index_positions]
    index = _combine_index(frame.index, has_saved_index, levels)

    labels = levels[0] if levels else index
    lacks_label = labels.isna() if levels else np.zeros(len(frame), bool)
    summary = _summary_mask(labels)
    dropped = missing.any(axis=1) | lacks_label | summary
    if dropped.any() and not options.drop_incomplete:
        i = int(dropped.argmax())
        if summary[i]:
            problem = f"expected a scenario, got a summary row, {labels[i]!r}; {DROP_ADVICE}"
            raise ValueError(f"{source}, row {row_numbers[i]}: {problem}")
        j = index_positions[0] if lacks_label[i] else data_positions[missing[i].argmax()]
        raise error(i, j, f"expected a value, got {frame.iloc[i, j]}, which counts as missing; {DROP_ADVICE}")
    data_names = [names[j] for j in data_positions]
    if dropped.any():
        report_dropped_rows(source, row_numbers, dropped, missing, data_names)
        values = values[~dropped]
        index = index[~dropped]
        row_numbers = row_numbers[~dropped]
    words = {j: _as_strings(frame.iloc[:, j]).filter(~dropped) for j in roles.words}
    numbers = pd.DataFrame(values, index, frame.columns[data_positions], copy=False)
    roles = replace(roles, data=data_positions)
    return reviewed(Table(source, numbers, row_numbers, [*names], roles, words), options)


def read_parquet_grid(path: Path, options: Options) -> Grid:
    """A small Parquet table as text cells, below a header that counts as row 0."""
    frame = _load(path, options.skip_rows)
    frame = frame.reset_index(drop=_is_unnamed(frame.index))
    columns = [[str(name), *_as_cells(column)] for name, column in frame.items()]
    rows = [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True))]
    return build_grid(str(path), lambda: iter([Block.from_rows(rows)]))


def _load(path: Path, skip_rows: int) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path.absolute(), engine="pyarrow").iloc[skip_rows:]
    except Exception as error:  # pyarrow has errors of its own
        raise ValueError(f"{path}: expected a Parquet table, but it cannot be read: {error}") from error
    if frame.empty:
        raise ValueError(f"{path}: expected rows of numbers, got a table of shape {frame.shape}")
    return frame


def _is_unnamed(index: pd.Index) -> bool:
    return index.names == [None]


def _has_saved_index(index: pd.Index, index_option: bool | None) -> bool:
    """Whether the file's index labels the rows. An unnamed one does not if it is integers or index=True."""
    if not _is_unnamed(index):
        return True
    return index.dtype.kind != "i" and not index_option


def _as_cells(column: Any) -> list[str]:
    pairs = zip(column.tolist(), column.isna(), strict=True)
    return ["" if is_null else as_cell(value) for value, is_null in pairs]


def _as_strings(column: pd.Series) -> pa.Array:
    """The text of a column. Bytes, lists and the like have none."""
    if pd.api.types.infer_dtype(column) not in ("string", "categorical"):
        return pa.repeat("", len(column))
    return pa.array(column.astype("string[pyarrow]"), pa.string()).fill_null("")


def _as_floats(frame: pd.DataFrame, positions: list[int], options: Options, error: CellError) -> np.ndarray:
    """These columns as a column-major matrix, with NaN for nulls. Raises if one is not numeric."""
    values = np.empty((len(frame), len(positions)), order="F")
    for k, j in enumerate(positions):
        column = frame.iloc[:, j]
        if column.dtype.kind == "O" and column.isin(options.missing_words).any():  # which made it text
            with suppress(ValueError, TypeError):
                column = column.mask(column.isin(options.missing_words)).astype(float)
        if column.dtype.kind not in "fiu" and pd.api.types.infer_dtype(column) not in ("decimal", "empty"):
            first_value = column.iloc[:1].tolist()[0]  # as a Python object, for its repr
            found = f"{first_value!r} in a column of {column.dtype}"
            raise error(0, j, f"expected a number, got {found}; pass columns=[...] without it")
        values[:, k] = column.to_numpy(float, na_value=np.nan)
    return values


def _combine_index(file_index: pd.Index, has_saved_index: bool, levels: list[pd.Index]) -> pd.Index:
    if not levels:
        return file_index
    if has_saved_index:
        return combine_levels([file_index, *levels])
    return combine_levels(levels)


def _summary_mask(labels: pd.Index) -> np.ndarray:
    """Which rows have a label such as Total."""
    if labels.dtype.kind != "O":
        return np.zeros(len(labels), bool)
    return np.array([is_summary(str(label)) for label in labels])
