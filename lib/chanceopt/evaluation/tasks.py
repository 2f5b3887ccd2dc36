"""What is computed from the values on one batch. Each task may run in another process, and returns little.

NaN counts as +inf, wherever a largest value is taken.
"""

from functools import cache
from types import ModuleType

import numpy as np

from chanceopt.evaluation.functions import Check, ScenarioFunction
from chanceopt.evaluation.units import Units


@cache
def kernels() -> ModuleType:
    from chanceopt.evaluation import members

    return members


def values(xi: np.ndarray, check: Check, function: ScenarioFunction, x: np.ndarray) -> np.ndarray:
    return function.values(x, xi)


def worst_of(values: np.ndarray, units: Units) -> np.ndarray:
    """The largest member in each scenario."""
    if values.shape[1] > 1:
        return kernels().row_maxima(values, units.factors, units.deterministic)
    scaled = values[:, 0] * units.factors[0]
    return np.fmin(scaled, np.inf, out=scaled)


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members that are `wanted` or come within `reach` of binding, their values, and every ceiling."""
    found = g.borrowed_values(x, xi)
    ceilings = kernels().column_maxima(found) * factors
    members = np.flatnonzero(wanted | (ceilings >= min(ceilings.max(), 0) - reach))
    return members, kernels().columns(found, members, factors), ceilings


def tally(
    xi: np.ndarray,
    check: Check,
    g: ScenarioFunction,
    x: np.ndarray,
    units: Units,
    joint: bool,
    shown: np.ndarray,
    weights: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The worst member in each scenario, which scenarios fail, each member's failures, and values to plot.

    Only the first is in `units`. A product can overflow or underflow, so failures are counted on g itself.
    """
    found = g.borrowed_values(x, xi)
    largest = worst_of(found, units)
    some = found.take(shown, axis=0)
    if g.size == 1:  # its failures are those of the whole constraint
        return largest, ~(found[:, 0] <= 0), np.zeros(1), some
    failed = np.empty(len(found), bool)
    failures = kernels().count_failures(found, failed)
    if weights is not None:
        failures = np.einsum("i,ij", weights, ~(found <= 0))
    if joint:
        some = worst_of(some, Units.plain(g.size))[:, None]
    return largest, failed, failures, some
