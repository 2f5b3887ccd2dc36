"""Phases 1 to 5: a local optimum of the problem with smoothed quantiles, on ever larger samples.

    1-3  multistart.py runs first_sample.py from each start. That scales (rescaling.py), balances
         (balancing.py), and smooths and descends (descents.py).
    4    growing_samples.py carries the best optima to all scenarios.
    5    `narrow_band` in descents.py follows the quantile more closely.

constraints.py chooses the smoothed form of each chance constraint, from sample/smoothed_quantile.py.
"""
