"""A linear model of an integer problem around one design, for the local search.

Its coefficients are secants: what a function changes by when one variable moves by one. A gradient can be far
from that. The standard deviation sqrt(sum_i variance_i * x_i**2) of a total has the derivative zero in each
item that is left out, and yet rises when the item is taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.cuts import (
    QuantileBand,
    gradient_over_band,
    nonlinear_cuts,
    objective_cut,
    objective_is_linear,
    quantile_bands,
)
from chanceopt.methods.auto.sample.approximation import OBJECTIVE_SUBSAMPLE
from chanceopt.problem.region import Region
from chanceopt.scaling.scales import Scales
from chanceopt.solving.run import Goal, Run

# The secants of one chance constraint are taken on about this number of scenarios at most.
SECANT_SCENARIOS = 256


class LinearModel(NamedTuple):
    """Minimise cost @ d subject to values + matrix @ d <= 0, for an integer move d from the centre."""

    centre: np.ndarray
    objective: float  # at the centre
    quantile: float  # the largest among the chance constraints there, in the units of their members
    cost: np.ndarray
    is_cost_exact: bool  # whether the objective is linear
    values: np.ndarray
    matrix: sparse.csr_array  # each row is divided by the root mean square of its nonzero entries
    is_exact: np.ndarray  # marks the rows of the problem's own linear constraints


def linear_model(run: Run, goal: Goal, scales: Scales, x: np.ndarray) -> LinearModel:
    is_linear = objective_is_linear(run, goal, scales, x)
    objective, cost = objective_row(run, goal, scales, x, is_linear)

    cuts = [cut for cut in nonlinear_cuts(run, scales, x) if cut.finite]
    values = [np.array([cut.value for cut in cuts])]
    blocks = [np.reshape([cut.gradient for cut in cuts], (-1, len(x)))]
    quantile = np.nan
    for c in range(len(goal.epsilons)):
        quantiles, coefficients = chance_rows(run, goal, scales, x, c)
        quantile = np.fmax(quantile, quantiles.max())
        values.append(quantiles)
        blocks.append(coefficients)
    linear_values, linear_matrix = linear_rows(run.region, x)

    all_values = np.concatenate([linear_values, *values])
    matrix = sparse.vstack([linear_matrix, *map(sparse.csr_array, blocks)], format="csr")
    matrix = sparse.csr_array(matrix.multiply(run.region.integer))
    matrix.eliminate_zeros()
    is_exact = np.arange(len(all_values)) < len(linear_values)
    norms = np.sqrt(matrix.power(2).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1))
    kept = np.isfinite(all_values + norms) & (norms > 0)
    matrix = sparse.diags_array(1 / norms[kept]) @ matrix[kept]
    scaled_values = all_values[kept] / norms[kept]
    return LinearModel(x, objective, quantile, cost, is_linear, scaled_values, matrix, is_exact[kept])


def objective_row(
    run: Run, goal: Goal, scales: Scales, x: np.ndarray, is_linear: bool
) -> tuple[float, np.ndarray]:
    """The objective at x, and its coefficients."""
    evaluator = run.evaluator
    if is_linear:
        cut = objective_cut(evaluator, goal, scales, x)
        return cut.value, np.nan_to_num(cut.gradient, posinf=0, neginf=0)
    rows = evaluator.cached(goal.rows.sample(OBJECTIVE_SUBSAMPLE, np.random.default_rng(0)))
    cost = secants(lambda y: np.array([evaluator.objective(y, rows)]), run.region, x)[0]
    return evaluator.objective(x, goal.rows), cost


def linear_rows(region: Region, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The values at x and the matrix of both sides of the linear constraints. An open side has -inf."""
    matrix = region.linear_rows
    at_x = matrix @ x
    values = np.append(at_x - region.high[: len(at_x)], region.low[: len(at_x)] - at_x)
    return values, sparse.vstack([matrix, -matrix], format="csr")


def chance_rows(run: Run, goal: Goal, scales: Scales, x: np.ndarray, c: int) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles of chance constraint c and of each of its members, and their rows of the matrix."""
    evaluator = run.evaluator
    g = evaluator.g[c]
    bands = list(quantile_bands(evaluator, goal, scales, x, c, all_members=True))
    quantiles = np.array([band.value for band in bands])
    if scales.linear and g.differentiable:
        return quantiles, np.array(
            [gradient_over_band(evaluator, goal, scales, x, c, band) for band in bands]
        )

    positions, weights = shared_scenarios(bands, g.size)
    xi = goal.rows.subset(positions).read()
    with evaluator.meter.timing("g"):
        return quantiles, secants(lambda y: weights @ evaluator.direct(g, y, xi).ravel(), run.region, x)


def shared_scenarios(bands: list[QuantileBand], members: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Evenly spaced scenarios of each band, and the matrix that takes g there, flattened, to the means."""
    count = max(SECANT_SCENARIOS // len(bands), 1)
    bands = [band.thinned(count) for band in bands]
    all_scenarios = np.concatenate([band.scenarios for band in bands])
    positions, inverse = np.unique(all_scenarios, return_inverse=True)
    rows = np.repeat(np.arange(len(bands)), [len(band.scenarios) for band in bands])
    columns = inverse * members + np.concatenate([band.members for band in bands])
    weights = np.concatenate([band.weights for band in bands])
    return positions, sparse.csr_array((weights, (rows, columns)), (len(bands), len(positions) * members))


def secants(function: Callable[[np.ndarray], np.ndarray], region: Region, x: np.ndarray) -> np.ndarray:
    """A column for each variable, with its secant from x - 1 to x + 1, cut down to the bounds.

    It is zero for a continuous variable, and where the function is not finite.
    """
    at_x = function(x)

    def at(i: int, value: float) -> np.ndarray:
        if value == x[i]:
            return at_x
        y = x.copy()
        y[i] = value
        return function(y)

    lower = region.clip(x - 1)
    upper = region.clip(x + 1)
    slopes = np.zeros((len(x), len(at_x)))
    for i in np.flatnonzero(region.integer & (lower < upper)).tolist():
        slopes[i] = (at(i, upper[i]) - at(i, lower[i])) / (upper[i] - lower[i])
    return np.where(np.isfinite(slopes), slopes, 0).T
