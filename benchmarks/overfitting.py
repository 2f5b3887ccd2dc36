"""The rule by which a summary warns of overfitting, beside the true failure rates of simulated designs."""

import re

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import problems
from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem, solve

SEEDS, EPSILON = 8, 0.05
VARIABLES, SIZES = (3, 20, 50), (500, 2000, 10_000)
CAPTION = (
    f"Designs for epsilon = {EPSILON}, on {SEEDS} seeds: their mean true failure rate, how often the summary "
    "warned of overfitting, and the mean rate that it then foretold."
)


def portfolio(n: int, size: int, seed: int) -> Case:
    return problems.portfolio(n - 1, size, seed, EPSILON)


def stocks(n: int, size: int, seed: int) -> Case:
    """The least stocks that cover n independent demands together."""
    chance = Chance(lambda x, xi: xi - x, EPSILON, vjp=lambda x, xi, w: -w.sum(axis=0))
    problem = Problem(linear_cost(np.ones(n)), [chance], np.random.default_rng(seed).normal(size=(size, n)))
    return Case(problem, np.zeros(n), np.nan, true_failure_rate=lambda x: 1 - stats.norm.cdf(x).prod())


def ball(n: int, size: int, seed: int) -> Case:
    """The largest sum of x with xi . x <= 1. No bound holds any variable."""
    chance = Chance(lambda x, xi: xi @ x - 1, EPSILON, lambda x, xi: xi)
    problem = Problem(linear_cost(-np.ones(n)), [chance], np.random.default_rng(seed).normal(size=(size, n)))
    return Case(
        problem, np.zeros(n), np.nan, true_failure_rate=lambda x: stats.norm.sf(1 / np.linalg.norm(x))
    )


def true_and_foretold(case: Case) -> tuple[float, float]:
    """The second is NaN if the summary gives no warning."""
    assert case.true_failure_rate is not None
    result = solve(case.problem, case.x0, progress=False)
    foretold = re.search(r"fail in about ([\d.]+)%", result.message)
    return case.true_failure_rate(result.x), float(foretold[1]) / 100 if foretold else np.nan


def calibration() -> pd.DataFrame:
    rows = []
    for family in (portfolio, stocks, ball):
        for n in VARIABLES:
            for size in SIZES:
                true, foretold = np.transpose(
                    [true_and_foretold(family(n, size, seed)) for seed in range(SEEDS)]
                )
                warned = foretold[~np.isnan(foretold)]
                said = f"{len(warned)} of {SEEDS}", f"{warned.mean():.1%}" if len(warned) else ""
                rows.append([family.__name__, n, f"{size:,}", f"{true.mean():.1%}", *said])
    return pd.DataFrame(rows, columns=["problem", "variables", "S", "true rate", "warned", "foretold"])
