"""The weighted quantile and CVaR of a large sample, of which only the tail is sorted."""

import numpy as np
import pytest

from chanceopt import CVaR, Problem, Quantile


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize("tilt", [-3, 0, 3])
def test_they_agree_with_a_full_sort(level, tilt):
    values = np.random.default_rng(0).normal(size=400_000)
    weights = np.exp(tilt * values)
    order = np.argsort(values)
    quantile = values[order[np.searchsorted(np.cumsum(weights[order]), level * weights.sum())]]
    cvar = quantile + np.average(np.maximum(values - quantile, 0), weights=weights) / (1 - level)
    for term, expected in ((Quantile, quantile), (CVaR, cvar)):
        problem = Problem(term(lambda x, xi: xi + x[0], level), [], values, weights=weights)
        assert problem.evaluate([0]).objective == pytest.approx(expected, rel=1e-9)
