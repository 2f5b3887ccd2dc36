"""Scenarios that are reused or copied certify nothing, and sound ones keep their guarantee."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chanceopt import Chance, Problem, Sampler, certify, solve

pytestmark = pytest.mark.filterwarnings("error")
UPS = np.linspace(1.01, 1.2, 8)[:, None]
DRAWS = {
    "continuous": lambda rng, count: rng.normal(size=(count, 2)),
    "two decimals": lambda rng, count: rng.normal(size=(count, 1)).round(2),
    "counts": lambda rng, count: rng.poisson(0.7, (count, 3)),
    "coins": lambda rng, count: 2 * (rng.random((count, 1)) < 0.1),
    "400 atoms": lambda rng, count: rng.choice(np.linspace(-2, 2, 400), (count, 1)),
    "20 odd atoms": lambda rng, count: rng.choice(np.random.default_rng(5).normal(size=20), (count, 1)),
    "a bent grid": lambda rng, count: np.log(rng.uniform(1, 5, (count, 1)).round(3)),
    "a sum of counts": lambda rng, count: (
        rng.integers(0, 4, (count, 4)) @ np.sqrt([[0.02], [0.03], [0.05], [0.07]])
    ),
    "a tree": lambda rng, count: np.where(rng.random((count, 8, 1)) < 0.5, UPS, 0.95).prod(axis=1),
    "rain": lambda rng, count: rng.exponential(size=(count, 1)) * (rng.random((count, 1)) < 0.3),
    "rare events": lambda rng, count: 2.0 * (rng.random((count, 2)) < 0.002),
}
ALL_KINDS = pytest.mark.parametrize("draw", DRAWS.values(), ids=list(DRAWS))
KINDS = pytest.mark.parametrize("draw", list(DRAWS.values())[:5], ids=list(DRAWS)[:5])
OWN, COPIES = "repeat the problem's own", "more than discrete data"


def over(x, xi):
    return xi[:, 0] - x[0]


def level(scenarios, **options):
    return Problem(np.sum, [Chance(over, 0.1)], scenarios, **options)


def said(action, *arguments, **options):
    """The doubt, if any. It must void the guarantee, and be a warning at the caller's line too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = action(*arguments, **options)
    found = getattr(answer, "certificate", answer)
    assert [(str(each.message), each.filename) for each in caught] == [
        (each, __file__) for each in found.doubts
    ]
    if found.doubts:
        assert not found.holds
        assert (found.upper_bounds == 1).all()
        assert answer is found or (answer.status == "uncertified" and found.doubts[0] in answer.message)
    return " ".join(found.doubts)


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
    for fresh in (
        sampler,
        copy.copy(sampler),
        Sampler(draw, 1000),
        Sampler(draw, 77, seed=1),
        np.asarray(sampler),
    ):
        with pytest.raises(ValueError, match="cannot take their weights"):
            certify(problem, [1.5], fresh)


@ALL_KINDS
@pytest.mark.parametrize("size", [1, 30, 400, 4000])
def test_independent_scenarios_raise_no_doubt(draw, size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        assert not said(certify, level(draw(rng, size)), [1.5], draw(rng, size))


@ALL_KINDS
def test_nor_do_sorted_ones(draw):
    own, fresh = (np.sort(draw(np.random.default_rng(seed), 4000)[:, :1], axis=0) for seed in (0, 1))
    assert not said(certify, level(own), [1.5], fresh)


@pytest.mark.parametrize("kind", ["continuous", "two decimals", "counts"])
@pytest.mark.parametrize("times", [2, 10])
def test_copied_rows_certify_nothing(kind, times):
    rng = np.random.default_rng(0)
    xi = rng.permutation(np.repeat(DRAWS[kind](rng, 1000), times, axis=0))
    assert f"many come {times} times" in said(solve, level(xi), [0], confidence=0.95)
    assert COPIES in said(certify, level(DRAWS[kind](rng, 50)), [1.5], xi)


@KINDS
def test_a_table_that_is_given_several_times_certifies_nothing(draw):
    xi = np.tile(draw(np.random.default_rng(0), 400), (10, 1))
    assert "many come 10 times" in said(solve, level(xi), [0], confidence=0.95)


def test_copies_of_a_part_certify_nothing_if_they_matter():
    xi, problem = np.random.default_rng(0).normal(size=(5000, 1)), level(np.zeros((9, 1)))
    assert COPIES in said(certify, problem, [1.5], np.vstack([xi, xi[:1500]]))
    assert not said(certify, problem, [1.5], np.vstack([xi, xi[:100]]))


@ALL_KINDS
def test_a_sampler_is_fresh_for_its_own_problem(draw):
    sampler = Sampler(draw, 3000)
    assert not said(certify, level(sampler), [1.5], sampler)
    assert not said(certify, level(np.asarray(sampler)), [1.5], sampler)


def test_a_shuffled_part_is_recognised_after_rounding():
    rng = np.random.default_rng(0)
    xi = rng.normal(size=(2000, 3))
    part = rng.permutation(xi)[:700]
    for fresh in (part.round(2), part.round(6), part.astype("f4")):
        assert OWN in said(certify, level(xi), [9], fresh)
        assert OWN in said(certify, level(fresh), [9], xi)


def test_a_few_fitted_rows_are_recognised_among_many_fresh_ones():
    xi = np.random.default_rng(0).normal(size=(2000, 2))
    assert OWN in said(certify, level(xi[500:560]), [9], xi)


def test_two_years_with_strong_seasons_are_no_copies():
    cycle = np.sin(2 * np.pi * np.arange(9600) / 24)[:, None]
    own, fresh = cycle + np.random.default_rng(0).normal(0, 0.02, (2, 9600, 1))
    assert certify(level(own), [1.01], fresh).holds


def test_draws_from_a_listed_distribution_are_fresh():
    outcomes = np.arange(40.0)[:, None]
    weighted = level(outcomes, weights=stats.poisson.pmf(outcomes[:, 0], 15))
    assert certify(weighted, [22], Sampler(lambda rng, count: rng.poisson(15, (count, 1)), 3000)).holds
    assert certify(level(outcomes), [37], np.random.default_rng(0).integers(0, 40, (3000, 1))).holds


@KINDS
def test_a_sampler_that_ignores_its_generator_certifies_nothing(draw):
    sampler = Sampler(lambda rng, count: draw(np.random.default_rng(42), count), 600)
    assert said(certify, level(sampler), [9], sampler)


def test_nor_does_one_that_ignores_it_for_one_column():
    def draw(rng, count):
        return np.column_stack([np.random.default_rng(42).normal(size=count), rng.normal(size=count)])

    def with_the_hour(rng, count):
        return np.column_stack([rng.normal(size=count), np.arange(count) % 24, np.ones(count)])

    assert "from its argument rng" in said(certify, level(Sampler(draw, 600)), [9], Sampler(draw, 600))
    assert not said(certify, level(Sampler(with_the_hour, 600)), [9], Sampler(with_the_hour, 600))


@pytest.mark.parametrize("size", [100, 600, 50_000])
@pytest.mark.parametrize("decimals", [2, 15])
def test_a_sampler_that_resamples_the_problems_rows_certifies_nothing(size, decimals):
    xi = np.random.default_rng(0).normal(size=(600, 5)).round(decimals)
    assert OWN in said(certify, level(xi), [9], Sampler(lambda rng, count: rng.choice(xi, count), size))


@pytest.mark.parametrize(("table", "size"), [(100, 5000), (1000, 1000)])
def test_a_bootstrap_resample_certifies_nothing(table, size):
    rng = np.random.default_rng(0)
    xi = rng.normal(size=(table, 1))
    sampler = Sampler(lambda rng, count: rng.choice(xi, count), size)
    for fresh in (sampler, np.asarray(sampler), np.sort(sampler, axis=0)):
        assert COPIES in said(certify, level(rng.normal(size=(50, 1))), [9], fresh)
    assert COPIES in said(solve, level(sampler), [0], confidence=0.95)


def test_draws_that_need_the_problems_weights_certify_nothing():
    """The draws are N(0, 1), and the weights make them N(0.5, 1), which fails 13.6% at x = 1.6."""
    own, proposal, noise = np.random.default_rng(0).normal(size=(3, 5000, 1))
    problem = level(own, weights=np.exp(0.5 * own[:, 0]))
    assert "seem to need weights too" in said(certify, problem, [1.6], proposal)
    assert not said(certify, problem, [1.6], 0.5 + noise)
    assert certify(problem, [2], 0.5 + noise).holds


def test_equal_weights_are_no_weights():
    sampler = Sampler(DRAWS["continuous"], 1000)
    assert certify(level(sampler, weights=np.full(1000, 3)), [2], sampler).holds


def test_fresh_columns_must_not_contradict_the_variables():
    own, fresh = np.random.default_rng(0).normal([0, 5], 1, (2, 500, 2))
    problem = Problem(np.sum, [Chance(lambda x, xi: xi @ x - 3, 0.1)], own, variables=["a", "b"])
    table = pd.DataFrame(fresh, columns=["a", "b"])
    assert certify(problem, [1, 0], table).holds
    with pytest.raises(ValueError, match="fresh_scenarios: the columns come in another order than variables"):
        certify(problem, [0, 1], table[["b", "a"]])
