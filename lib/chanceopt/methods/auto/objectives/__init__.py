"""`Quantile` and `FailureRate` objectives, restated as problems with a cost."""
