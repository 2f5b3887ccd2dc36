"""The design node by node, Tables 6 and 7, the comparison with Auto, and the gas rows of Tables 2 and 3."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from support.gas_network.grid import SETTINGS, Runs, longest, outcomes
from support.gas_network.parameters import Parameters
from support.shared.essay import Row, Table
from support.shared.wording import counted, listed, number

GRID_NOTE = (
    "Stand-in network, not the paper's. Ours: started from each node's own quantile, with slowly growing "
    "penalties. Cold: started from the lower bounds, with the paper's first penalty, growing tenfold."
)


def bounds(params: Parameters, problem: Problem, result: Result) -> Table:
    """The bounds are rounded up, so that the written design is as safe as the computed one."""
    upper = np.maximum(np.ceil(result.x * 1e6) / 1e6, result.x)
    too_low = problem.constraints[0].g(upper, np.asarray(problem.scenarios)) > 0
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    names = ["'" + node if node.startswith(tuple("=+-@")) else node for node in result.variables]
    cells = pd.DataFrame(
        {
            "node": names,
            "lower bound": problem.bounds[0],
            "upper bound": upper,
            "failure rate": too_low.mean(axis=0).round(5),
        }
    )
    caption = (
        f"{params.label}: pressure bounds with sum {upper.sum():.3f} and failure rate "
        f"{too_low.any(axis=1).mean():.4f}. {result.message}"
    )
    return Table("gas_bounds" if params.stand_in else "own_bounds", cells, caption)


def by_minibatch(runs: Runs, column: str, style: str) -> pd.DataFrame:
    table = outcomes(runs).pivot(index=["settings", "epochs"], columns="minibatch", values=column)
    text = table.loc[list(SETTINGS)].map(number, style=style)
    return text.add_prefix("minibatch ").rename_axis(columns=None).reset_index()


def table6(runs: Runs) -> Table:
    caption = f"Table 6. The sum of the upper pressure bounds. {GRID_NOTE}"
    return Table("table6_gas_objective", by_minibatch(runs, "objective", ".2f"), caption)


def table7(runs: Runs) -> Table:
    caption = f"Table 7. The failure rate on the scenarios. {GRID_NOTE}"
    return Table("table7_gas_failure", by_minibatch(runs, "failure", ".3f"), caption)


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
            "objective": number(result.objective, ".2f"),
            "failure rate": f"{result.failure_rates[0]:.5f}",
            "passes": f"{result.epochs:.1f}",
            "seconds": f"{result.timings['total']:.2f}",
        }
        for method, result in contest.items()
    )
    return Table("auto_gas", cells, "Stand-in gas network: Auto beside the longest run of SGD.")


def problem_rows(problem: Problem) -> list[Row]:
    size, nodes = np.shape(problem.scenarios)
    row = {
        "application": "Gas network (stand-in)",
        "n": nodes,
        "S": size,
        "dim_xi": f"{nodes} (the entry's is 0)",
        "kind": "joint",
        "constraints": "box",
        "speciality": "nonsmooth",
    }
    return [row]


def parameter_rows(params: Parameters, penalties: Mapping[str, Sequence[float]]) -> list[Row]:
    paper = {
        "application": "Gas network",
        "source": "paper",
        "epsilon": 0.15,
        "minibatch": "100/250/500/1000/2000",
        "epochs": "2/5/10/20/40",
        "step": "0.0001",
        "penalties": "0.001, ...",
    }
    ours = {
        "application": "Gas network (stand-in)",
        "source": "ours",
        "epsilon": params.epsilon,
        "minibatch": listed(params.minibatches),
        "epochs": listed(params.epochs),
        "step": f"{params.step:g}",
        "penalties": "; ".join(f"{name}: {listed(values, ', ')}" for name, values in penalties.items()),
    }
    return [paper, ours]
