"""A linear model of an integer problem around one design, for the local search.

Its coefficients are secants: what a function changes by when one variable moves by one. A gradient can be far
from that. The standard deviation sqrt(sum_i variance_i * x_i**2) of a total has the derivative zero in each
item that is left out, and yet rises when the item is taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.discarding.exchange import MANY_FAILURES
from chanceopt.methods.auto.integer.allocation import Allocation, allocation_of
from chanceopt.methods.auto.integer.cuts import (
    QuantileBand,
    gradient_over_band,
    member_values,
    nonlinear_cuts,
    objective_cut,
)
from chanceopt.methods.auto.integer.linearity import Linearity
from chanceopt.methods.auto.sample.approximation import OBJECTIVE_SUBSAMPLE
from chanceopt.methods.auto.sample.enforced import QUANTILE_ERROR
from chanceopt.methods.sqp.matrices import Matrix
from chanceopt.problem.region import Region
from chanceopt.scaling.scales import Scales
from chanceopt.solving.run import Goal, Run

# |d_i| <= MAX_MOVES, and a round of a walk makes at most MAX_MOVES moves. Only a very poor centre needs that.
MAX_MOVES = 200
# The secants of one chance constraint are taken on about this number of scenarios at most.
SECANT_SCENARIOS = 256
# A row is taken to be off by MAX_ERROR at most, where 1 is what a typical move changes it by.
MAX_ERROR = 0.5
# That of a linear g on a large sample is off by at most this number of its quantile's standard errors.
STANDARD_ERRORS = 6


class LinearModel(NamedTuple):
    """Minimise cost @ d subject to values + matrix @ d <= 0 and lower <= d <= upper.

    d is an integer move from the centre.
    """

    centre: np.ndarray
    objective: float  # at the centre
    quantile: float  # the largest among the chance constraints there, in the units of their members
    cost: np.ndarray
    values: np.ndarray
    matrix: sparse.csr_array  # each row is divided by the root mean square of its nonzero entries
    errors: np.ndarray  # by how much each row may be off; zero if it is exact
    lower: np.ndarray  # both are zero for a continuous variable
    upper: np.ndarray
    allocations: list[tuple[slice, Allocation]]  # with the rows of each


class Block(NamedTuple):
    """Some rows of the model."""

    values: np.ndarray
    matrix: Matrix
    errors: np.ndarray | float  # inf if they are unknown
    allocation: Allocation | None = None


def linear_model(run: Run, goal: Goal, scales: Scales, x: np.ndarray, linearity: Linearity) -> LinearModel:
    region = run.region
    objective, cost = objective_row(run, goal, scales, x, linearity.objective)
    chances = [chance_rows(run, goal, scales, x, c, linearity) for c in range(len(goal.epsilons))]
    quantile = max((block.values.max() for block in chances), default=np.nan)
    blocks = [linear_rows(region, x), nonlinear_rows(run, scales, x), *chances]
    blocks = [scaled(block, region.integer) for block in blocks]

    allocations = []
    start = 0
    for block in blocks:
        rows = slice(start, start + len(block.values))
        start = rows.stop
        if block.allocation is not None and len(block.values):
            allocations.append((rows, block.allocation))
    return LinearModel(
        centre=x,
        objective=objective,
        quantile=quantile,
        cost=cost,
        values=np.concatenate([block.values for block in blocks]),
        matrix=sparse.vstack([block.matrix for block in blocks], format="csr"),
        errors=np.concatenate([block.errors for block in blocks]),
        lower=region.integer * np.maximum(region.lower - x, -MAX_MOVES),
        upper=region.integer * np.minimum(region.upper - x, MAX_MOVES),
        allocations=allocations,
    )


def scaled(block: Block, integer: np.ndarray) -> Block:
    """Its rows that are finite and that an integer variable can change, each over its typical entry."""
    matrix = sparse.csr_array(sparse.csr_array(block.matrix).multiply(integer))
    matrix.eliminate_zeros()
    entries = np.diff(matrix.indptr)
    norms = np.sqrt(matrix.power(2).sum(axis=1) / np.maximum(entries, 1))
    kept = np.isfinite(block.values + norms) & (norms > 0)
    factors = 1 / norms[kept]
    allocation = block.allocation
    if allocation is not None:
        allocation = allocation._replace(values=allocation.values[kept] * factors[:, None])
    return Block(
        values=block.values[kept] * factors,
        matrix=sparse.diags_array(factors) @ matrix[kept],
        errors=np.minimum(block.errors * factors, MAX_ERROR),
        allocation=allocation,
    )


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


def linear_rows(region: Region, x: np.ndarray) -> Block:
    """Both sides of the linear constraints. An open side has the value -inf."""
    matrix = region.linear_rows
    at_x = matrix @ x
    values = np.append(at_x - region.high[: len(at_x)], region.low[: len(at_x)] - at_x)
    return Block(values, sparse.vstack([matrix, -matrix]), errors=0.0)


def nonlinear_rows(run: Run, scales: Scales, x: np.ndarray) -> Block:
    """By their gradients, as the secants of a mean or a CVaR would take a pass for each variable."""
    cuts = list(nonlinear_cuts(run, scales, x))
    gradients = np.reshape([cut.gradient for cut in cuts], (-1, len(x)))
    return Block(np.array([cut.value for cut in cuts]), gradients, errors=np.inf)


def chance_rows(run: Run, goal: Goal, scales: Scales, x: np.ndarray, c: int, linearity: Linearity) -> Block:
    """The quantile of chance constraint c and that of each of its members, or else an `Allocation`."""
    members = member_values(run.evaluator, goal, scales, x, c, margin=np.inf)
    bands = [members.band_of_row(i) for i in range(len(members.values))]
    is_joint = run.evaluator.has_joint_members[c]
    allocation = allocation_of(members) if is_joint else None
    if is_joint and allocation is None:
        bands.insert(0, members.band_of_maximum())
    matrix, error = coefficients(run, goal, scales, x, c, bands)
    if allocation is None:
        return Block(np.array([band.value for band in bands]), matrix, error)

    if linearity.scenarios_only_shift:  # max_s (A x + b_s) = A x + max_s b_s, so the rows are exact
        error = 0.0
    values = allocation.enforced_maxima(shifts=np.zeros(len(bands)))
    return Block(values, matrix, error, allocation)


def coefficients(
    run: Run, goal: Goal, scales: Scales, x: np.ndarray, c: int, bands: list[QuantileBand]
) -> tuple[np.ndarray, float]:
    """A row for the mean of g over each band, and by how much the rows may be off."""
    evaluator = run.evaluator
    g = evaluator.g[c]
    has_many_failures = goal.allowed[c] > MANY_FAILURES
    if scales.linear and (g.differentiable or has_many_failures):  # the gradients are then the secants
        gradients = [gradient_over_band(evaluator, goal, scales, x, c, band) for band in bands]
        error = STANDARD_ERRORS * QUANTILE_ERROR / np.sqrt(goal.allowed[c]) if has_many_failures else np.inf
        return np.array(gradients), error

    positions, weights = shared_scenarios(bands, g.size)
    xi = goal.rows.subset(positions).read()
    with evaluator.meter.timing("g"):
        matrix = secants(lambda y: weights @ evaluator.direct(g, y, xi).ravel(), run.region, x)
    return matrix, np.inf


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
    columns = np.zeros((len(x), len(at_x)))
    for i in np.flatnonzero(region.integer & (lower < upper)).tolist():
        columns[i] = (at(i, upper[i]) - at(i, lower[i])) / (upper[i] - lower[i])
    return np.where(np.isfinite(columns), columns, 0).T
