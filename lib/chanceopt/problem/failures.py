"""Which scenarios fail at a design, and by how much."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.optional import require
from chanceopt.scenarios.rows import Rows

if TYPE_CHECKING:
    from pandas import DataFrame


def failures_in_batch(
    xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of the scenarios that fail, and in each the worst member and its value."""
    values = g.borrowed_values(x, xi)
    positions = np.flatnonzero(~(values <= 0).all(axis=1))
    members = values[positions].argmax(axis=1)  # which is the first NaN, if there is one
    return positions, members, values[positions, members]


def failure_table(
    evaluator: Evaluator, names: Sequence[str], x: np.ndarray, rows: Rows, labels: Any
) -> "DataFrame":
    """In the order of the scenarios, and then of the chance constraints. `labels` is the former's index."""
    pandas = require("pandas", "plots")
    numbers: list[int] = []
    constraints: list[str] = []
    members: list[str] = []
    amounts: list[float] = []
    for name, g in zip(names, evaluator.g, strict=True):
        member_names = g.member_names
        batches = evaluator.map_batches(rows, failures_in_batch, g, lambda _: (x,))
        for place, (positions, worst_members, values) in batches:
            numbers.extend(rows.subset(place.start + positions).numbers)
            constraints += [name] * len(positions)
            members += [member_names[j] for j in worst_members]
            amounts += values.tolist()

    row_numbers = np.array(numbers, int)
    index = row_numbers if labels is None else labels[row_numbers]
    table = pandas.DataFrame({"constraint": constraints, "member": members, "amount": amounts}, index=index)
    table = table.astype({"constraint": str, "member": str, "amount": float})  # even if it is empty
    return table.iloc[np.argsort(row_numbers, kind="stable")]
