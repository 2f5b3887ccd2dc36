"""What a user states: the terms, the region X, and the risk."""
