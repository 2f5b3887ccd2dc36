"""The bookkeeping of cantilever.ipynb."""
