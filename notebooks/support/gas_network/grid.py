"""The grid of Tables 6 and 7: SGD for every minibatch and number of epochs, from two starts."""

from collections.abc import Callable
from itertools import product
from typing import Any

import pandas as pd

from chanceopt import Problem, Result
from support.gas_network import shortcut
from support.gas_network.parameters import Parameters
from support.shared.runs import in_parallel, updates

Cell = tuple[str, int, int]  # the start, the epochs and the minibatch
Runs = dict[Cell, Result]

# The two settings of the start and the penalties, named after the start.
FROM_QUANTILES = "node quantiles"
FROM_BOUNDS = "lower bounds"
SETTINGS = (FROM_QUANTILES, FROM_BOUNDS)


def longest(params: Parameters) -> Cell:
    """The cell with the most updates, from the nodes' quantiles."""
    return FROM_QUANTILES, params.epochs[-1], params.minibatches[0]


def run(params: Parameters, problem: Problem, sgd: Callable[..., Result]) -> Runs:
    """The longest run is timed, alone and on the problem as it stands. The others share the cores."""
    parts = shortcut.needs_of(problem), problem.objective, params.epsilon, problem.bounds[0]

    def untimed(*cell: Any) -> Result:
        return sgd(shortcut.problem(*parts), *cell, progress=False)

    timed = longest(params)
    others = [(name, e, b) for e, b, name in product(params.epochs[::-1], params.minibatches, SETTINGS)]
    others.remove(timed)
    return {timed: sgd(problem, *timed)} | in_parallel(untimed, others, params.workers, title="grid")


def outcomes(runs: Runs) -> pd.DataFrame:
    """A row for each cell."""
    return pd.DataFrame(
        {
            "start": name,
            "epochs": epochs,
            "minibatch": minibatch,
            "updates": updates(result.size, minibatch, epochs),
            "objective": result.objective,
            "failure": result.failure_rates[0],
        }
        for (name, epochs, minibatch), result in sorted(runs.items())
    )


def started_from(cells: pd.DataFrame, start: str) -> pd.DataFrame:
    return cells[cells.start == start]
