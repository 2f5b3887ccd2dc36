"""Phases 1 to 6: a local optimum of the problem with smoothed quantiles, on ever larger samples.

    1-4  multistart.py runs first_sample.py from each start. That scales (rescaling.py), balances
         (balancing.py), smooths and descends (descents.py), and looks for saddles (saddles.py).
    5    growing_samples.py carries the best optima to all scenarios.
    6    `narrow_band` in descents.py follows the quantile more closely.

constraints.py chooses the smoothed form of each chance constraint, from sample/smoothed_quantile.py.
"""
