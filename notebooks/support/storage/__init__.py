"""The bookkeeping of storage.ipynb."""
