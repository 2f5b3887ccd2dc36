"""The bookkeeping of algorithm.ipynb."""
