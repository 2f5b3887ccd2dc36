"""Turns a quantile, a failure rate or whole numbers into problems that the core in auto/ can solve."""
