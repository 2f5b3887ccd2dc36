"""`python -m benchmarks.explanations`: a result's own numbers against closed forms, over many samples."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from chanceopt import Chance, Problem, solve

SAMPLES = 50
EPSILON = 0.05
STEP = 1e-5  # in epsilon, for the derivative of a closed form


class Model(NamedTuple):
    problem: Callable[[np.random.Generator], Problem]
    variables: int
    multiplier: float  # of each member
    sensitivity: float


def products(size: int) -> Model:
    def problem(rng: np.random.Generator) -> Problem:
        needs = rng.normal([1, 1.1, 1.3], [0.1, 0.25, 0.4], (size, 3))
        capacity = Chance(lambda x, xi: xi @ x - 10, EPSILON)
        return Problem(lambda x: -x @ [1, 1.25, 1.6], [capacity], needs, (0, None))

    return Model(problem, 3, -0.928, -8.10)  # of the second-order cone programme that normal needs give


def demands(size: int, count: int, distribution: Any = stats.norm, joint: bool = True) -> Model:
    """The least total stock that covers independent demands."""

    def problem(rng: np.random.Generator) -> Problem:
        xi = distribution.rvs(size=(size, count), random_state=rng)
        return Problem(np.sum, [Chance(lambda x, xi: xi - x, EPSILON, joint=joint)], xi)

    def optimum(epsilon: float) -> float:
        return count * distribution.ppf((1 - epsilon) ** (1 / count if joint else 1))

    return Model(problem, count, -1, (optimum(EPSILON + STEP) - optimum(EPSILON - STEP)) / (2 * STEP))


MODELS = {
    "three products, S = 200": partial(products, 200),
    "three products, S = 1,000": partial(products, 1000),
    "three products, S = 20,000": partial(products, 20_000),
    "one Cauchy demand, S = 1,000": partial(demands, 1000, 1, stats.cauchy),
    "10 individual demands, S = 1,000": partial(demands, 1000, 10, joint=False),
    "5 joint demands, S = 1,000": partial(demands, 1000, 5),
    "100 joint demands, S = 1,000": partial(demands, 1000, 100),
}


def errors(model: Model) -> dict[str, float]:
    """The relative error that nine samples in ten stay within. A NaN counts as an infinite error."""
    problems = (model.problem(np.random.default_rng(seed)) for seed in range(SAMPLES))
    results = [solve(problem, np.ones(model.variables), progress=False) for problem in problems]
    spread = np.std([result.objective for result in results], ddof=1)
    ratios = {
        "multiplier": [result.multipliers[0].mean() / model.multiplier for result in results],
        "sensitivity": [result.risks[0].sensitivity / model.sensitivity for result in results],
        "standard error": [result.standard_error / spread for result in results],
    }
    return {
        name: np.quantile(np.fmin(np.abs(np.subtract(values, 1)), np.inf), 0.9, method="inverted_cdf")
        for name, values in ratios.items()
    }


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame({name: errors(build()) for name, build in MODELS.items()}).T
    print(table.to_string(float_format="{:.1%}".format))
