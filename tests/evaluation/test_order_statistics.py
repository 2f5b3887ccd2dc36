"""The quantile, the band and the CVaR of a tail, against their definitions on a full sort."""

import numpy as np
import pytest

from chanceopt.evaluation.order_statistics import Tail


def values_with_ties(seed, size=200):
    return np.random.default_rng(seed).normal(size=size).round(seed % 3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("k", [0, 1, 20, 199])
def test_the_quantile_is_the_largest_value_outside_the_tail(seed, k):
    z = values_with_ties(seed)
    tail = Tail(k, len(z))
    assert tail.quantile(z) == np.sort(z)[-1 - k]
    assert tail.band(z, 0).mean == tail.quantile(z)
    assert np.delete(z, tail.discardable(z)).max() == tail.quantile(z)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("k", [0.4, 1, 20.25, 200])
def test_the_mean_is_rockafellar_and_uryasevs_minimum(seed, k):
    z = values_with_ties(seed)
    least = min(t + np.maximum(z - t, 0).sum() / k for t in z)
    assert Tail(k, len(z)).mean(z).mean == pytest.approx(least)


def test_a_band_is_centred_on_the_quantile():
    z = np.random.default_rng(0).permutation(200).astype(float)
    band = Tail(20, 200).band(z, 5)
    assert sorted(band.values) == list(range(174, 185))
    assert band.mean == pytest.approx(179)
    assert band.values[band.weights.argmax()] == 179


@pytest.mark.parametrize("seed", range(6))
def test_whole_weights_stand_for_copies(seed):
    z = values_with_ties(seed)
    counts = np.random.default_rng(seed).integers(1, 5, len(z))
    copies = np.repeat(z, counts)
    weighted = Tail(40.5, len(copies), counts.astype(float))
    plain = Tail(40.5, len(copies))
    assert weighted.quantile(z) == plain.quantile(copies)
    assert weighted.mean(z).mean == pytest.approx(plain.mean(copies).mean)
    assert weighted.band(z, 8).mean == pytest.approx(plain.band(copies, 8).mean)


@pytest.mark.parametrize("weights", [None, np.random.default_rng(1).exponential(size=200)])
def test_scenarios_far_from_the_quantile_may_be_skipped(weights):
    z = np.random.default_rng(0).normal(size=200)
    tail = Tail(50, 200, weights)
    near = np.flatnonzero((z > 0) & (z <= 1.2))
    part = tail.among(near, above=z > 1.2)
    assert part.skipped > 0
    assert part.quantile(z[near]) == tail.quantile(z)
    assert part.band(z[near], 8).mean == pytest.approx(tail.band(z, 8).mean)
