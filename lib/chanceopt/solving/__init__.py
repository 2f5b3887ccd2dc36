"""What every method shares: the budget, the progress, the best design so far, and the verdict."""
