"""Steps of the outside check by linear programmes, in the variables d = (y - x) / lengths:

minimise    eta
subject to  cut(d) <= eta for each linearisation of the objective,
            the model's rows, linearised at x, the linear constraints, and a box.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.noise import random_move
from chanceopt.solving.checking.model import LocalModel
from chanceopt.solving.checking.terms import zero_if_not_finite
from chanceopt.solving.highs import OPTIMAL, normalised_rows, solve_milp

# The objective has a kink if its gradient changes by KINK of its norm within this share of the lengths.
NEAR = 1e-4
KINK = 0.1
# Cutting planes take too many steps beyond this number of variables.
MAX_VARIABLES = 100
# They stay within this box, in lengths,
CUTTING_RADIUS = 0.1
# and take at most min(STEPS_PER_VARIABLE * n, MAX_STEPS) linear programmes.
STEPS_PER_VARIABLE = 10
MAX_STEPS = 200
# A step that gains nothing also leaves a cut at this share of its length.
NEARER = 0.01
# They end once a design gains this share of the most that they still allow.
ENOUGH = 0.5


class Cut(NamedTuple):
    """value + gradient @ (y - x), for the objective."""

    value: float
    gradient: np.ndarray


def linear_step(
    model: LocalModel, radius: float, shifts: np.ndarray, cuts: Sequence[Cut] = ()
) -> np.ndarray | None:
    """In a box of `radius` lengths, with `shifts` added to the model's rows. The default cut is that at x.

    A variable goes only that share of the way to a bound, where a function may be steep.
    """
    region = model.region
    x = model.x
    lengths = model.lengths
    down = radius * np.minimum(lengths, x - region.lower)
    up = radius * np.minimum(lengths, region.upper - x)
    # Whole numbers move by whole steps, and only if no continuous variable would have to follow them.
    for moves in (down, up):
        moves[region.integer] = np.ceil(moves[region.integer]) if region.integer.all() else 0

    linear = region.linear_rows
    count = linear.shape[0]
    at_x = linear @ x
    low = np.append(np.minimum(region.low[:count] - at_x, 0), model.low - model.at_x - shifts)
    high = np.append(np.maximum(region.high[:count] - at_x, 0), model.high - model.at_x - shifts)
    to_d = sparse.diags_array(lengths, shape=(len(x), len(x) + 1))
    matrix = sparse.vstack([linear, model.jacobian_at_x], format="csr") @ to_d

    objective = model.objective.at_x[0]
    cuts = cuts or [Cut(objective, model.gradient)]
    slopes = np.array([cut.gradient for cut in cuts]) * lengths
    room = objective - np.array([cut.value for cut in cuts])
    steepness = np.abs(slopes).max(axis=1)
    unit = steepness.min(where=steepness > 0, initial=np.inf)  # of eta
    if not (unit < np.inf and np.isfinite(room).all()):
        return None
    with_eta = sparse.csr_array(np.column_stack([slopes, np.full(len(slopes), -unit)]))
    epigraph = normalised_rows(with_eta, np.full(len(room), -np.inf), room)
    found = solve_milp(
        np.append(np.zeros(len(x)), 1),
        integrality=0,
        bounds=(np.append(-down / lengths, -np.inf), np.append(up / lengths, np.inf)),
        constraints=[normalised_rows(matrix, low, high), epigraph],
        options={},
    )
    if found.status != OPTIMAL:
        return None
    move = found.x[:-1] * lengths
    return region.project(x + np.where(region.integer, np.trunc(move.round(6)), move))


class CuttingPlanes:
    """Kelley's method, for an objective with kinks at x. No single linearisation then shows a way down."""

    def __init__(self, model: LocalModel, least_gain: float) -> None:
        self.model = model
        self.least_gain = least_gain
        self.cuts: list[Cut] = []
        self.steps_left = min(STEPS_PER_VARIABLE * len(model.x), MAX_STEPS)

    def __call__(self, shifts: np.ndarray) -> np.ndarray | None:
        model = self.model
        x = model.x
        if len(x) > MAX_VARIABLES or model.region.integer.any() or not (self.cuts or self.has_kink()):
            return None
        at_x = model.objective.at_x[0]
        best = None
        best_gain = self.least_gain
        while self.steps_left > 0:
            self.steps_left -= 1
            y = linear_step(model, CUTTING_RADIUS, shifts, self.cuts)
            if y is None:
                break
            allowed_gain = at_x - max(cut.value + cut.gradient @ (y - x) for cut in self.cuts)
            value = model.objective.values(y)[0]
            self.add_cut(y)
            if not value < at_x:  # a cut from deep inside a stiff penalty says little of where that begins
                self.add_cut(x + NEARER * (y - x))
            if at_x - value > best_gain:
                best = y
                best_gain = at_x - value
            if not (np.isfinite(value) and best_gain < (1 if best is None else ENOUGH) * allowed_gain):
                break
        return best

    def has_kink(self) -> bool:
        """At a smooth minimum the gradient changes by its norm too, but that is too small to hide a gain."""
        model = self.model
        self.add_cut(model.x, side=1)
        self.add_cut(model.x, side=-1)
        one, other = (cut.gradient * model.lengths for cut in self.cuts)
        jump = np.abs(one - other).sum()
        return bool(jump > max(KINK * np.abs(one + other).sum() / 2, self.least_gain / CUTTING_RADIUS))

    def add_cut(self, y: np.ndarray, side: int = 1) -> None:
        """A little to one side of y, which often lies on a kink. Finite differences there give no tangent."""
        model = self.model
        move = NEAR * model.lengths * random_move(len(y), seed=len(self.cuts) // 2)
        near = model.region.clip(y + side * move)
        gradient = zero_if_not_finite(model.objective.jacobian(near)[0])
        self.cuts.append(Cut(model.objective.values(near)[0] + gradient @ (model.x - near), gradient))
