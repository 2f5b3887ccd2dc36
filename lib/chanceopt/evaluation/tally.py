"""The result of an exact pass, which evaluates every scenario and counts the failures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.scenarios.rows import Rows

# A plot keeps values from at most MAX_PLOTTED_SCENARIOS scenarios, and about MAX_PLOTTED_VALUES in all.
MAX_PLOTTED_SCENARIOS = 20_000
MAX_PLOTTED_VALUES = 2**21
# With weights, a scenario of mean weight is repeated at most MAX_COPIES times among the plotted ones.
MAX_COPIES = 100


@dataclass(frozen=True, eq=False)
class Tally:
    """One chance constraint at one design."""

    worst: np.ndarray  # the largest member in each scenario, in the units asked for, with NaN as +inf
    failed: np.ndarray  # whether g itself is above zero, or NaN, in each scenario
    failures: float  # the number or weight of those scenarios; unless joint, the largest of member_failures
    member_failures: np.ndarray  # the number or weight of the scenarios in which each member fails
    shown: np.ndarray  # values for a plot, from the scenarios of `positions_to_plot`


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """An exact pass over scenarios at the design `x`."""

    x: np.ndarray
    objective: float
    tallies: Sequence[Tally]
    above_quantile: np.ndarray | None = None  # whether each scenario is, if the objective is a quantile

    @property
    def failure_rates(self) -> np.ndarray:
        return np.array([tally.failures / len(tally.worst) for tally in self.tallies])

    def __repr__(self) -> str:
        return f"Evaluation(objective={self.objective!r}, failure_rates={self.failure_rates.tolist()})"


def positions_to_plot(rows: Rows, columns: int) -> np.ndarray:
    """The positions of a systematic sample of the rows, for a plot that keeps `columns` values of each.

    With weights, the sample is evenly spaced in cumulative weight, so a heavy row may come several times.
    Likelihood ratios are ignored: a few rows carry most of their sum, and those say nothing of the failures.
    """
    count = min(MAX_PLOTTED_SCENARIOS, 1 + MAX_PLOTTED_VALUES // columns)
    if rows.weights is None or not rows.normalized:
        stride = math.ceil(len(rows) / count)
        return np.arange(0, len(rows), stride)
    count = min(count, MAX_COPIES * len(rows))
    cumulative = np.cumsum(rows.weights)
    midpoints = (np.arange(count) + 0.5) * cumulative[-1] / count
    return np.searchsorted(cumulative, midpoints)
