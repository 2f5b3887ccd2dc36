"""Statements about new data, and the cost of risk: `certify`, `confidence` and `frontier`."""
