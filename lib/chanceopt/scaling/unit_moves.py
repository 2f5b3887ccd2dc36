"""The scale of each variable: a move that changes some member of a g by about its size.

The objective and the constraints of X have a say too. A variable that no g sees gets as much effect on them
as the other variables have, and one that g hardly sees gets no more than is in proportion.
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
from chanceopt.scaling.probes import ABOUT, Effect, any_effect, from_probes, response, together
from chanceopt.solving.run import Run

MANY = 20  # variables, beyond which a given derivative is cheaper than a probe of each
PRODUCTS = 8  # random sums of the members, whose gradients estimate the slopes to within a quarter
RESOLUTION = 1e-7  # of |x|: a smaller scale would leave a step few digits
DEAREST = 10  # in sizes of f, or of a constraint of X: the most that one scale of a variable may change it
EUCLIDEAN = 100  # with a projection, scales within this factor of their median are made equal


def unit_moves(
    run: Run, x: np.ndarray, xi: np.ndarray, sizes: Sequence[np.ndarray], moves: Differences
) -> np.ndarray:
    """`moves` has the first guesses. A member whose size is infinite is ignored."""
    evaluator, pending = run.evaluator, run.region.lower < run.region.upper

    def members(y: np.ndarray) -> np.ndarray:
        return np.concatenate([evaluator.direct(g, y, xi) for g in evaluator.g], axis=1)

    by_slopes = len(x) > MANY and all(g.differentiable for g in evaluator.g)
    slopes = member_slopes(run, x, xi, sizes, moves) if by_slopes else np.zeros(len(x))
    scale = unit_effects(response(members, x, np.concatenate(sizes)), slopes, x, moves, pending)
    rest = ObjectiveAndRegion(run, x, xi, moves)
    scale = rest.in_proportion(scale)
    if (pending := pending & np.isnan(scale)).any():
        scale[pending] = rest.like_the_others(scale, pending)
    scale = np.maximum(np.where(scale > 0, scale, moves.scale), RESOLUTION * np.abs(x))
    # A projection is Euclidean: keep its geometry where that is possible.
    return scale if run.region.projection is None else levelled(scale, EUCLIDEAN)


def unit_effects(
    effect: Effect, slopes: np.ndarray, x: np.ndarray, moves: Differences, chosen: np.ndarray
) -> np.ndarray:
    """One over the slope where that is a guide, and otherwise by probes; NaN where there is no effect."""
    sloped, scale = chosen & (slopes > 0) & (slopes < np.inf), np.full(len(x), np.nan)
    if sloped.any():
        scale[sloped] = np.minimum(levelled(1 / slopes[sloped], ABOUT), (moves.upper - moves.lower)[sloped])
        # If the function is about linear over such moves, their effects at most add up.
        if together(effect, x, moves, np.nan_to_num(scale)) <= ABOUT * np.count_nonzero(sloped):
            chosen = chosen & ~sloped
    if np.count_nonzero(chosen) <= MANY or any_effect(effect, x, moves, chosen):
        scale[chosen] = from_probes(effect, x, moves, chosen)
    return scale


def levelled(scale: np.ndarray, factor: float) -> np.ndarray:
    """With the median in place of the scales within a `factor` of it."""
    median = np.nanmedian(scale)
    return np.where(np.abs(np.log(scale / median)) < np.log(factor), median, scale)


def member_slopes(
    run: Run, x: np.ndarray, xi: np.ndarray, sizes: Sequence[np.ndarray], moves: Differences
) -> np.ndarray:
    """For each variable, the norm of its slopes in all members, by Hutchinson's estimate."""
    rng, squares = np.random.default_rng(0), np.zeros(len(x))
    for g, size in zip(run.evaluator.g, sizes, strict=True):
        for weights in rng.choice([-1.0, 1.0], (PRODUCTS, len(xi), g.size)) / size:
            squares += summed_gradient(xi, run.budget.check, g, x, moves, np.arange(g.size), weights) ** 2
    return np.sqrt(squares / (PRODUCTS * len(xi)))


class ObjectiveAndRegion:
    """f and the constraints of X near x, as one function with a row for each. NaN marks a missing scale."""

    def __init__(self, run: Run, x: np.ndarray, xi: np.ndarray, moves: Differences) -> None:
        self.f = run.evaluator.f
        self.region = run.region
        self.check = run.budget.check
        self.x = x
        self.xi = xi
        self.moves = moves
        self.base = self.values(x)[0]
        given = all(function.differentiable for function in (self.f, *self.region.nonlinear))
        self.by_gradients = given and len(x) > MANY

    def values(self, y: np.ndarray) -> np.ndarray:
        self.check()
        f = self.f
        objective = f.values(y, self.xi).mean(axis=0) if isinstance(f, ScenarioFunction) else f.values(y)
        return np.concatenate([objective, self.region.values(y)])[None]

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The absolute values of the Jacobian, or zeros where probes take its place."""
        if not self.by_gradients:
            return sparse.csr_array((len(self.base), len(self.x)))
        if isinstance(self.f, ScenarioFunction):
            shares = np.full((len(self.xi), 1), 1 / len(self.xi))
            gradient = summed_gradient(self.xi, self.check, self.f, self.x, self.moves, ONLY_MEMBER, shares)
        else:
            gradient = self.f.jacobian(self.x, self.moves, self.check)[0]
        jacobians = self.region.jacobians(self.x, [self.moves] * len(self.region.nonlinear), self.check)
        blocks = [sparse.csr_array(block) for block in (gradient[None], *jacobians)]
        return abs(sparse.vstack(blocks, format="csr"))

    def changes(self, scale: np.ndarray) -> sparse.coo_array:
        """Of each row, when one variable moves by its scale. Only those above zero are stored."""
        if self.by_gradients:
            found = sparse.coo_array(self.slopes * np.nan_to_num(scale))
        else:
            dense = np.zeros((len(self.base), len(self.x)))
            for i in np.flatnonzero(scale > 0).tolist():
                dense[:, i] = np.abs(self.values(self.moves.moved(self.x, i, scale[i]))[0] - self.base)
            found = sparse.coo_array(dense)
        found.data[np.isnan(found.data)] = 0
        found.eliminate_zeros()
        return found

    def unit_effects(self, sizes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """For the chosen variables, the moves that change some row by about its size."""
        sizes = np.where(sizes > 0, sizes, np.inf)
        slopes = (self.slopes * (1 / sizes)[:, None]).max(axis=0).toarray().ravel()
        return unit_effects(response(self.values, self.x, sizes), slopes, self.x, self.moves, chosen)[chosen]

    def like_the_others(self, scale: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        if not (scale > 0).any():
            return self.unit_effects(np.abs(self.base), chosen)
        return self.unit_effects(self.changes(scale).max(axis=1).toarray().ravel(), chosen)

    def in_proportion(self, scale: np.ndarray) -> np.ndarray:
        """Shorten the scales that change a row by more than DEAREST times its size.

        That size is the row's change when x moves by its own size. Near x = 0 this says nothing, so it is at
        least the smallest change that one of the scales makes.
        """
        moved = self.region.clip(self.x + inward_direction(replace(self.moves, scale=np.abs(self.x)), self.x))
        sizes = np.fmax(np.abs(self.values(moved)[0] - self.base), self.slopes @ np.abs(self.x))
        changes = self.changes(scale)
        smallest = np.full(len(sizes), np.inf)
        np.minimum.at(smallest, changes.row, changes.data)
        most = DEAREST * np.fmax(sizes, smallest)
        too_long = np.zeros(len(scale), bool)
        too_long[changes.col[changes.data > most[changes.row]]] = True
        if too_long.any():
            scale = scale.copy()
            scale[too_long] = np.fmin(scale[too_long], self.unit_effects(most, too_long))
        return scale
