"""Guarantees for a time series, in which only blocks of consecutive rows are independent."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from chanceopt import Chance, FailureRate, Problem, Quantile, Result, Sampler, certify, solve
from chanceopt.guarantees.blocks import betting_bound
from chanceopt.guarantees.confidence import halves
from chanceopt.solving.run import Run

UNRELATED = np.full(9, 7.0)  # the problem's own scenarios, where only certify is tested


def over(x, xi):
    return xi - x[0]


def level(scenarios=UNRELATED, epsilon=0.1, **options):
    """The least x that covers the scenario. For standard normal ones, it fails at the rate norm.sf(x)."""
    return Problem(np.sum, [Chance(over, epsilon)], scenarios, **options)


def normal(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def guaranteed(problem, x0=(0,), **options):
    return solve(problem, x0, confidence=0.95, progress=False, **options)


def bound(failures, block, size=None, significance=0.05):
    failures = np.asarray(failures)
    return betting_bound(failures[:, None], size or block * len(failures), block, significance)


@pytest.mark.parametrize("blocks", [10, 59, 150])
@pytest.mark.parametrize("failing_rows", [20, 7])
def test_the_bound_covers_every_rate_when_a_block_fails_in_many_rows_or_in_none(blocks, failing_rows):
    """The number of blocks that fail is binomial, so the probability of a miss is a finite sum."""
    counts = np.arange(blocks + 1)
    bounds = np.array([bound(failing_rows * (np.arange(blocks) < count), 20) for count in counts])
    chances = np.linspace(0.001, 0.999, 999)[:, None]
    missed = bounds < chances * failing_rows / 20
    misses = (stats.binom.pmf(counts, blocks, chances) * missed).sum(axis=1)
    assert misses.max() <= 0.05
    assert failing_rows < 20 or misses.max() > 0.04


def test_it_covers_the_average_rate_of_unlike_seasons_and_of_a_short_last_block():
    rng = np.random.default_rng(0)
    lengths = np.append(np.full(40, 10), 9)
    for rates in (np.repeat([0.4, 0.0], [10, 31]), np.append(np.full(40, 0.07), 1)):
        bounds = [bound(lengths * (rng.random(41) < rates), 10, size=409) for _ in range(200)]
        assert np.mean(np.array(bounds) < np.average(rates, weights=lengths)) <= 0.05


def test_without_failures_it_is_the_binomial_bound_for_the_blocks():
    assert certify(level(), [9], normal(1180), block=20).upper_bounds == pytest.approx(1 - 0.05 ** (1 / 59))


def test_it_is_one_if_all_rows_fail():
    assert certify(level(), [-9], normal(1187), block=20).upper_bounds == 1


def test_it_gains_from_blocks_that_vary_little():
    as_single_rows = stats.beta.isf(0.05, 26, 475)
    assert 0.05 < bound(np.ones(500, int), 20) < 0.06 < as_single_rows < bound([20] * 25 + [0] * 475, 20)


def test_it_is_the_same_whether_failures_come_early_or_late():
    early = np.array([20] * 3 + [5] * 9 + [0] * 188)
    assert early.mean() / 20 < bound(early, 20) == bound(early[::-1], 20) < 0.07


def test_rows_that_do_not_fill_a_block_count():
    xi = normal(1219)
    failing_at_the_end = np.append(xi[:1200], xi[1200:] + 20)
    without, passing, failing = (
        certify(level(), [9], fresh, block=20) for fresh in (xi[:1200], xi, failing_at_the_end)
    )
    assert (failing.size, failing.failure_rates) == (1219, 19 / 1219)
    assert passing.upper_bounds < without.upper_bounds < failing.upper_bounds


@pytest.mark.parametrize("block", [7, 300])
def test_members_that_are_not_joint_have_their_own_shares(block):
    """The member that fails less often has the higher bound, as its failures come together."""
    size = 100 * block + 3
    xi = normal((size, 2))
    xi[::25, 0] += 20
    xi[block : 4 * block, 1] += 20
    apart = Problem(np.sum, [Chance(over, 0.1, joint=False)], np.ones((9, 2)))
    each = [Chance(lambda x, xi, j=j: xi[:, j] - x[0], 0.1) for j in range(2)]
    separate = certify(Problem(np.sum, each, np.ones((9, 2))), [9], xi, block=block)
    with ThreadPoolExecutor(2) as pool:
        found = certify(apart, [9], xi, block=block, executor=pool)
    assert found.failure_rates == separate.failure_rates[0] > separate.failure_rates[1]
    assert found.upper_bounds == pytest.approx(separate.upper_bounds.max())
    assert separate.upper_bounds[1] > separate.upper_bounds[0]
    alone = certify(level(), [9], xi[:, 1], confidence=0.975, block=block)
    assert found.upper_bounds == pytest.approx(alone.upper_bounds)


def test_an_objective_is_bounded_as_a_constraint_is():
    own = np.arange(100) / 50
    xi = normal(2000)
    expected = certify(level(), [own[89]], xi, block=20).upper_bounds
    rate = certify(Problem(FailureRate(over), [], own), [own[89]], xi, block=20)
    quantile = certify(Problem(Quantile(over, 0.9), [], own), [0], xi, block=20)
    assert rate.upper_bounds == quantile.upper_bounds == expected
    assert rate.block == quantile.block == 20


def test_the_split_keeps_blocks_whole_and_fits_on_the_rows_left_over():
    run = Run.of(level(np.arange(1013)), np.zeros(1))
    fitted, held = (rows.read().astype(int) for rows in halves(run, 10))
    assert sorted([*fitted, *held]) == list(range(1013))
    assert np.unique(held // 10, return_counts=True)[1].tolist() == [10] * 50
    assert held.mean() == pytest.approx(500, abs=100)


def test_the_promise_is_kept_where_every_block_fails_wholly_or_not_at_all():
    problems = [level(np.repeat(normal(600, seed), 10)) for seed in range(30)]
    with pytest.warns(UserWarning, match="many come 10 times over.*give that number as block"):
        assert not guaranteed(problems[0]).success
    results = [guaranteed(problem, block=10) for problem in problems]
    by_blocks = stats.norm.sf([result.x for result in results])
    assert all(result.success and not result.certificate.doubts for result in results)
    assert np.sum(by_blocks > 0.1) <= 2
    assert by_blocks.mean() > 0.05


def test_several_constraints_whole_numbers_and_members():
    xi = 100 * np.repeat(normal((4000, 3)), 5, axis=0)
    pair = Chance(lambda x, xi: xi[:, :2] - x[:2], 0.1, joint=False)
    third = Chance(lambda x, xi: xi[:, 2] - x[2], 0.05)
    result = guaranteed(Problem(np.sum, [pair, third], xi, integrality=1), np.zeros(3), block=5)
    assert result.success
    assert (result.x == result.x.round()).all()
    assert (stats.norm.sf(result.x / 100) / [0.1, 0.1, 0.05]).tolist() == pytest.approx([0.7] * 3, abs=0.3)


def test_memory_maps_samplers_and_executors_give_the_same(tmp_path):
    sampler = Sampler(stats.norm(), 20_011)
    xi = np.asarray(sampler)
    np.save(tmp_path / "xi.npy", xi)
    mapped = np.load(tmp_path / "xi.npy", mmap_mode="r")
    with ThreadPoolExecutor(2) as pool:
        assert guaranteed(level(mapped), block=30, executor=pool).x == guaranteed(level(xi), block=30).x
    drawn = guaranteed(level(sampler), block=30)
    assert drawn.certificate.size == 333 * 30
    assert 0.07 < stats.norm.sf(drawn.x) < 0.1
    assert certify(level(sampler), [1.5], sampler, block=30).holds


def test_blocks_of_one_row_are_no_blocks():
    problem = level(normal(1001))
    assert guaranteed(problem, block=1).x == guaranteed(problem).x
    found = certify(level(), [1.5], normal(1001), block=1)
    failures = np.count_nonzero(normal(1001) > 1.5)
    assert stats.binom.cdf(failures, 1001, found.upper_bounds) == pytest.approx(0.05)
    assert "assumes independent scenarios" in " ".join(str(found).split())


def test_the_certificate_says_what_it_assumed(tmp_path):
    guaranteed(level(normal(4000)), block=np.int64(20)).save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert loaded.certificate.block == 20
    assert "independent blocks of 20 consecutive scenarios" in loaded._repr_html_()


def test_too_few_blocks_are_counted_in_rows():
    xi = normal(2360)
    with pytest.raises(ValueError, match="at least 2,360 in blocks of 20, got 2,359"):
        guaranteed(level(xi[1:], 0.05), block=20)
    assert guaranteed(level(np.tanh(99 * xi) + xi / 1e3, 0.05), block=20).certificate.size == 1180
    with pytest.raises(ValueError, match="at least 1,180 rows in blocks of 20, got 1,179"):
        certify(level(epsilon=0.05), [9], xi[:1179], block=20)
    assert certify(level(epsilon=0.05), [9], xi[:1180], block=20).holds
    with pytest.raises(ValueError, match="at least 10,000 rows in blocks of 5,000, got 2,360"):
        certify(Problem(FailureRate(over), [], UNRELATED), [9], xi, block=5000)


@pytest.mark.parametrize("block", [0, -20, 2.5, True, "20", [20], np.nan, np.inf])
def test_a_bad_block_is_refused(block):
    with pytest.raises(ValueError, match="block: expected a whole number of at least 1"):
        guaranteed(level(normal(4000)), block=block)
    with pytest.raises(ValueError, match="block: expected a whole number of at least 1"):
        certify(level(), [0], normal(4000), block=block)


def test_a_block_without_a_confidence_is_refused():
    with pytest.raises(ValueError, match=r"block: .* give a confidence"):
        solve(level(normal(4000)), [0], block=20)


@pytest.mark.parametrize("block", [2, 5, 50])
def test_given_blocks_of_independent_rows_are_kept(block):
    for seed in range(5):
        for xi in (normal(5000, seed), normal(5000, seed).round(), normal(5000, seed).round(2)):
            found = certify(level(), [1.5], xi, block=block)
            assert (found.doubts, found.block) == ((), block)


def test_copies_in_other_blocks_certify_nothing():
    xi = normal(1003)
    for copied in (np.tile(xi, 3), np.append(xi, xi[:400])):
        with pytest.warns(UserWarning, match="rows repeat more than discrete data"):
            assert not certify(level(), [9], copied, block=10).holds
