"""Read scenarios from files. Only `read_scenarios` is public; it imports pandas and pyarrow when called.

`formats` detects the file format. `parquet` and `npy` read files whose values already have types.
For delimited text and xlsx, `table` runs these steps:

1. `text` or `workbook` turns the file into a `grid`: all cells as strings, in `blocks` of pyarrow arrays,
   and a sample of the first rows as Python lists.
2. The layout is inferred from the sample: `preamble` skips what stands above the table, `header` finds the
   column names, and `columns` separates the data columns from the index columns, which `calendars` finds.
3. `scan` parses the `numbers` of every block, or hands a large and regular file to pandas (`fast_path`).
4. `body` cuts off any `footer`, and rejects or drops the rows with `missing` or invalid values.
5. `index` builds the index of the DataFrame, and `review` looks in all rows for `ids` and undeclared `codes`.

Three words locate a cell. A *row number* counts from 1, as an editor does. A *file column* counts all
columns of the file from 0. A *position* counts the columns of the table from 0, so it leaves out an empty
margin and empty columns between named ones.
"""

from chanceopt.reading.scenarios import read_scenarios

__all__ = ["read_scenarios"]
