"""Knapsacks whose items have independent normal weights. A total weight is then normal too."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem
from chanceopt.arguments import allowed_failures

EPSILON = 0.05
# Under the square root, so that an empty knapsack has a finite gradient.
LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Knapsacks:
    """The matrices have a row for each knapsack, and a scenario z a standard normal number for each."""

    means: np.ndarray
    variances: np.ndarray
    capacities: np.ndarray

    def deviations(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variances @ x**2 + LEAST_VARIANCE)

    def excess(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return z * self.deviations(x) + (self.means @ x - self.capacities)

    def vjp(self, x: np.ndarray, z: np.ndarray, w: np.ndarray) -> np.ndarray:
        by_deviation = (w * z).sum(axis=0) / self.deviations(x)
        return w.sum(axis=0) @ self.means + by_deviation @ self.variances * x


def add_and_drop(knapsacks: Knapsacks, values: np.ndarray, z: np.ndarray) -> float:
    """The reference: add items by value over the rise of the quantile, then drop one and fill up again."""
    rank = len(z) - 1 - allowed_failures(EPSILON, len(z))

    def quantile(x: np.ndarray) -> float:
        excess = knapsacks.excess(x, z)
        worst = excess[:, 0] if excess.shape[1] == 1 else excess.max(axis=1)
        return np.partition(worst, rank)[rank]

    def flipped(x: np.ndarray, item: int) -> np.ndarray:
        y = x.copy()
        y[item] = 1 - y[item]
        return y

    def filled(x: np.ndarray, pool: np.ndarray) -> np.ndarray:
        while len(pool):
            after = np.array([quantile(flipped(x, item)) for item in pool])
            pool = pool[after <= 0]
            if len(pool):
                rises = np.maximum(after[after <= 0] - quantile(x), 1e-9)
                best = int(np.argmax(values[pool] / rises))
                x = flipped(x, pool[best])
                pool = np.delete(pool, best)
        return x

    x = filled(np.zeros(len(values)), np.arange(len(values)))
    last = 0.0
    while values @ x > last:
        last = values @ x
        refills = [filled(flipped(x, item), np.flatnonzero(x == 0)) for item in np.flatnonzero(x).tolist()]
        x = max([x, *refills], key=lambda design: values @ design)
    return -values @ x


def as_case(knapsacks: Knapsacks, values: np.ndarray, z: np.ndarray) -> Case:
    fits = Chance(knapsacks.excess, EPSILON, vjp=knapsacks.vjp)
    problem = Problem(linear_cost(-values), [fits], z, (0, 1), integrality=1)
    return Case(problem, np.zeros(len(values)), reference=partial(add_and_drop, knapsacks, values, z))


def knapsack(items: int, size: int, seed: int = 0) -> Case:
    """Values follow the mean weights closely, and light items vary most. So the relaxation is far off."""
    rng = np.random.default_rng(seed)
    means = rng.integers(1, 101, (1, items)).astype(float)
    variances = rng.uniform(0.1, 1, items) * (101 - means) ** 2 / 4
    z = rng.permutation(stats.norm.ppf((np.arange(size) + 0.5) / size))
    return as_case(Knapsacks(means, variances, np.array([200.0])), means[0] + 10, z[:, None])


def multi_knapsack(count: int, items: int, size: int, seed: int = 0) -> Case:
    """Each item takes room in all `count` knapsacks, which must hold together. A quarter of the items fit."""
    rng = np.random.default_rng(seed)
    means = rng.integers(1, 1001, (count, items)).astype(float)
    values = np.round(means.mean(axis=0) + 500 * rng.random(items))
    variances = (rng.uniform(0.05, 0.4, means.shape) * means) ** 2
    knapsacks = Knapsacks(means, variances, 0.25 * means.sum(axis=1))
    return as_case(knapsacks, values, rng.standard_normal((size, count)))
