"""The design node by node, Tables 6 and 7, the comparison with Auto, and the gas rows of Tables 2 and 3."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from support.gas_network.grid import SETTINGS, Runs, longest, outcomes
from support.gas_network.parameters import Parameters
from support.shared.essay import Row
from support.shared.table import Table, formatted
from support.shared.wording import counted

GRID_NOTE = (
    "Stand-in network, not the paper's. From the node quantiles, at which each node alone fails a share ε, "
    "the penalty grows slowly. From the lower bounds, it begins at the paper's value and grows tenfold."
)


def bounds(params: Parameters, problem: Problem, result: Result) -> Table:
    """The bounds are rounded up, so that the written design is as safe as the computed one."""
    upper = np.maximum(np.ceil(result.x * 1e6) / 1e6, result.x)
    too_low = problem.constraints[0].g(upper, np.asarray(problem.scenarios)) > 0
    cells = pd.DataFrame(
        {
            "node": result.variables,
            "lower bound": problem.bounds[0],
            "upper bound": upper,
            "failure rate": too_low.mean(axis=0).round(5),
        }
    )
    caption = (
        f"{params.label}: pressure bounds with sum {upper.sum():.3f} and failure rate "
        f"{too_low.any(axis=1).mean():.4f}. {result.message}"
    )
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    names = ["'" + node if node.startswith(tuple("=+-@")) else node for node in result.variables]
    name = "gas_bounds" if params.stand_in else "own_bounds"
    return Table(name, caption, cells.assign(node=names), formatted(cells, {}))


def by_minibatch(name: str, caption: str, runs: Runs, column: str, style: str) -> Table:
    grid = outcomes(runs).pivot(index=["start", "epochs"], columns="minibatch", values=column)
    grid = grid.loc[list(SETTINGS)].add_prefix("minibatch ").rename_axis(columns=None)
    return Table.of(name, f"{caption} {GRID_NOTE}", grid.reset_index(), dict.fromkeys(grid, style))


def table6(runs: Runs) -> Table:
    caption = "Table 6. The sum of the upper pressure bounds."
    return by_minibatch("table6_gas_objective", caption, runs, "objective", ".2f")


def table7(runs: Runs) -> Table:
    caption = "Table 7. The failure rate on the scenarios."
    return by_minibatch("table7_gas_failure", caption, runs, "failure", ".3f")


def against_auto(params: Parameters, runs: Runs, matched: Result, auto: Result) -> Table:
    _, epochs, minibatch = cell = longest(params)
    contest = {
        f"SGD, minibatch {minibatch}, {counted(epochs, 'epoch')}": runs[cell],
        "Auto, at SGD's failure rate": matched,
        f"Auto, at epsilon = {params.epsilon:g}": auto,
    }
    cells = pd.DataFrame(
        {
            "method": method,
            "objective": result.objective,
            "failure rate": result.failure_rates[0],
            "epochs": result.epochs,
            "time (s)": result.timings["total"],
        }
        for method, result in contest.items()
    )
    formats = {"objective": ".2f", "failure rate": ".5f", "epochs": ".1f", "time (s)": ".2f"}
    return Table.of("auto_gas", "Stand-in gas network: Auto beside the longest run of SGD.", cells, formats)


def problem_rows(problem: Problem) -> list[Row]:
    size, nodes = np.shape(problem.scenarios)
    row = {
        "application": "Gas network (stand-in)",
        "n": nodes,
        "S": size,
        "dim ξ": nodes - 1,  # the entry has no demand
        "chance constraint": "joint",
        "constraints": "box",
        "speciality": "nonsmooth",
    }
    return [row]


def parameter_rows(params: Parameters, schedules: Mapping[str, Sequence[float]]) -> list[Row]:
    paper = {
        "application": "Gas network",
        "source": "paper",
        "ε": 0.15,
        "minibatch": [100, 250, 500, 1000, 2000],
        "epochs": [2, 5, 10, 20, 40],
        "step α": 1e-4,
        "step rule": "not given",
        "penalties λ": 1e-3,
    }
    ours = [
        {
            "application": "Gas network (stand-in)",
            "source": f"ours, from the {start}",
            "ε": params.epsilon,
            "minibatch": params.minibatches,
            "epochs": params.epochs,
            "step α": params.step,
            "step rule": "constant",
            "penalties λ": penalties,
        }
        for start, penalties in schedules.items()
    ]
    return [paper, *ours]
