"""Read a Parquet table. Its values have types, so they need no parsing and are only checked."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from chanceopt.reading.cells import SUMMARY
from chanceopt.reading.columns import choose_columns
from chanceopt.reading.grid import SAMPLE_ROWS, Grid, as_cell
from chanceopt.reading.index import is_text
from chanceopt.reading.messages import DROP_ADVICE, cell_error
from chanceopt.reading.options import Options
from chanceopt.reading.rows import filled_rows
from chanceopt.reading.table import Table, is_saved_index


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """A DataFrame of finite numbers, indexed by the saved index and any index columns."""
    frame = _load(path, options.skip_rows)
    row_numbers = np.arange(len(frame)) + options.skip_rows + 1
    names = [str(name) for name in frame.columns]

    def error(i: int, j: int, problem: str) -> ValueError:
        return cell_error(path, row_numbers[i], j, problem, names[j])

    first_is_index = options.index
    if is_saved_index(frame.index, options) or (first_is_index is None and frame.dtypes.iloc[0].kind == "f"):
        first_is_index = False
    sample = [_as_cells(column) for _, column in frame.head(SAMPLE_ROWS).items()]
    roles = choose_columns(str(path), names, sample, options, error, first_is_index)
    values = _as_floats(frame, roles.data, options, error)

    first = pd.Index(frame.iloc[:, roles.index[0]]) if roles.index else frame.index
    lacks_label = first.isna() if roles.index else np.zeros(len(frame), bool)
    is_summary = first.str.match(SUMMARY, na=False) if is_text(first) else np.zeros(len(frame), bool)

    def row_error(i: int, j: int) -> ValueError:
        if is_summary[i]:
            problem = f"expected a scenario, got a summary row, {first[i]!r}; {DROP_ADVICE}"
            return ValueError(f"{path}, row {row_numbers[i]}: {problem}")
        j = roles.index[0] if lacks_label[i] else j
        problem = f"expected a value, got {frame.iloc[i, j]}, which counts as missing"
        return error(i, j, f"{problem}; {DROP_ADVICE}")

    labels = frame.iloc[:, roles.labels].set_axis(roles.labels, axis="columns")
    table = Table(str(path), [*names], roles, row_numbers, values, labels)
    table.keep_complete(options.codes, lacks_label | is_summary, options, row_error)
    return table.to_frame(frame.columns[table.roles.data], options)


def read_parquet_grid(path: Path, options: Options) -> Grid:
    """A small Parquet table as cells, below a header that counts as row 0."""
    frame = _load(path, options.skip_rows)
    frame = frame.reset_index(drop=frame.index.names == [None])
    columns = [[str(name), *_as_cells(column)] for name, column in frame.items()]
    return Grid(str(path), 0, list(filled_rows(enumerate(zip(*columns, strict=True)))))


def _load(path: Path, skip_rows: int) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path.absolute(), engine="pyarrow").iloc[skip_rows:]
    except Exception as error:  # pyarrow has errors of its own
        raise ValueError(f"{path}: expected a Parquet table, but it cannot be read: {error}") from error
    if frame.empty:
        raise ValueError(f"{path}: expected rows of numbers, got a table of shape {frame.shape}")
    return frame


def _as_cells(column: pd.Series) -> list[str]:
    return [as_cell(value) for value in column.astype(object).where(column.notna(), "")]


def _as_floats(
    frame: pd.DataFrame, positions: list[int], options: Options, error: Callable[[int, int, str], ValueError]
) -> np.ndarray:
    """These columns as a column-major matrix, with NaN for nulls. Raises if one is not numeric."""
    values = np.empty((len(frame), len(positions)), order="F")
    for k, j in enumerate(positions):
        column = frame.iloc[:, j]
        if is_text(column) and column.isin(options.missing).any():  # which made it text
            with suppress(ValueError, TypeError):
                column = column.mask(column.isin(options.missing)).astype(float)
        if column.dtype.kind not in "fiu" and pd.api.types.infer_dtype(column) not in ("decimal", "empty"):
            found = f"{column.iloc[:1].tolist()[0]!r} in a column of {column.dtype}"
            raise error(0, j, f"expected a number, got {found}; pass columns=[...] without it")
        values[:, k] = column.to_numpy(float, na_value=np.nan)
    return values
