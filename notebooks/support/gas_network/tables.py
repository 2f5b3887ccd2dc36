"""What the gas notebook exports: names that are safe in a spreadsheet, and its rows of Tables 2 and 3."""

from collections.abc import Mapping, Sequence

import numpy as np

from chanceopt import Problem
from support.gas_network.parameters import Parameters
from support.shared.essay import Row


def as_text(node: str) -> str:
    """The apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{node}" if node.startswith(tuple("=+-@")) else node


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
