"""Proposals by linear programmes, in the variables d = (y - x) / lengths:

minimise    eta
subject to  cut(d) <= eta for each linearisation of the objective,
            the model's rows, linearised at x, and a box.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.noise import random_move
from chanceopt.local.model import LocalModel
from chanceopt.solving.checking.trial import Correction
from chanceopt.solving.highs import OPTIMAL, normalised_rows, solve_milp

# The boxes begin at this radius, in the variables' lengths, and shrink by this factor.
FIRST_RADIUS = 0.5
SHRINKING = 4

# The objective has a kink if its gradient changes by KINK of its norm within this share of the lengths.
NEAR = 1e-4
KINK = 0.1
# Cutting planes take too many steps beyond this number of variables.
MAX_VARIABLES = 100
# They stay within the first box, and take at most min(STEPS_PER_VARIABLE * n, MAX_STEPS) linear programmes.
STEPS_PER_VARIABLE = 10
MAX_STEPS = 200
# They end once a design gains this share of the most that they still allow.
ENOUGH = 0.5


class Cut(NamedTuple):
    """change + gradient @ (y - x), for the change of the objective."""

    change: float
    gradient: np.ndarray


def radii(model: LocalModel, least_gain: float) -> Iterator[float]:
    """Those of the boxes that would hold this gain, if no constraint stood in the way."""
    gain_per_radius = np.abs(model.gradient_at_x) @ model.lengths
    radius = FIRST_RADIUS
    while radius * gain_per_radius > least_gain:
        yield radius
        radius /= SHRINKING


def linear_step(
    model: LocalModel, radius: float, correction: Correction, cuts: Sequence[Cut] = ()
) -> np.ndarray | None:
    """In a box of `radius` lengths. The default cut is that at x.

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

    to_d = sparse.diags_array(lengths, shape=(len(x), len(x) + 1))
    matrix = (model.jacobian_at_x + correction.jacobian) @ to_d
    values = model.values_at_x + correction.shifts
    moves = abs(matrix).sum(axis=1) > 0
    rows = normalised_rows(matrix[moves], (model.low - values)[moves], (model.high - values)[moves])

    cuts = cuts or [Cut(0, model.gradient_at_x)]
    gradients = np.array([cut.gradient for cut in cuts]) * lengths
    changes = np.array([cut.change for cut in cuts])
    norms = np.abs(gradients).max(axis=1)
    unit = norms.min(where=norms > 0, initial=np.inf)  # of eta
    if not (unit < np.inf and np.isfinite(changes).all()):
        return None
    with_eta = sparse.csr_array(np.column_stack([gradients, np.full(len(cuts), -unit)]))
    epigraph = normalised_rows(with_eta, np.full(len(cuts), -np.inf), -changes)
    found = solve_milp(
        np.append(np.zeros(len(x)), 1),
        integrality=0,
        bounds=(np.append(-down / lengths, -np.inf), np.append(up / lengths, np.inf)),
        constraints=[rows, epigraph],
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
        self.cuts: list[Cut] = []
        self.least_gain = least_gain
        self.steps_left = min(STEPS_PER_VARIABLE * len(model.x), MAX_STEPS)

    def __call__(self, correction: Correction) -> np.ndarray | None:
        model = self.model
        x = model.x
        if len(x) > MAX_VARIABLES or model.region.integer.any() or not (self.cuts or self.has_kink()):
            return None
        best = None
        best_gain = self.least_gain
        while self.steps_left > 0:
            self.steps_left -= 1
            y = linear_step(model, FIRST_RADIUS, correction, self.cuts)
            if y is None:
                break
            allowed_gain = -max(cut.change + cut.gradient @ (y - x) for cut in self.cuts)
            gain = model.gain(y)
            self.add_cut(y)
            if gain > best_gain:
                best = y
                best_gain = gain
            if not (np.isfinite(gain) and best_gain < (1 if best is None else ENOUGH) * allowed_gain):
                break
        return best

    def has_kink(self) -> bool:
        """At a smooth minimum the gradient changes by its norm too, but that is too small to hide a gain."""
        self.add_cut(self.model.x, side=1)
        self.add_cut(self.model.x, side=-1)
        one, other = (cut.gradient * self.model.lengths for cut in self.cuts)
        jump = np.abs(one - other).sum()
        return bool(jump > max(KINK * np.abs(one + other).sum() / 2, self.least_gain / FIRST_RADIUS))

    def add_cut(self, y: np.ndarray, side: int = 1) -> None:
        """A little to one side of y, which often lies on a kink. Finite differences there give no tangent."""
        model = self.model
        move = NEAR * model.lengths * random_move(len(y), seed=len(self.cuts) // 2)
        y = model.region.clip(y + side * move)
        gradient = model.gradient(y)
        self.cuts.append(Cut(-model.gain(y) - gradient @ (y - model.x), gradient))
