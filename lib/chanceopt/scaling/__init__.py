"""Units taken from the data, and restatements of a problem that make it easier to search."""
