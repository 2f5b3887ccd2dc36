"""Finds the bounds towards which a function rises ever more steeply, as 1 / x, -log x and -sqrt x do at zero.

A linearisation holds there only over a part of the distance to the bound. A step that reached it would leave
a gradient so large that the SQP could not find its way back. So that distance is such a variable's scale,
and a descent may use up only a part of it, as in an interior-point method. The next one goes on from there.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.problem.region import Region
from chanceopt.solving.run import Run

# The number of scenarios in which the functions are tried.
SCENARIOS = 2
# The secants from a bound span these shares of the way to x.
SPANS = np.array([1, 0.5, 1e-3])
# A function that falls all the way is steep if the last secant is steeper than the first by this factor. That
# holds for -x**p with p < 0.83, and for no parabola.
STEEPENING = 3.2
# It falls only by more than this share of its value, which is far above rounding.
LEAST_FALL = 1e-9
# A descent leaves at least this share of the distance to a steep bound,
REMAINING_SHARE = 0.1
# and multiplies it by at most this. Beyond these limits its scales would no longer suit.
MAX_GROWTH = 30


class SteepBounds(NamedTuple):
    """Marks the variables that have one."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def either(self) -> np.ndarray:
        return self.lower | self.upper

    def distances(self, region: Region, x: np.ndarray) -> np.ndarray:
        """To the nearest, and inf for a variable without one."""
        below = np.where(self.lower, x - region.lower, np.inf)
        above = np.where(self.upper, region.upper - x, np.inf)
        return np.minimum(below, above)

    def narrowed(self, region: Region, x: np.ndarray) -> Region:
        """The region for a descent from x."""
        if not self.either.any():
            return region
        furthest = (MAX_GROWTH - 1) * self.distances(region, x)
        down = np.where(self.lower, (1 - REMAINING_SHARE) * (x - region.lower), np.inf)
        up = np.where(self.upper, (1 - REMAINING_SHARE) * (region.upper - x), np.inf)
        lower = np.maximum(region.lower, x - np.minimum(down, furthest))
        upper = np.minimum(region.upper, x + np.minimum(up, furthest))
        return region.within(lower, upper)


def steep_bounds(run: Run, x: np.ndarray, xi: np.ndarray) -> SteepBounds:
    """Of the bounds from which x is away, on a few scenarios."""
    region = run.region
    return SteepBounds(are_steep(run, x, xi, region.lower), are_steep(run, x, xi, region.upper))


def are_steep(run: Run, x: np.ndarray, xi: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Three groups are tried first, so that most problems take a few calls however large they are.

    All variables at once would miss a geometric mean, which is linear along that line. A half would miss a
    smooth minimum, which is about linear along it too.
    """
    xi = xi[:SCENARIOS]
    candidates = np.flatnonzero(np.isfinite(bounds) & (bounds != x))
    steep = np.zeros(len(x), bool)
    groups = [group for group in (candidates[::2], candidates[1::2], candidates[:1]) if len(group)]
    if any(steepens(run, x, xi, bounds, group) for group in groups):
        steep[candidates] = [steepens(run, x, xi, bounds, i) for i in candidates[:, None]]
    return steep


def steepens(run: Run, x: np.ndarray, xi: np.ndarray, bounds: np.ndarray, variables: np.ndarray) -> bool:
    """Whether some function rises ever more steeply as these variables approach their bounds."""

    def values_at(share: float) -> np.ndarray:
        y = x.copy()
        y[variables] = bounds[variables] + share * (x[variables] - bounds[variables])
        return np.concatenate(function_values(run, run.region.clip(y), xi))

    at_bound = values_at(0)
    inside = np.array([values_at(span) for span in SPANS])
    slopes = (at_bound - inside) / SPANS[:, None]
    falls = (np.diff(inside, axis=0) > LEAST_FALL * np.abs(inside[0])).all(axis=0)
    is_steep = (slopes[-1] > STEEPENING * slopes[0]) & (slopes[0] > 0)
    has_pole = ~(at_bound < np.inf)
    return bool((falls & (is_steep | has_pole)).any())


def function_values(run: Run, x: np.ndarray, xi: np.ndarray) -> list[np.ndarray]:
    """A vector for the objective and for each constraint that may be nonlinear, in which less is better."""
    evaluator = run.evaluator
    region = run.region
    values = []
    for function in (evaluator.f, *run.risk_functions, *run.means):
        if isinstance(function, ScenarioFunction):
            values.append(evaluator.direct(function, x, xi).ravel())
        else:
            values.append(function.values(x))
    first_row = region.linear_rows.shape[0]
    for function in region.nonlinear[: len(region.nonlinear) - len(run.means)]:
        rows = slice(first_row, first_row + function.size)
        at_x = function.values(x)
        values.append(np.append(at_x[region.high[rows] < np.inf], -at_x[region.low[rows] > -np.inf]))
        first_row = rows.stop
    return values
