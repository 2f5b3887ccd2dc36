"""The solver's own test for a given gradient that is grossly wrong.

It must cost little, so each gradient is first tried along one short random step. Only one that mispredicts
the change along that step is compared with finite differences, entry by entry. Of many variables, bisection
first picks a few that account for the error.
"""

from functools import cache, partial

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.scaling.gradient_comparison import GivenGradient, Mismatch, given_gradients, worst_mismatch
from chanceopt.scaling.scales import Scales
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run

# The test uses about this number of scenarios, most of them from the tail, which is what shapes the design.
SCENARIOS = 12
# It is made about OFFSET scales from the solution in each variable, away from any kink there.
OFFSET = 1e-3
# The random step is about STEP scales in each variable.
STEP = 1e-4
# A gradient is suspect if its relative error along the step exceeds this, in two scenarios if it has them.
SUSPECT_TOLERANCE = 0.04
# A suspect gradient is wrong if its relative error in some entry exceeds this.
GROSS_TOLERANCE = 0.05
# The most variables in which finite differences are taken.
MAX_COMPARED = 100


def gross_mismatch(run: Run, x: np.ndarray, scales: Scales) -> Mismatch | None:
    """The worst entry of the first gradient that is far off near x, if there is one."""
    region = run.region
    # A wrong entry may hold a variable at its bound. The step must then point inwards, and cannot go by the
    # variable's measured scale, which shrinks while it rests at zero.
    at_bound = (x == region.lower) | (x == region.upper)
    moves = region.differences(np.where(at_bound, region.differences().scale, scales.variables))
    start = region.clip(x + OFFSET * inward_direction(moves, x, seed=0))
    end = region.clip(start + STEP * inward_direction(moves, start, seed=1))
    # Midway, curvature cancels. It would outweigh the gradient of an f that is nearly stationary.
    middle = 0.5 * (start + end)
    for given in given_gradients(
        run, middle, cache(partial(tail_heavy_rows, run, x)), scales, include_unused=False
    ):
        if is_suspect(given, start, end):
            suspects = suspect_variables(given, start, end)
            mismatch = worst_mismatch(given, region, middle, GROSS_TOLERANCE, suspects)
            if mismatch is not None:
                return mismatch
    return None


def tail_heavy_rows(run: Run, x: np.ndarray, function: ScenarioFunction) -> Rows:
    """Those of a pilot sample whose ranks, from the worst, grow geometrically."""
    pilot = run.goal.rows.sample(SAMPLE, np.random.default_rng(0))
    worst_first = np.argsort(-run.evaluator.losses(x, pilot, function))
    ranks = np.geomspace(1, len(pilot), SCENARIOS).round().astype(int) - 1
    return pilot.subset(np.unique(worst_first[ranks]))


def suspect_variables(given: GivenGradient, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Marks at most MAX_COMPARED. Bisection keeps the half of the step that the gradient predicts worse."""
    middle = 0.5 * (start + end)
    indices = np.arange(len(start))

    def error_in(half: np.ndarray) -> float:
        moves = np.isin(indices, half)
        before = np.where(moves, start, middle)
        after = np.where(moves, end, middle)
        change = given.values(after) - given.values(before)
        return float(np.nansum(np.abs(given.gradient @ (after - before) - change)))

    suspects = indices
    while len(suspects) > MAX_COMPARED:
        suspects = max(np.array_split(suspects, 2), key=error_in)
    return np.isin(indices, suspects)


def is_suspect(given: GivenGradient, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether the gradient mispredicts the change from start to end, for some member."""
    gradient = given.gradient
    step = end - start
    change = given.values(end) - given.values(start)
    # The terms of gradient @ step may cancel, so the error is measured against their norm.
    norm_of_terms = np.sqrt((gradient * gradient) @ step**2)
    mispredicted = np.abs(gradient @ step - change) > SUSPECT_TOLERANCE * norm_of_terms
    if mispredicted.sum(axis=0).max() >= min(2, len(mispredicted)):
        return True
    # A vjp may be right for each scenario alone, and wrong for the batch, which is its last row.
    is_vjp = given.expand_row is not None
    return is_vjp and bool(mispredicted[-1].all())
