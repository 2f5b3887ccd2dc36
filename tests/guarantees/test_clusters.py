"""Where failures cluster, blocks are taken unasked; and if the rows are too few, there is no guarantee."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from benchmarks import series
from chanceopt import Chance, FailureRate, Problem, Quantile, Result, certify, solve
from chanceopt.guarantees.clusters import neighbour_correlation
from chanceopt.guarantees.confidence import STRETCHES, halves
from chanceopt.solving.run import Run

pytestmark = pytest.mark.filterwarnings("ignore:The failures of")


def over(x, xi):
    return xi - x[0]


def level(scenarios, epsilon=0.05, **options):
    return Problem(np.sum, [Chance(over, epsilon, **options)], scenarios)


def certified(x, fresh, g=over, epsilon=0.05, joint=True, **options):
    unrelated = np.full((9, *fresh.shape[1:]), 77.0)
    return certify(Problem(np.sum, [Chance(g, epsilon, joint=joint)], unrelated), [x], fresh, **options)


def guaranteed(problem, x0=(0,), **options):
    return solve(problem, x0, confidence=0.95, progress=False, **options)


def drifting(correlation, shape, seed=0):
    return series.autoregressive(np.random.default_rng(seed), correlation, np.atleast_1d(shape))


def stormy(size, seed):
    """Standard normal, and three times that in storms, which last 50 rows and take a fifth of the time."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=size) * np.repeat(np.where(rng.random(size // 50) < 0.2, 3, 1), 50)


def held(size, seed):
    """Each value is kept for 10 rows on average."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=size)[np.cumsum(rng.random(size) < 0.1)]


# How each is drawn, and its true failure rate at x.
SERIES = {
    "short memory": (lambda size, seed: drifting(0.6, size, seed), stats.norm.sf),
    "long memory": (lambda size, seed: drifting(0.95, size, seed), stats.norm.sf),
    "a faint drift": (
        lambda size, seed: 0.28 * drifting(0.99, size, seed) + 0.96 * drifting(0, size, seed + 999),
        stats.norm.sf,
    ),
    "storms": (stormy, lambda x: 0.8 * stats.norm.sf(x) + 0.2 * stats.norm.sf(x / 3)),
    "held values": (held, stats.norm.sf),
}


BLOCKS = (None, 4)  # which the seeds take in turn


@pytest.mark.parametrize(("draw", "true_rate"), SERIES.values(), ids=list(SERIES))
def test_the_bound_covers_the_true_rate_of_a_series_and_is_of_use(draw, true_rate):
    found = [certified(2.1, draw(8000, seed), block=BLOCKS[seed % 2]) for seed in range(60)]
    bounds = np.array([each.upper_bounds[0] for each in found])
    assert np.sum(bounds < true_rate(2.1)) <= 4
    assert np.median(bounds) < true_rate(2.1) + 0.03
    assert all(each.block >= (BLOCKS[seed % 2] or 2) for seed, each in enumerate(found))


@pytest.mark.parametrize("name", ["long memory", "storms"])
def test_a_confidence_keeps_its_promise_on_a_series(name):
    draw, true_rate = SERIES[name]
    results = [guaranteed(level(draw(20_000, seed)), block=BLOCKS[seed % 2]) for seed in range(12)]
    rates = np.array([true_rate(result.x[0]) for result in results])
    assert all(result.success and result.certificate.block > 4 for result in results)
    assert np.sum(rates > 0.05) <= 1
    assert rates.mean() > 0.025


def test_blocks_that_are_long_enough_are_kept():
    xi = np.repeat(drifting(0, 400), 60)
    assert certified(1.5, xi, block=60).block == 60
    assert certified(1.5, xi, block=15).block > 15
    assert certified(1.5, drifting(0.8, 24_000), block=24).block == 24


@pytest.mark.parametrize("block", [None, 20])
def test_a_series_that_spans_few_clusters_certifies_nothing_even_without_a_failure(block):
    for seed in range(10):
        found = certified(9, drifting(0.999, 5000, seed), block=block)
        assert (found.failure_rates, found.upper_bounds, found.holds) == (0, 1, False)
        assert "there are 5,000. Give a longer series" in found.doubts[0]


def test_a_few_long_blocks_are_judged_by_their_rows():
    for seed in range(10):
        assert certified(9, drifting(0.9995, 5000, seed), epsilon=0.2, block=250).doubts
        kept = certified(9, drifting(0.9, 5000, seed), epsilon=0.2, block=250)
        assert (kept.holds, kept.block) == (True, 250)


def test_a_solve_on_too_few_clusters_says_why():
    with pytest.warns(UserWarning, match="come in clusters"):
        result = guaranteed(level(drifting(0.995, 4000)))
    assert (result.status, result.success, result.certificate.holds) == ("uncertified", False, False)
    assert "there are 4,000" in result.message
    assert result.failure_rates < 0.05
    assert "confidence:" not in str(result)


@pytest.mark.parametrize("joint", [True, False])
def test_one_slow_member_in_other_units_is_not_lost_among_quick_ones(joint):
    quick = drifting(0, (6000, 3))
    xi = np.column_stack([quick, drifting(0.97, 6000, seed=1)])

    def g(x, xi):
        return (xi - x[0]) * [1e-3, 1e-3, 1e-3, 1e3]

    found = certified(3, xi, g, joint=joint)
    assert found.block > 5
    with ThreadPoolExecutor(2) as pool:
        assert certified(3, xi, g, joint=joint, executor=pool).upper_bounds == found.upper_bounds
    assert certified(3, quick, joint=joint).block == 1


def test_a_slow_member_cannot_hide_behind_the_others_of_a_joint_constraint():
    """Together they fail 5.5%, nearly all through the slow one, which may stay low for the whole series."""
    limits = stats.norm.isf([0.001] * 9 + [0.0465])
    for seed in range(20):
        xi = np.column_stack([drifting(0, (5000, 9), seed), drifting(0.999, 5000, seed + 99)])
        assert not certified(0, xi - limits).holds
    far_from_failing = xi - limits - 30 * (np.arange(10) == 9)
    assert certified(0, far_from_failing).holds


def test_the_slowest_constraint_sets_the_blocks():
    xi = np.column_stack([drifting(0, 20_000), drifting(0.9, 20_000, seed=1)])
    chances = [Chance(lambda x, xi, j=j: xi[:, j] - x[j], 0.05) for j in range(2)]
    result = guaranteed(Problem(np.sum, chances, xi), [0, 0])
    assert result.success
    assert result.certificate.block > 5
    assert (stats.norm.sf(result.x) < 0.05).all()


@pytest.mark.parametrize("objective", [FailureRate(over), Quantile(over, 0.95)])
def test_an_objective_takes_blocks_too(objective):
    problem = Problem(objective, [], drifting(0, 500, seed=1))
    assert certify(problem, [1.6], drifting(0.9, 10_000)).block > 5


def test_a_large_sample_shows_clusters_that_are_shorter_than_its_bins():
    noise = drifting(0, 2_000_000)
    pairs = np.repeat(noise[::2], 2) + 0.01 * noise
    assert certified(2, noise).block == 1
    found = certified(2, pairs)
    assert found.block > 1
    assert found.upper_bounds < found.failure_rates + 0.001


@pytest.mark.parametrize(("size", "epsilon"), [(70, 0.05), (300, 0.3), (3000, 0.05), (40_000, 1e-4)])
def test_independent_rows_keep_the_binomial_bound(size, epsilon):
    x = stats.norm.isf(epsilon / 2)
    found = [certified(x, drifting(0, size, seed), epsilon=epsilon) for seed in range(100)]
    kept = [each for each in found if each.block == 1]
    assert len(kept) >= 99
    for each in kept:
        failures = round(each.failure_rates[0] * size)
        assert stats.binom.cdf(failures, size, each.upper_bounds) == pytest.approx(0.05)


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.5])
def test_the_p_value_of_a_correlation_allows_for_rare_failures(rate):
    failed = np.random.default_rng(0).random((20_000, 200)) < rate
    _, p_values = neighbour_correlation(failed.astype(float))
    assert np.mean(p_values < 0.05) < 0.07
    assert np.mean(p_values < 1e-4) < 5e-4


SORT_KEYS = {
    "one column": lambda xi: xi[:, 0],
    "descending": lambda xi: -xi[:, 1],
    "the total": lambda xi: xi.sum(axis=1),
}


@pytest.mark.parametrize("key", SORT_KEYS.values(), ids=list(SORT_KEYS))
@pytest.mark.parametrize("size", [300, 5000, 100_000])
def test_a_sorted_table_is_as_good_as_any(key, size):
    def total(x, xi):
        return xi.sum(axis=1) - x[0]

    xi = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size)
    assert (
        certified(3.5, xi[np.argsort(key(xi))], total).upper_bounds == certified(3.5, xi, total).upper_bounds
    )


def test_discrete_rows_may_be_sorted_by_all_their_columns():
    xi = np.random.default_rng(0).poisson(3, (5000, 3))
    found = certified(15, xi[np.lexsort(xi.T[::-1])], lambda x, xi: xi.sum(axis=1) - x[0])
    assert (found.holds, found.block) == (True, 1)


def test_both_ends_of_a_sorted_sample_may_fail():
    found = certified(2.2, np.sort(drifting(0, 5000)), lambda x, xi: np.abs(xi) - x[0])
    assert (found.holds, found.block) == (True, 1)


@pytest.mark.parametrize("correlation", [0.9, 0.999])
def test_a_column_of_times_is_no_sorting(correlation):
    for seed in range(10):
        year, day = np.divmod(np.arange(5000), 365)
        xi = np.column_stack([year, day, drifting(correlation, 5000, seed)])
        assert certified(2, xi, lambda x, xi: xi[:, 2] - x[0]).block > 5


def test_nor_is_a_clock_beside_a_faint_drift():
    for seed in range(20):
        values = 0.6 * drifting(0.995, 2000, seed) + 0.8 * drifting(0, 2000, seed + 99)
        assert (
            certified(2, np.column_stack([np.arange(2000), values]), lambda x, xi: xi[:, 1] - x[0]).block > 1
        )


def test_a_series_is_split_into_long_stretches():
    run = Run.of(level(np.arange(2413)), np.zeros(1))
    fitted, held_out = (rows.read().astype(int) for rows in halves(run, 10, is_series=True))
    assert sorted([*fitted, *held_out]) == list(range(2413))
    assert np.unique(held_out // 10, return_counts=True)[1].tolist() == [10] * 120
    assert np.count_nonzero(np.diff(held_out) > 1) <= STRETCHES // 2


@pytest.mark.parametrize("x", [-10, 10])
def test_without_an_epsilon_nothing_holds(x):
    found = certify(Problem(FailureRate(over), [], drifting(0, 500, seed=1)), [x], drifting(0, 500))
    assert not found.holds
    assert found.upper_bounds == pytest.approx(1 if x < 0 else 1 - 0.05 ** (1 / 500))
    assert "no epsilon to hold" in " ".join(str(found).split())


def test_a_saved_certificate_with_a_doubt_opens_whole_and_does_not_hold(tmp_path):
    guaranteed(level(drifting(0, 1000))).save(tmp_path / "result.json")
    record = json.loads((tmp_path / "result.json").read_text())
    record["certificate"]["doubts"] = ["The failures come in clusters."]
    (tmp_path / "result.json").write_text(json.dumps(record))
    found = Result.load(tmp_path / "result.json").certificate
    assert (found.upper_bounds, found.doubts) == (0.05, ("The failures come in clusters.",))
    assert not found.holds
    assert "certify nothing" in str(found)
