"""The bookkeeping of the benchmark notebook."""
