"""The scale of each variable: a move that changes some member of a g by about its size.

A variable that no g sees gets as much effect on f or on X as the other variables have.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from chanceopt.evaluation.derivatives import summed_gradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.solving.probes import ABOUT, Effect, any_effect, from_probes, response, together
from chanceopt.solving.run import Run

MANY = 20  # variables, beyond which a given derivative is cheaper than a probe of each
PRODUCTS = 8  # random sums of the members, whose gradients estimate the slopes to within a quarter
RESOLUTION = 1e-7  # of |x|: a smaller scale would leave a step few digits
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
    if (pending := pending & np.isnan(scale)).any():
        scale[pending] = unit_effects(*on_the_rest(run, x, xi, scale, moves), x, moves, pending)[pending]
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


def on_the_rest(
    run: Run, x: np.ndarray, xi: np.ndarray, scale: np.ndarray, moves: Differences
) -> tuple[Effect, np.ndarray]:
    """The effect of a move on f and X, beside that of the variables with a `scale`; and its slopes."""
    f, region, check, seen = run.evaluator.f, run.region, run.budget.check, scale > 0

    def values(y: np.ndarray) -> np.ndarray:
        check()
        objective = f.values(y, xi).mean(axis=0) if isinstance(f, ScenarioFunction) else f.values(y)
        return np.concatenate([objective, region.values(y)])[None]

    base, slopes = values(x)[0], sparse.csr_array((1 + len(region.low), len(x)))
    if len(x) > MANY and seen.any() and all(each.differentiable for each in (f, *region.nonlinear)):
        if isinstance(f, ScenarioFunction):
            gradient = summed_gradient(
                xi, check, f, x, moves, ONLY_MEMBER, np.full((len(xi), 1), 1 / len(xi))
            )[None]
        else:
            gradient = f.jacobian(x, moves, check)
        blocks = gradient, *region.jacobians(x, [moves] * len(region.nonlinear), check)
        slopes = abs(sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr"))
        typical = (slopes * np.nan_to_num(scale)).max(axis=1).toarray().ravel()
    else:
        changes = [values(moves.moved(x, i, scale[i]))[0] - base for i in np.flatnonzero(seen).tolist()]
        typical = np.fmax.reduce(np.abs(changes or [base]))
    typical = np.where(typical > 0, typical, np.inf)
    return response(values, x, typical), (slopes * (1 / typical)[:, None]).max(axis=0).toarray().ravel()
