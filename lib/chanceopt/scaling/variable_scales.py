"""The scale of each variable: a move that changes some member of a g by about its size.

The objective and the deterministic constraints have a say too. The scale of a variable that hardly affects g
is shortened until its effect on them is in proportion. A variable that affects no g gets the scale at which
it affects them as much as the other variables do. The weights of a network are the exception: they all get
one scale (derivative_norms.py), and so does any other variable whose own is within SAME_UNIT_FACTOR of it.

Until the last step, NaN marks a variable that has no scale yet.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from chanceopt.evaluation.derivatives import summed_gradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.scaling.derivative_norms import (
    HUTCHINSON_SAMPLES,
    SAME_UNIT_FACTOR,
    common_scale,
    derivative_norms,
    is_near_median,
)
from chanceopt.scaling.probes import (
    EFFECT_TOLERANCE,
    Effect,
    combined_effect,
    effect_on,
    has_any_effect,
    scales_by_probing,
    scales_by_probing_groups,
)
from chanceopt.solving.pilot import probed
from chanceopt.solving.run import Run

# With more variables than this, a given derivative is cheaper than a probe of each.
MANY_VARIABLES = 20
# scale >= MIN_RELATIVE_SCALE * |x|, as a smaller one would leave a step few digits.
MIN_RELATIVE_SCALE = 1e-7
# A move of one scale may change f, or a deterministic constraint, by MAX_RELATIVE_CHANGE times its size.
MAX_RELATIVE_CHANGE = 10


def variable_scales(
    run: Run,
    x: np.ndarray,
    pilot: np.ndarray,
    sizes: Sequence[np.ndarray],
    moves: Differences,
    was_network: bool,
) -> tuple[np.ndarray, bool]:
    """The scales at x, on a few of the scenarios in `pilot`, and whether they are those of a network.

    `sizes` has an array for each g, and a member whose size is infinite is ignored. `moves.scale` has the
    first guesses, which stay for the variables that affect nothing.
    """
    region = run.region
    free = region.lower < region.upper
    xi = probed(pilot)
    functions = run.risk_functions
    derivatives = None
    common = np.full(len(x), np.nan)
    if functions and len(x) > MANY_VARIABLES and all(g.differentiable for g in functions):
        derivatives = derivative_norms(run, x, [xi] * HUTCHINSON_SAMPLES, sizes, moves)
        common = common_scale(run, x, pilot, sizes, moves, was_network)
    has_common = common > 0
    scale = np.full(len(x), np.nan)
    if functions:
        effect = effect_on_members(run, x, xi, sizes)
        own = scales_of_unit_effect(effect, derivatives, x, moves, free & ~has_common)
        scale = np.where(has_common, common, own)

    others = ObjectiveAndConstraints(run, x, xi, moves)
    scale = others.shortened(scale)
    missing = free & np.isnan(scale)
    if missing.any():
        scale[missing] = others.matching_scales(scale, missing)

    scale = np.where(scale > 0, scale, moves.scale)
    scale = np.maximum(scale, MIN_RELATIVE_SCALE * np.abs(x))
    if region.projection is None and not has_common.any():
        return scale, False
    # A projection is Euclidean, so it too needs equal scales for variables that are in one unit.
    return snapped_to_median(scale, SAME_UNIT_FACTOR), bool(has_common.any())


def effect_on_members(run: Run, x: np.ndarray, xi: np.ndarray, sizes: Sequence[np.ndarray]) -> Effect:
    def all_members(y: np.ndarray) -> np.ndarray:
        return np.concatenate([run.evaluator.direct(g, y, xi) for g in run.risk_functions], axis=1)

    return effect_on(all_members, x, np.concatenate(sizes))


def scales_of_unit_effect(
    effect: Effect, derivatives: np.ndarray | None, x: np.ndarray, moves: Differences, chosen: np.ndarray
) -> np.ndarray:
    """For the chosen variables, moves whose effect is about one; NaN where there is no effect.

    `derivatives` has the derivative of the effect in each variable, if gradients are given. The move is one
    over that if the function is about linear, and is otherwise found by probes.
    """
    scale = np.full(len(x), np.nan)
    to_probe = chosen
    if derivatives is not None:
        has_derivative = chosen & (derivatives > 0) & (derivatives < np.inf)
        if has_derivative.any():
            linear_scale = snapped_to_median(1 / derivatives[has_derivative], EFFECT_TOLERANCE)
            widths = moves.upper - moves.lower
            scale[has_derivative] = np.minimum(linear_scale, widths[has_derivative])
            # If the function is about linear over such moves, their effects at most add up.
            max_linear_effect = EFFECT_TOLERANCE * np.count_nonzero(has_derivative)
            if combined_effect(effect, x, moves, np.nan_to_num(scale)) <= max_linear_effect:
                to_probe = chosen & ~has_derivative

    are_many = np.count_nonzero(to_probe) > MANY_VARIABLES
    if are_many and not has_any_effect(effect, x, moves, to_probe):
        return scale
    if are_many and derivatives is not None:
        scale[to_probe] = scales_by_probing_groups(effect, x, moves, scale, to_probe)
    else:
        scale[to_probe] = scales_by_probing(effect, x, moves, to_probe)
    return scale


def snapped_to_median(scale: np.ndarray, factor: float) -> np.ndarray:
    """With the median in place of the scales within a `factor` of it."""
    return np.where(is_near_median(scale, factor), np.nanmedian(scale), scale)


class ObjectiveAndConstraints:
    """f and the deterministic constraints near x, as one function with a row for each."""

    def __init__(self, run: Run, x: np.ndarray, xi: np.ndarray, moves: Differences) -> None:
        self.f = run.evaluator.f
        self.region = run.region
        self.check_budget = run.budget.check
        self.x = x
        self.xi = xi
        self.moves = moves
        self.at_x = self.values(x)
        differentiable = all(function.differentiable for function in (self.f, *self.region.nonlinear))
        self.uses_gradients = differentiable and len(x) > MANY_VARIABLES

    def values(self, y: np.ndarray) -> np.ndarray:
        self.check_budget()
        if isinstance(self.f, ScenarioFunction):
            objective = self.f.values(y, self.xi).mean(axis=0)
        else:
            objective = self.f.values(y)
        return np.concatenate([objective, self.region.values(y)])

    @cached_property
    def absolute_jacobian(self) -> sparse.csr_array:
        """It is zero if probes take the place of gradients."""
        if not self.uses_gradients:
            return sparse.csr_array((len(self.at_x), len(self.x)))
        gradient = self.objective_gradient()
        differences = [self.moves] * len(self.region.nonlinear)
        jacobians = self.region.jacobians(self.x, differences, self.check_budget)
        blocks = [sparse.csr_array(block) for block in (gradient[None], *jacobians)]
        return abs(sparse.vstack(blocks, format="csr"))

    def objective_gradient(self) -> np.ndarray:
        if not isinstance(self.f, ScenarioFunction):
            return self.f.jacobian(self.x, self.moves, self.check_budget)[0]
        weights = np.full((len(self.xi), 1), 1 / len(self.xi))
        return summed_gradient(self.xi, self.check_budget, self.f, self.x, self.moves, ONLY_MEMBER, weights)

    def changes(self, scale: np.ndarray) -> sparse.coo_array:
        """Entry (r, i) is |the change of row r| when variable i moves by its scale. No zero is stored."""
        if self.uses_gradients:
            changes = sparse.coo_array(self.absolute_jacobian * np.nan_to_num(scale))
        else:
            dense = np.zeros((len(self.at_x), len(self.x)))
            for i in np.flatnonzero(scale > 0).tolist():
                moved = self.moves.moved(self.x, i, scale[i])
                dense[:, i] = np.abs(self.values(moved) - self.at_x)
            changes = sparse.coo_array(dense)
        changes.data[np.isnan(changes.data)] = 0
        changes.eliminate_zeros()
        return changes

    def scales_for_changes(self, targets: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """For the chosen variables, the moves that change some row by about its target, if that is not 0."""
        targets = np.where(targets > 0, targets, np.inf)
        derivatives = None
        if self.uses_gradients:
            relative_jacobian = self.absolute_jacobian * (1 / targets)[:, None]
            derivatives = relative_jacobian.max(axis=0).toarray().ravel()
        effect = effect_on(lambda y: self.values(y)[None], self.x, targets)
        return scales_of_unit_effect(effect, derivatives, self.x, self.moves, chosen)[chosen]

    def matching_scales(self, scale: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Scales at which the chosen variables change some row as much as any variable with a scale does.

        If none has a scale, they change some row by its own value.
        """
        if not (scale > 0).any():
            return self.scales_for_changes(np.abs(self.at_x), chosen)
        largest_changes = self.changes(scale).max(axis=1).toarray().ravel()
        return self.scales_for_changes(largest_changes, chosen)

    def row_sizes(self) -> np.ndarray:
        """The change of each row when every variable moves by about |x|."""
        magnitudes = np.abs(self.x)
        move = inward_direction(replace(self.moves, scale=magnitudes), self.x)
        moved = self.region.clip(self.x + move)
        measured = np.abs(self.values(moved) - self.at_x)
        return np.fmax(measured, self.absolute_jacobian @ magnitudes)

    def shortened(self, scale: np.ndarray) -> np.ndarray:
        """Shorten the scales that change a row by more than MAX_RELATIVE_CHANGE times its size.

        Near x = 0 a row's size says nothing, so it is at least the smallest change that a scale makes to it.
        """
        sizes = self.row_sizes()
        changes = self.changes(scale)
        smallest_changes = np.full(len(sizes), np.inf)
        np.minimum.at(smallest_changes, changes.row, changes.data)
        limits = MAX_RELATIVE_CHANGE * np.fmax(sizes, smallest_changes)

        over_limit = changes.data > limits[changes.row]
        too_long = np.zeros(len(scale), bool)
        too_long[changes.col[over_limit]] = True
        if too_long.any():
            scale = scale.copy()
            scale[too_long] = np.fmin(scale[too_long], self.scales_for_changes(limits, too_long))
        return scale
