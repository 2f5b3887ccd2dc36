"""The bookkeeping of own_problem.ipynb."""
