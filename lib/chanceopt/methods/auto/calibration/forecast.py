"""A rule of thumb for the failure rates of a sample's optimum on new data. It evaluates nothing."""

import numpy as np

from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

# The coefficient in `forecast`. It was fitted to simulations.
OVERFITTING_COEFFICIENT = 1.2
# An optimum overfits if a forecast is at least NOTABLE_RATE_RATIO * epsilon.
NOTABLE_RATE_RATIO = 1.2


def forecast(run: Run, optimum: Outcome, score: Score) -> np.ndarray:
    """For each chance constraint, from the numbers of its failures and of its support scenarios.

    A single one of those only sets the quantile. Each further one is a degree of freedom, with which the
    design has avoided some failures of this sample alone. The powers are those of cube-root asymptotics.
    A flexible model may have as many as it has variables, so its forecast is only an upper bound.
    """
    tallies = score.evaluation.tallies
    failures = np.array([tally.failures for tally in tallies])
    support = np.full(len(tallies), len(score.x) if optimum.is_flexible else 0)
    support[: len(optimum.support)] = optimum.support[
        : len(tallies)
    ]  # a reduction's own constraints are last
    if run.cvars or run.form.statistic is not None:
        # Another tail is fitted too, often of the same losses. It takes one free variable, and each
        # further one may avoid failures.
        free = np.count_nonzero((run.region.lower < score.x) & (score.x < run.region.upper))
        support = np.where(failures > 0, np.maximum(support, free - 1), support)
    degrees_of_freedom = np.maximum(support - 1, 0)
    avoided = OVERFITTING_COEFFICIENT * degrees_of_freedom ** (2 / 3) * (failures + support) ** (1 / 3)
    expected_failures = failures + np.minimum(support, 1) + avoided
    return np.minimum(expected_failures / len(tallies[0].failed), 1)
