"""The entry point: `read_scenarios` validates its options and calls the reader for the file's format."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chanceopt.reading.files import kind_of
from chanceopt.reading.npy import read_npy
from chanceopt.reading.options import Options


def read_scenarios(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str | int] | None = None,
    skip_rows: int = 0,
    missing: Iterable[float | str] | float | None = None,
    not_missing: Iterable[float] | float | None = None,
    drop_incomplete: bool = False,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Any:
    """Read scenarios, one in each row, from CSV, TSV, xlsx, Parquet or npy.

    The options are worked out from the file. Where it can be read in two ways, an error names the option
    to pass. Text may come in gzip or zip, and may hold 2 GB once unpacked; a workbook may hold 250 MB.
    Parquet and npy have no limit.

    Parameters
    ----------
    path : str or path-like
    columns : list of str or int, optional
        The random variables, in the order wanted: names, or positions in the table counted from 0.
    skip_rows : int
        How many rows to pass over at the top of the file, empty ones too.
    missing : list of float or str, optional
        What stands for a missing value, such as ``[-99.99, "Ice"]``, beside empty cells, NaN and the
        codes that the file declares. An empty list says that every number is a true value.
    not_missing : list of float, optional
        True values that would be refused as codes for missing ones, such as ``[999]``.
    drop_incomplete : bool
        Leave out rows with a missing value, totals, a footer and empty columns, and count them in a warning.
    header : bool, optional
        Whether the table's first row, below any title, names the columns.
    index : bool, optional
        Whether the first column labels the rows. With False no column does, not even a calendar.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may separate thousands.
    delimiter : str, optional
        The character between the cells of a text file.
    encoding : str, optional
        The code page of a text file without a byte-order mark, such as "cp1250".
    sheet : str, optional
        The name of the sheet, where several hold numbers.

    Returns
    -------
    pandas.DataFrame or numpy.memmap
        Finite float64 numbers, with dates, calendar columns and labels as the index. An npy file
        comes back as a read-only memory map of its own type.

    Raises
    ------
    ValueError
        For a missing, non-numeric or ambiguous cell, with its file, row and column, counted from 1.
        For what looks like a code such as -999, a column that may be an id, and a second table.
    ImportError
        For a table, without the extra ``chanceopt[files]``.
    """
    options = Options(
        header=header,
        index=index,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        sheet=sheet,
        columns=columns,
        skip_rows=skip_rows,
        missing=missing,
        not_missing=not_missing,
        drop_incomplete=drop_incomplete,
    )
    return read(path, options)


def read(path: str | os.PathLike[str], options: Options) -> Any:
    """`read_scenarios`, with its options in one object."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: expected the name of a file, got {type(path).__name__}")
    path = Path(path).expanduser()
    kind = kind_of(path)
    if kind == "npy":
        return read_npy(path, options)

    # Only now are pandas and pyarrow known to be there.
    from chanceopt.reading.body import read_table
    from chanceopt.reading.parquet import read_parquet

    return read_parquet(path, options) if kind == "parquet" else read_table(path, kind, options)
