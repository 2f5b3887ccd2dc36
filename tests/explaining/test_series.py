"""Standard errors where the order of the rows matters, against closed forms and the spread over samples."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from chanceopt import Chance, CVaR, Expectation, Problem, Quantile, solve
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def series(size, correlation, seed=0):
    """AR(1), with standard normal values."""
    shocks = normal(size, seed=seed)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def cover(xi, **options):
    """The least stocks that cover the columns."""
    xi = xi.reshape(len(xi), -1)
    problem = Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.05, **options)], xi)
    return solve(problem, np.zeros(xi.shape[1]), progress=False)


def standard_error_at(problem, x):
    """Of a design that is known to be the optimum, which saves solving for it."""
    incumbent = Incumbent(Run.of(problem, np.array([x], float)))
    with np.errstate(all="ignore"):
        return incumbent.explanation(incumbent.score(incumbent.run.region.start)).standard_error


def told_over_spread(samples):
    """For the least stock that covers a demand."""
    stocks = [np.sort(xi)[-1 - len(xi) // 20] for xi in samples]
    problems = [Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.05)], xi) for xi in samples]
    return np.nanmedian(list(map(standard_error_at, problems, stocks))) / np.std(stocks, ddof=1)


@pytest.mark.parametrize("correlation", [0.6, 0.95])
def test_a_quantile_of_a_series(correlation):
    samples = [series(5000, correlation, seed) for seed in range(120)]
    assert told_over_spread(samples) == pytest.approx(1, abs=0.25)


def test_clustered_volatility():
    """The values are uncorrelated, and their sizes are not."""
    samples = (
        np.exp(0.6 * series(20_000, 0.98, seed)) * normal(20_000, seed=99 + seed) for seed in range(40)
    )
    assert told_over_spread(list(samples)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("correlation", [-0.5, 0.5, 0.9])
@pytest.mark.parametrize("size", [20_000, 400_000])
def test_the_mean_of_a_series(size, correlation):
    problem = Problem(Expectation(lambda x, xi: xi + (x[0] - 1) ** 2), [], series(size, correlation), (2, 3))
    error = np.sqrt((1 + correlation) / (1 - correlation) / size)
    assert solve(problem, [3.0], progress=False).standard_error == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (np.sum, [Chance(lambda x, xi: xi - x, 0.05)]),
        (np.sum, [Chance(lambda x, xi: xi - x, 0.05, joint=False)]),
        (np.sum, [CVaR(lambda x, xi: xi[:, 0] - x[0], 0.95)]),
        (Quantile(lambda x, xi: xi.sum(axis=1) + x.sum(), 0.95), []),
        (CVaR(lambda x, xi: xi.sum(axis=1) + x.sum(), 0.95), []),
    ],
)
def test_rows_that_come_nine_times_over_tell_no_more_than_once(objective, constraints):
    """The explanation works on a part of so many, in which few rows have their neighbours."""
    xi = normal(30_000, 2)
    once, repeated = (
        solve(Problem(objective, constraints, rows, (0, None)), np.ones(2), progress=False)
        for rows in (xi, xi.repeat(9, axis=0))
    )
    assert repeated.standard_error == pytest.approx(once.standard_error, rel=0.2)


@pytest.mark.parametrize("xi", [normal(3000).cumsum(), series(2000, 0.995)], ids=["walk", "few episodes"])
def test_a_series_that_is_too_short_for_its_memory_has_no_standard_error(xi):
    result = cover(xi)
    assert np.isnan(result.standard_error)
    assert result.multipliers[0] == pytest.approx([-1])


def test_a_daily_cycle_is_in_every_sample_and_adds_no_error():
    cycle = 2 * np.sin(2 * np.pi * np.arange(4800) / 24)
    samples = [cycle + normal(4800, seed=seed) for seed in range(40)]
    assert told_over_spread(samples) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "key", [lambda xi: xi[:, 0], lambda xi: -xi[:, 2], lambda xi: xi.sum(axis=1)], ids=["up", "down", "sum"]
)
@pytest.mark.parametrize("decimals", [2, 15])
def test_sorted_rows_keep_their_standard_error(key, decimals):
    xi = normal(3000, 3).round(decimals)
    if decimals == 2:
        xi = (100 * xi).round()  # whose sums are exact
    ordered = xi[np.argsort(key(xi))]
    assert cover(ordered).standard_error == pytest.approx(cover(xi).standard_error, rel=0.1)


@pytest.mark.parametrize("clock", [0.1 * np.arange(5000), 2000 + np.arange(5000) // 365])
def test_a_time_stamp_does_not_make_a_series_a_sorted_sample(clock):
    demand = series(5000, 0.9)
    problem = Problem(np.sum, [Chance(lambda x, xi: xi[:, 1] - x[0], 0.05)], np.column_stack([clock, demand]))
    error = solve(problem, [0.0], progress=False).standard_error
    assert error == pytest.approx(cover(demand).standard_error, rel=0.01)


def test_independent_rows_have_the_plain_standard_error():
    def has_it(seed):
        xi = np.random.default_rng(seed).exponential(size=500)
        problem = Problem(Expectation(lambda x, xi: xi + x[0]), [], xi, (0, 1))
        return standard_error_at(problem, 0) == pytest.approx(stats.sem(xi, ddof=0))

    assert sum(map(has_it, range(60))) >= 57


def test_the_order_of_an_importance_sample_does_not_count():
    xi = np.append(normal(2000), 2 + normal(2000, seed=1))
    ratios = 2 * stats.norm.pdf(xi) / (stats.norm.pdf(xi) + stats.norm.pdf(xi - 2))

    def error(order):
        chance = Chance(lambda x, xi: xi - x[0], 0.01)
        problem = Problem(np.sum, [chance], xi[order], weights=ratios[order], normalize=False)
        return solve(problem, [0.0], progress=False).standard_error

    shuffled = np.random.default_rng(0).permutation(4000)
    assert error(np.arange(4000)) == pytest.approx(error(shuffled), rel=0.01)
