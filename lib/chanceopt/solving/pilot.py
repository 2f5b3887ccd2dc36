"""The small sample on which a function's variance, noise and response to the variables are measured."""

import math

import numpy as np

from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import Noise, measure_noise
from chanceopt.solving.run import Run

SAMPLE = 256  # scenarios, which give a standard deviation to within 1 / sqrt(2 * 256), or 4%
PROBED = 8  # of those, in which a function is evaluated at many designs


def probed(xi: np.ndarray) -> np.ndarray:
    stride = math.ceil(len(xi) / PROBED)
    return np.ascontiguousarray(xi[::stride])


def noise_of(
    run: Run, function: PlainFunction | ScenarioFunction, x: np.ndarray, xi: np.ndarray, scale: np.ndarray
) -> Noise:
    """A g is taken in each of a few scenarios, and an expectation as its mean over them all."""

    def values(y: np.ndarray) -> np.ndarray:
        if isinstance(function, PlainFunction):
            run.budget.check()
            return function.values(y)[None]
        if function.is_chance:
            return run.evaluator.direct(function, y, probed(xi))
        return run.evaluator.direct(function, y, xi).mean(axis=0, keepdims=True)

    moves = run.region.differences(scale, function.precision)
    return measure_noise(values, x, moves)
