"""A guarantee on scenarios that are reused, copied or dependent draws a warning; on sound ones, none."""

import copy
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from chanceopt import Chance, FailureRate, Problem, Sampler, certify, solve

pytestmark = pytest.mark.filterwarnings("error")
DRAWS = {
    "continuous": lambda rng, count: rng.normal(size=(count, 2)),
    "two decimals": lambda rng, count: rng.normal(size=(count, 1)).round(2),
    "counts": lambda rng, count: rng.poisson(0.7, (count, 3)),
    "coins": lambda rng, count: 2 * (rng.random((count, 1)) < 0.1),
    "400 atoms": lambda rng, count: rng.choice(np.linspace(-2, 2, 400), (count, 1)),
}
KINDS = pytest.mark.parametrize("draw", DRAWS.values(), ids=list(DRAWS))
OWN, COPIES, CLUSTERS = "repeat the problem's own", "more than discrete data", "come in clusters"


def over(x, xi):
    return xi[:, 0] - x[0]


def level(scenarios, **options):
    return Problem(np.sum, [Chance(over, 0.1)], scenarios, **options)


def said(action, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(*arguments, **options)
    assert all(warning.filename == __file__ for warning in caught)
    return " ".join(str(warning.message) for warning in caught)


@KINDS
def test_the_problems_own_scenarios_are_recognised(draw):
    sampler = Sampler(draw, 20_000)
    xi = np.asarray(sampler)
    for own in (xi, sampler):
        for fresh in (xi, xi.copy(), xi[:2000], xi[7000:12_000], xi.round(1), xi.astype("f4")):
            assert OWN in said(certify, level(own), [1.5], fresh)


def test_they_are_recognised_when_shuffled_or_in_a_large_set():
    rng = np.random.default_rng(0)
    xi = DRAWS["two decimals"](rng, 400_000)
    assert OWN in said(certify, level(xi[:1000]), [1.5], rng.permutation(xi[:1000]))
    assert OWN in said(certify, level(xi[:10]), [1.5], xi[:10].copy())
    assert OWN in said(certify, level(xi), [1.5], xi[250_000:300_000])


@KINDS
def test_weighted_scenarios_are_refused_in_any_guise(draw):
    sampler = Sampler(draw, 1000)
    problem = level(sampler, weights=np.linspace(1, 2, 1000))
    for fresh in (sampler, copy.copy(sampler), Sampler(draw, 1000), np.asarray(sampler)):
        with pytest.raises(ValueError, match="cannot take their weights"):
            certify(problem, [1.5], fresh)
    assert certify(problem, [1.5], Sampler(draw, 1000, seed=1)).size == 1000


@KINDS
@pytest.mark.parametrize("size", [1, 30, 400, 4000])
def test_independent_scenarios_draw_no_warning(draw, size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        assert not said(certify, level(draw(rng, size)), [1.5], draw(rng, size))


@KINDS
def test_nor_do_sorted_ones(draw):
    own, fresh = (np.sort(draw(np.random.default_rng(seed), 4000)[:, :1], axis=0) for seed in (0, 1))
    assert not said(certify, level(own), [1.5], fresh)


@pytest.mark.parametrize("kind", ["continuous", "two decimals", "counts"])
@pytest.mark.parametrize("times", [2, 10])
def test_copied_rows_are_told(kind, times):
    rng = np.random.default_rng(0)
    xi = rng.permutation(np.repeat(DRAWS[kind](rng, 1000), times, axis=0))
    assert f"many come {times} times" in said(solve, level(xi), [0], confidence=0.95)
    assert COPIES in said(certify, level(DRAWS[kind](rng, 50)), [1.5], xi)


@KINDS
def test_a_table_that_is_given_several_times_is_told(draw):
    xi = np.tile(draw(np.random.default_rng(0), 400), (10, 1))
    assert "many come 10 times" in said(solve, level(xi), [0], confidence=0.95)


def test_copies_of_a_part_are_told_if_they_matter():
    xi, problem = np.random.default_rng(0).normal(size=(5000, 1)), level(np.zeros((9, 1)))
    assert COPIES in said(certify, problem, [1.5], np.vstack([xi, xi[:1500]]))
    assert not said(certify, problem, [1.5], np.vstack([xi, xi[:100]]))


def test_dependent_failures_are_told():
    rng = np.random.default_rng(0)
    drifting = lfilter([0.6], [1, -0.8], rng.normal(size=4000))[:, None]
    stormy = np.exp(lfilter([0.12], [1, -0.98], rng.normal(size=4000)))[:, None] * rng.normal(size=(4000, 1))
    for xi in (drifting, stormy):
        assert CLUSTERS in said(solve, level(xi), [0], confidence=0.95)
        assert CLUSTERS in said(certify, level(np.zeros((9, 1))), [1.5], xi)
        assert CLUSTERS in said(certify, Problem(FailureRate(over), [], np.zeros((9, 1))), [1.5], xi)
        assert not said(solve, level(rng.permutation(xi)), [0], confidence=0.95)
