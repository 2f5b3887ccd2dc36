"""The bookkeeping of complexity.ipynb."""
