"""`python -m benchmarks.explanations [WORD ...]`: a result's own numbers against many samples and solves."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

from benchmarks.on_sample import solve
from chanceopt import Chance, Problem, Result
from chanceopt.applications import fishing

SAMPLES = 50
# The half-widths of the central differences, which solve again.
EPSILON_STEP = 0.01
LIMIT_STEP = 0.02


class Model(NamedTuple):
    problem: Callable[[np.random.Generator, float, float], Problem]  # for an epsilon and the limit of g
    start: np.ndarray
    multiplier: float | None  # of each member, where it has a closed form
    epsilon: float = 0.05


def products(size: int) -> Model:
    def problem(rng: np.random.Generator, epsilon: float, limit: float) -> Problem:
        needs = rng.normal([1, 1.1, 1.3], [0.1, 0.25, 0.4], (size, 3))
        capacity = Chance(lambda x, xi: xi @ x - 10 - limit, epsilon)
        return Problem(lambda x: -x @ [1, 1.25, 1.6], [capacity], needs, (0, None))

    return Model(problem, np.ones(3), -0.928)  # of the second-order cone programme that normal needs give


def demands(
    size: int, count: int, distribution: Any = stats.norm, joint: bool = True, correlation: float = 0.0
) -> Model:
    """The least total stock that covers the demands. Each is an AR(1) series with this correlation."""

    def problem(rng: np.random.Generator, epsilon: float, limit: float) -> Problem:
        shocks = distribution.rvs(size=(size, count), random_state=rng)
        shocks[1:] *= np.sqrt(1 - correlation**2)
        xi = lfilter([1], [1, -correlation], shocks, axis=0)
        return Problem(np.sum, [Chance(lambda x, xi: xi - x - limit, epsilon, joint=joint)], xi)

    return Model(problem, np.ones(count), -1)


def season(size: int, steps: int) -> Model:
    """Fishing, whose optimum is flat in the many rates."""

    def problem(rng: np.random.Generator, epsilon: float, limit: float) -> Problem:
        return fishing.problem(fishing.scenarios(size, steps, rng), epsilon, target=1.5 - limit)

    return Model(problem, np.full(steps, 0.2), None, epsilon=0.2)


MODELS = {
    "three products, S = 200": partial(products, 200),
    "three products, S = 1,000": partial(products, 1000),
    "three products, S = 20,000": partial(products, 20_000),
    "one Cauchy demand, S = 1,000": partial(demands, 1000, 1, stats.cauchy),
    "10 individual demands, S = 1,000": partial(demands, 1000, 10, joint=False),
    "5 joint demands, S = 1,000": partial(demands, 1000, 5),
    "20 joint demands, S = 1,000": partial(demands, 1000, 20),
    "100 joint demands, S = 1,000": partial(demands, 1000, 100),
    "a series of correlation 0.6, S = 5,000": partial(demands, 5000, 1, correlation=0.6),
    "a series of correlation 0.95, S = 5,000": partial(demands, 5000, 1, correlation=0.95),
    "a series of correlation 0.95, S = 100,000": partial(demands, 100_000, 1, correlation=0.95),
    "fishing with 100 steps, S = 10,000": partial(season, 10_000, 100),
}


def solved(model: Model, more_risk: float = 0.0, limit: float = 0.0) -> list[Result]:
    """On each sample."""
    generators = (np.random.default_rng(seed) for seed in range(SAMPLES))
    problems = (model.problem(rng, model.epsilon + more_risk, limit) for rng in generators)
    return [solve(problem, model.start, progress=False) for problem in problems]


def derivatives(model: Model, argument: str, step: float) -> np.ndarray:
    """Of each sample's objective, by solving again with this argument of `solved` moved either way."""
    above, below = ([each.objective for each in solved(model, **{argument: move})] for move in (step, -step))
    return np.subtract(above, below) / (2 * step)


def errors(model: Model) -> dict[str, float]:
    """The relative error that nine samples in ten stay within. A NaN counts as an infinite error."""
    results = solved(model)
    multiplier = model.multiplier or derivatives(model, "limit", LIMIT_STEP)
    sensitivity = derivatives(model, "more_risk", EPSILON_STEP).mean()  # one sample's rests on a few failures
    spread = np.std([result.objective for result in results], ddof=1)
    ratios = {
        "multiplier": np.array([result.multipliers[0].mean() for result in results]) / multiplier,
        "sensitivity": np.array([result.risks[0].sensitivity for result in results]) / sensitivity,
        "standard error": np.array([result.standard_error for result in results]) / spread,
    }
    return {
        name: np.quantile(np.fmin(np.abs(values - 1), np.inf), 0.9, method="inverted_cdf")
        for name, values in ratios.items()
    }


if __name__ == "__main__":
    names = [name for name in MODELS if any(word in name for word in sys.argv[1:] or [""])]
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame({name: errors(MODELS[name]()) for name in names}).T
    print(table.to_string(float_format="{:.1%}".format))
