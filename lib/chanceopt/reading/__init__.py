"""Read scenarios from files. Only `read_scenarios` is public; it imports pandas and pyarrow when called.

1. `files` tells the format. `text` or `workbook` turns the file into a `grid` of cells.
2. The first rows show the `layout`: `header` finds the table and its names, and `columns` their roles.
3. `scan` parses the `numbers` of all rows, and `body` ends the table at any `footer`.
4. `table` refuses or drops the rows with a `missing` value, looks in all rows for `ids` and undeclared
   `codes`, and makes the DataFrame with its `index`. `parquet` begins here, as its values have types.

Three words locate a cell. A *row number* counts from 1, as an editor does. A *file column* counts all
columns of the file from 0. A *position* counts the columns of the table from 0, so it leaves out an empty
margin and empty columns between named ones.
"""

from chanceopt.reading.scenarios import read_scenarios

__all__ = ["read_scenarios"]
