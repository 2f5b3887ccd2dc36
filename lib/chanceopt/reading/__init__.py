"""Scenarios from files. Only `read_scenarios` is public; it imports pandas and pyarrow when it is called.

`formats` tells the kinds of file apart. `text` and `workbook` turn theirs into a `grid`: `blocks` of cells
in pyarrow's arrays, and a sample of the first rows. The layout is told from that sample, by `preamble`,
`header` and `columns`. Then `scan` reads the `numbers` of every block, or leaves a large and `plain` file
to pandas. `body` keeps the complete rows above the table's `ending`, and `doubts` warns of numbers that
may be no data. `parquet` and `npy` read values that have types.
"""

from chanceopt.reading.scenarios import read_scenarios

__all__ = ["read_scenarios"]
