"""Small samples of known distributions: how often designs truly fail, and what their caution costs.

`python -m benchmarks.small_samples [SEEDS]` prints the table.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import on_sample
from benchmarks.problems import linear_cost
from chanceopt import Chance, Problem, solve

EPSILON = 0.05
SEEDS = 40
TRUE_SIZE = 50_000
CAPTION = (
    f"Designs for epsilon = {EPSILON}: means over {SEEDS} samples. Rates are true ones, on {TRUE_SIZE:,} "
    "other scenarios, and the cost is the objective's excess over the optimum on those. The time is that of "
    "the default over that of `calibrate=False`. A guarantee is wrong if it succeeds at a rate above epsilon."
)

Draw = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Family:
    price: np.ndarray
    chance: Chance
    draw: Draw
    x0: np.ndarray
    size: int
    upper: float | None = None
    integrality: int | None = None

    def problem(self, seed: int, size: int | None = None) -> Problem:
        scenarios = self.draw(np.random.default_rng(seed), size or self.size)
        cost = linear_cost(self.price)
        return Problem(cost, [self.chance], scenarios, (0, self.upper), integrality=self.integrality)

    def truth(self) -> Problem:
        return self.problem(999, TRUE_SIZE)


def within(capacity: float) -> Chance:
    return Chance(lambda x, xi: xi @ x - capacity, EPSILON, vjp=lambda x, xi, w: w @ xi)


def covered() -> Chance:
    return Chance(lambda x, xi: xi - x, EPSILON, vjp=lambda x, xi, w: -w.sum(axis=0))


def packing(freedom: int = 6, correlation: float = 0.0, size: int = 300) -> Family:
    """30 products share a capacity. Their needs follow Student's t, with a correlation from day to day."""
    rng = np.random.default_rng(1)
    value = rng.uniform(1, 2, 30)
    mean = value * rng.uniform(0.8, 1.2, 30)
    spread = mean * rng.uniform(0.2, 0.6, 30)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        shocks = rng.standard_t(freedom, (count, 30))
        return mean + spread * lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks, axis=0)

    return Family(-value, within(10), draw, np.zeros(30), size)


def stocks() -> Family:
    """100 correlated demands, in unlike units, must all be met."""
    unit = np.geomspace(1, 100, 100)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return unit * (10 + rng.normal(size=(count, 1)) + 1.5 * rng.normal(size=(count, 100)))

    return Family(1 / unit, covered(), draw, 20 * unit, 1000)


def knapsack() -> Family:
    rng = np.random.default_rng(2)
    mean = rng.uniform(5, 20, 60)
    value = np.round(mean * rng.uniform(0.9, 1.15, 60))
    spread = mean * rng.uniform(0.2, 0.5, 60)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.normal(mean, spread, (count, 60))

    return Family(-value, within(0.4 * mean.sum()), draw, np.zeros(60), 300, upper=1, integrality=1)


def counts() -> Family:
    """30 Poisson demands must all be met."""
    means = np.linspace(3, 40, 30)
    return Family(np.ones(30), covered(), lambda rng, count: rng.poisson(means, (count, 30)), 2 * means, 500)


FAMILIES = {
    "packing, 30 products": packing(),
    "100 stocks, joint": stocks(),
    "knapsack, 60 binaries": knapsack(),
    "packing, t with 3 degrees": packing(freedom=3),
    "packing, a series": packing(correlation=0.8, size=1000),
    "30 stocks of counts, joint": counts(),
}


def trial(family: Family, truth: Problem, seed: int) -> dict[str, float]:
    problem = family.problem(seed)
    began = time.process_time()
    optimum = on_sample.solve(problem, family.x0, progress=False)
    halfway = time.process_time()
    default = solve(problem, family.x0, progress=False)
    slower = (time.process_time() - halfway) / (halfway - began)
    with warnings.catch_warnings(action="ignore"):  # A doubt shows in the status.
        certified = solve(problem, family.x0, progress=False, confidence=0.95)
    rates = [truth.evaluate(result.x).failure_rates[0] for result in (optimum, default, certified)]
    return {
        "optimum": rates[0],
        "default": rates[1],
        "objective": default.objective,
        "slower": slower,
        "success": default.success,
        "certified": certified.success,
        "wrong": certified.success and rates[2] > EPSILON,
    }


def row(family: Family, seeds: int) -> dict[str, str]:
    truth = family.truth()
    best = on_sample.solve(truth, family.x0, progress=False).objective
    trials = pd.DataFrame([trial(family, truth, seed) for seed in range(seeds)])
    return {
        "S": f"{family.size:,}",
        "rate, calibrate=False": f"{trials.optimum.mean():.1%}",
        "rate, default": f"{trials.default.mean():.1%} ± {trials.default.sem():.1%}",
        "successes": f"{trials.success.sum()} of {seeds}",
        "cost": f"{(trials.objective.mean() - best) / abs(best):.1%}",
        "time": f"{trials.slower.mean():.1f}",
        "confidence=0.95 succeeds": f"{trials.certified.sum()} of {seeds}",
        "and is wrong": f"{trials.wrong.sum()}",
    }


def table(seeds: int = SEEDS) -> pd.DataFrame:
    return pd.DataFrame([{"problem": name} | row(family, seeds) for name, family in FAMILIES.items()])


if __name__ == "__main__":
    print(table(*map(int, sys.argv[1:])).to_string(index=False))
