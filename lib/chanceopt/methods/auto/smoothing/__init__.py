"""The first phases: a local optimum of the problem with smoothed quantiles, on ever larger samples."""
