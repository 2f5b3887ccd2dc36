"""The bookkeeping of power_flow.ipynb."""
