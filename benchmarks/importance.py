"""The true failure rate over epsilon of designs from a sample that is shifted to the design point.

Run as `python -m benchmarks.importance`. The problem is that of series.py, with independent normal needs.
"""

import numpy as np
from scipy import optimize, stats

from benchmarks.series import CAPACITY, DEVIATION, MEAN, PRICE, excess
from chanceopt import Chance, Problem, solve

EPSILON = 1e-6
SIZE = 10_000
SAMPLES = 200


def reliability_index(x: np.ndarray) -> float:
    return (CAPACITY - MEAN @ x) / np.linalg.norm(DEVIATION * x)


def design_point() -> np.ndarray:
    """The likeliest needs at which the true optimum fails, in standard deviations from the mean."""
    index = stats.norm.isf(EPSILON)
    holds = optimize.NonlinearConstraint(reliability_index, index, np.inf)
    x = optimize.minimize(lambda x: -PRICE @ x, np.ones(len(PRICE)), constraints=holds, tol=1e-12).x
    return index * DEVIATION * x / np.linalg.norm(DEVIATION * x)


def rate_over_epsilon(shift: np.ndarray, seed: int) -> float:
    z = shift + np.random.default_rng(seed).standard_normal((SIZE, len(shift)))
    ratios = np.exp(shift @ shift / 2 - z @ shift)
    fits = Chance(excess, EPSILON)
    needs = MEAN + DEVIATION * z
    problem = Problem(lambda x: -PRICE @ x, [fits], needs, (0, None), weights=ratios, normalize=False)
    result = solve(problem, np.ones(len(PRICE)), progress=False)
    return stats.norm.sf(reliability_index(result.x)) / EPSILON


def main() -> None:
    shift = design_point()
    rates = [rate_over_epsilon(shift, seed) for seed in range(SAMPLES)]
    least, median, greatest = np.quantile(rates, [0, 0.5, 1])
    print(f"{least=:.2f} {median=:.2f} {greatest=:.2f}")


if __name__ == "__main__":
    main()
