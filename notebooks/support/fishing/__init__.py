"""The bookkeeping of fishing.ipynb."""
