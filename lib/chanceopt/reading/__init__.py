"""Read scenarios from files. Only `read_scenarios` is public; it imports pandas and pyarrow when called.

1. `files` tells the format. `text` or `workbook` turns the file into a `grid` of cells.
2. The first rows show the `layout`: `header` finds the table and its names, and `columns` their roles.
3. `body` reads the `numbers` of all rows, up to a `footer`, and refuses or drops the rows that are `missing`
   a value or are no scenarios. `parquet` and `npy` begin here, as their values have types.
4. `table` makes the DataFrame with its `index`, and looks in all rows for `ids` and undeclared `codes`.

Three words locate a cell. A *row number* counts from 1, as an editor does. A *file column* counts all
columns of the file from 0. A *position* counts the columns of the table from 0, so it leaves out an empty
margin and empty columns between named ones.
"""

from chanceopt.reading.scenarios import read_scenarios

__all__ = ["read_scenarios"]
