"""How strongly each variable affects the members of g, from a given `grad` or `vjp`.

The norm of variable i is sqrt(mean over the scenarios of sum_j (dg_j/dx_i / size_j) ** 2). Where g is about
linear, one over that is the variable's scale.

In a neural network it is not. The derivative in one weight is a product of other weights, so it tells where x
stands, and not in which unit that weight is measured. Scales that followed it would make the problem
ill-conditioned, so `common_scale` gives such variables the same one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.evaluation.derivatives import summed_gradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction, is_linear
from chanceopt.solving.pilot import probed
from chanceopt.solving.run import Run

# The random sums of the members in Hutchinson's estimate. They give the norms to within a quarter.
HUTCHINSON_SAMPLES = 8
# With up to this number of variables, one call for the gradients in all scenarios beats a vjp for each sum.
MAX_VARIABLES_BY_ROWS = 200
# The variables share a unit if most norms change by more than the factor MIN_CHANGE over a short move,
MIN_CHANGE = 1.25
# and most lie within the factor MAX_SPREAD of their median. In networks on generated data and on images of
# digits, 62% to 99% did. With units that were spread over three decades, a third did.
MAX_SPREAD = 4
# Lengths within this factor of each other may be in the same unit.
SAME_UNIT_FACTOR = 100


def derivative_norms(
    run: Run, x: np.ndarray, batches: Sequence[np.ndarray], sizes: Sequence[np.ndarray], moves: Differences
) -> np.ndarray:
    """Hutchinson's estimate, from a sum with random signs over each batch. Every call has the same signs."""
    rng = np.random.default_rng(0)
    squares = np.zeros(len(x))
    for g, member_sizes in zip(run.risk_functions, sizes, strict=True):
        weights = [rng.choice([-1.0, 1.0], (len(xi), g.size)) / member_sizes for xi in batches]
        for gradient in summed_gradients(run, g, x, batches, weights, moves):
            squares += gradient**2
    return np.sqrt(squares / sum(map(len, batches)))


def summed_gradients(
    run: Run,
    g: ScenarioFunction,
    x: np.ndarray,
    batches: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
    moves: Differences,
) -> Iterable[np.ndarray]:
    """The gradient of (w * values).sum() on each of the batches, which have one size."""
    if g.row_vjp is not None and len(x) <= MAX_VARIABLES_BY_ROWS:
        by_scenario = g.given_row_vjp(x, np.concatenate(batches), np.concatenate(weights))
        return by_scenario.reshape(len(batches), -1, len(x)).sum(axis=1)
    members = np.arange(g.size)
    pairs = zip(batches, weights, strict=True)
    return (summed_gradient(xi, run.budget.check, g, x, moves, members, w) for xi, w in pairs)


def common_scale(
    run: Run,
    x: np.ndarray,
    pilot: np.ndarray,
    sizes: Sequence[np.ndarray],
    moves: Differences,
    was_network: bool,
) -> np.ndarray:
    """The shortest scale that any norm suggests, for the variables that share a unit. NaN for the others.

    A variable stays apart if its norm is constant and above zero, or if it is far larger than that scale.
    A unit does not depend on the design, so what `was_network` at an earlier one still is.
    """
    scale = np.full(len(x), np.nan)
    on_a_few = [partial(run.evaluator.direct, g, xi=probed(pilot)) for g in run.risk_functions]
    if all(is_linear(g, x, moves) for g in on_a_few):
        return scale
    # A unit of a network may be saturated in most scenarios, so each batch has others.
    batches = [probed(np.roll(pilot, -i, axis=0)) for i in range(HUTCHINSON_SAMPLES)]
    at_x = derivative_norms(run, x, batches, sizes, moves)
    if not 0 < at_x.max() < np.inf:
        return scale
    shortest = 1 / at_x.max()
    move = inward_direction(replace(moves, scale=np.full(len(x), shortest)), x)
    nearby = derivative_norms(run, run.region.clip(x + move), batches, sizes, moves)
    if not np.isfinite(nearby).all():
        return scale

    larger = np.maximum(at_x, nearby)
    smaller = np.minimum(at_x, nearby)
    affects_g = larger > 0
    most_change = np.mean(larger[affects_g] > MIN_CHANGE * smaller[affects_g]) > 0.5
    most_lie_close = np.mean(is_near_median(larger[affects_g], MAX_SPREAD)) > 0.5
    if was_network or (most_change and most_lie_close):
        is_constant = affects_g & np.isclose(larger, smaller, atol=0)
        is_large = np.abs(x) > SAME_UNIT_FACTOR * shortest
        scale[~(is_constant | is_large)] = shortest
    return np.minimum(scale, moves.upper - moves.lower)


def is_near_median(values: np.ndarray, factor: float) -> np.ndarray:
    """Which of these positive values lie within a `factor` of their median."""
    return np.abs(np.log(values / np.nanmedian(values))) < np.log(factor)
