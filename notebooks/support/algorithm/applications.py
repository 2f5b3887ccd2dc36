"""The paper's three applications, each with the start, the step and the penalties of its own notebook."""

from functools import partial
from typing import NamedTuple

import numpy as np

from chanceopt import SGD, Problem
from chanceopt.applications import fishing, gas, separator
from support.algorithm.parameters import Parameters

NAMES = FISHING, SEPARATOR, GAS = "fishing", "separator", "gas network"
FISHING_STEPS = 100  # the coarser of the paper's two grids


class Application(NamedTuple):
    problem: Problem
    start: np.ndarray
    sgd: SGD


def build(params: Parameters, name: str, seed: int) -> Application:
    sgd = partial(SGD, params.minibatch, params.epochs)
    if name == FISHING:
        problem = fishing.problem(fishing.scenarios(params.size, FISHING_STEPS, seed))
        penalties = [10, 30, 100, 300, 1000, 3000, 10000]
        return Application(problem, fishing.start(problem), sgd(over_penalty, penalties))
    if name == SEPARATOR:
        problem = separator.problem(separator.scenarios(params.size, seed))
        return Application(problem, separator.start(problem), sgd(over_penalty, [1e3, 1e4, 1e5, 1e6]))
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(params.size, seed))
    return Application(problem, gas.start(problem), sgd(constant, [2e-4, 5e-4, 1e-3, 2e-3, 5e-3]))


def over_penalty(k: int, penalty: float) -> float:
    """In Table 3, the step times the first penalty is 0.1 for fishing and for the separator alike."""
    return 0.1 / penalty


def constant(k: int, penalty: float) -> float:
    return 1e-4
