"""The bookkeeping of separator.ipynb."""
