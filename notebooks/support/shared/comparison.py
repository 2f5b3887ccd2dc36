"""A fair comparison of Auto with SGD: Auto is allowed the failure rate that SGD reached."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chanceopt import Result
from support.shared.findings import Advice, Findings, Statement
from support.shared.parameters import BaseParameters

MUCH_WORSE = 0.05  # a share of the objective


def risk_reached(result: Result) -> float:
    """The failure rate of a result as an epsilon, which must lie strictly between 0 and 1."""
    half_a_scenario = 0.5 / result.size
    return float(np.clip(result.failure_rates[0], half_a_scenario, 1 - half_a_scenario))


def compare(params: BaseParameters, tuned: Mapping[Any, Result], autos: Mapping[Any, Result]) -> Findings:
    """That Auto keeps to the risk, and advice if SGD met the risk at a much worse objective."""
    holds = all(
        auto.success and auto.failure_rates[0] <= tuned[key].failure_rates[0] for key, auto in autos.items()
    )
    statuses = ", ".join(sorted({auto.status for auto in autos.values()}))
    yield Statement("Auto converges, and fails no more often than SGD", holds, statuses)
    loss = np.max([relative_loss(tuned[key], auto) for key, auto in autos.items()])
    if loss > MUCH_WORSE:
        yield Advice(
            f"At the same failure rate, SGD's objective is up to {100 * loss:.3g}% worse than Auto's. "
            "Try more epochs, or a step ten times smaller or larger."
        )


def relative_loss(tuned: Result, auto: Result) -> float:
    """NaN if Auto's objective is zero."""
    return (tuned.objective - auto.objective) / abs(auto.objective) if auto.objective else np.nan
