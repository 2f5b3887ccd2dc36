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
        return kernels().row_maxima(values, units.factors, units.certain)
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The worst member in each scenario, the failures of each member, and some values to plot."""
    found = g.borrowed_values(x, xi)
    largest, some = worst_of(found, units), found.take(shown, axis=0)
    if g.size == 1:
        return largest, np.zeros(1), some  # its failures are those of the whole constraint
    failures = (
        kernels().column_failures(found, largest)
        if weights is None
        else np.einsum("i,ij", weights, ~(found <= 0))
    )
    return largest, failures, worst_of(some, Units.plain(g.size))[:, None] if joint else some
