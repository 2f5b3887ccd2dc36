"""The record of an exact pass over the scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.scenarios.rows import Rows

MOST_COPIES = 100  # of a scenario of mean weight, among those that stand for all


@dataclass(frozen=True, eq=False)
class Tally:
    """One chance constraint at one design."""

    worst: np.ndarray  # the largest member in each scenario, in the units asked for, with NaN as +inf
    failed: np.ndarray  # whether g itself is above zero, or NaN, in each scenario
    failures: float  # their number or weight: of joint members together, or else of the one that fails most
    member_failures: np.ndarray
    shown: np.ndarray  # values for a plot, whose share above zero is about the failure rate


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """An exact pass over scenarios at the design `x`."""

    x: np.ndarray
    objective: float
    tallies: Sequence[Tally]

    @property
    def failure_rates(self) -> np.ndarray:
        return np.array([tally.failures / len(tally.worst) for tally in self.tallies])

    def __repr__(self) -> str:
        return f"Evaluation(objective={self.objective!r}, failure_rates={self.failure_rates.tolist()})"


def evenly(rows: Rows, most: int) -> np.ndarray:
    """The positions of at most so many scenarios that stand for all. A heavy one may come several times."""
    if rows.weights is None:
        return np.arange(0, len(rows), -(-len(rows) // most))
    most = min(most, MOST_COPIES * len(rows))
    above = np.cumsum(rows.weights)
    return np.searchsorted(above, (np.arange(most) + 0.5) * above[-1] / most)
