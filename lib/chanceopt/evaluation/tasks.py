"""What is computed from the values on one batch. Each task may run in another process, and returns little.

A task takes the batch `xi` and the check of the time limit first. NaN counts as +inf wherever a maximum is
taken.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.evaluation.members import column_maxima, count_failures, row_maxima, scaled_columns
from chanceopt.evaluation.units import Units


class NearMembers(NamedTuple):
    """The members that are nearly active in one batch. Values are in each member's unit."""

    members: np.ndarray
    values: np.ndarray  # a row for each of those members
    maxima: np.ndarray  # over the batch, of every member of g


class BatchTally(NamedTuple):
    """One batch's part of a `Tally`."""

    worst: np.ndarray
    failed: np.ndarray
    member_failures: np.ndarray
    plotted_values: np.ndarray  # one column for a joint constraint, and otherwise one for each member


def values(xi: np.ndarray, check: Check, function: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    return function.values(x, xi)


def undefined(xi: np.ndarray, check: Check, function: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    """The position of the scenario and the member of the first NaN, as a row. Without any, no row."""
    return np.argwhere(np.isnan(function.borrowed_values(x, xi)))[:1]


def worst_of(values: np.ndarray, units: Units) -> np.ndarray:
    """The largest member in each scenario, each member in its own unit."""
    if values.shape[1] > 1:
        return row_maxima(values, units.factors, units.deterministic)
    scaled = values[:, 0] * units.factors[0]
    return np.fmin(scaled, np.inf, out=scaled)  # turns NaN into +inf


def worst(xi: np.ndarray, check: Check, g: ScenarioFunction, x: np.ndarray, units: Units) -> np.ndarray:
    return worst_of(g.borrowed_values(x, xi), units)


def near_members(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    factors: np.ndarray,
    wanted: np.ndarray,
    reach: float,
) -> NearMembers:
    """The members that are `wanted`, or come within `reach` of zero, or of the largest if all are below."""
    g_values = g.borrowed_values(x, xi)
    maxima = column_maxima(g_values) * factors
    threshold = min(maxima.max(), 0) - reach
    members = np.flatnonzero(wanted | (maxima >= threshold))
    return NearMembers(members, scaled_columns(g_values, members, factors, maxima), maxima)


def tally(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    units: Units,
    joint: bool,
    plotted: np.ndarray,
    weights: np.ndarray | None,
) -> BatchTally:
    """Count the failures in a batch, and take the values at the positions `plotted`.

    Only `worst` is in `units`. A product can overflow or underflow, so failures are counted on g itself.
    """
    g_values = g.borrowed_values(x, xi)
    largest = worst_of(g_values, units)
    plotted_values = g_values.take(plotted, axis=0)
    if g.size == 1:  # the member's failures are those of the constraint, which the caller counts
        failed = ~(g_values[:, 0] <= 0)
        return BatchTally(largest, failed, np.zeros(1), plotted_values)
    failed, member_failures = count_failures(g_values)
    if weights is not None:
        member_failures = np.einsum("i,ij", weights, ~(g_values <= 0))
    if joint:
        plotted_values = worst_of(plotted_values, Units.plain(g.size))[:, None]
    return BatchTally(largest, failed, member_failures, plotted_values)
