"""The most profitable fishing that leaves enough fish (Adam and Branda 2018, Section 5.1).

The fishing rates u_t on n steps of length dt = 10 / n drive the stock by equation (20),

    x_{t+1} = x_t + dt * (r * x_t * (1 - x_t / K) - u_t * x_t).

Problem (22) maximises the mean of the profit dt * sum_t (p_t u_t x_t - d_t (u_t x_t)**2 - c_t u_t),
while the final stock x_n reaches a target in all but a share epsilon of the scenarios. A scenario is
a row of 3 + 3n values: r, K, x_0, then the n prices p, the n costs d and the n costs c.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanceopt import Chance, Expectation, Problem, Sampler
from chanceopt.applications._kernels import check_rows, kernel_arrays
from chanceopt.arguments import as_numbers, check_count, check_positive
from chanceopt.compiling import kernel

__all__ = ["HORIZON", "problem", "scenarios", "start", "stocks"]

#: The length of the season.
HORIZON = 10.0

# With longer time steps, Euler's scheme can turn the stock negative.
_MIN_STEPS = 20
# (p_0, d_0, c_0) of Appendix F.1.
_INITIAL_PRICES = np.array([2.0, 0.1, 1.5])
# The covariance of the random walk of (p, d, c) over the season (Appendix F.1). One step has 1 / n of it.
_PRICE_COVARIANCE = 0.01 * np.array([[1, 0.025, 0.5], [0.025, 0.05, 0.025], [0.5, 0.025, 1]])
# The walks are drawn for 1 + _STEPS_PER_DRAW // n scenarios at a time, to avoid a second copy of them all:
# with n = 1000 and S = 100,000 that would take 2.4 GB.
_STEPS_PER_DRAW = 20_000
# Scenarios simulated together: enough to fill the vector units, few enough to stay in cache.
_BLOCK = 32
# The same for the final stock alone. No path is stored then, so larger blocks fit in cache.
_FINAL_STOCK_BLOCK = 8 * _BLOCK

# The columns of a scenario.
_GROWTH_RATE = 0  # r
_CAPACITY = 1  # K
_INITIAL_STOCK = 2  # x_0
_PRICES = 3  # p starts here, d at _PRICES + n, and c at _PRICES + 2 n


def scenarios(size: int, steps: int = 100, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Draw the scenarios of Appendix F.1.

    The paper's N(1, 0.01) for r and N(2, 0.25) for K are read as giving variances, and its
    truncation as clipping.

    Parameters
    ----------
    size : int
        The number of scenarios.
    steps : int
        The number n of time steps, at least 20.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray of shape (size, 3 + 3 * steps)
        The first three columns depend on `size` and `seed` alone, so that the same fish can be
        studied on several time grids.
    """
    size = check_count(size, "size")
    steps = check_count(steps, "steps", _MIN_STEPS)
    rng = np.random.default_rng(seed)
    xi = np.empty((size, _PRICES + 3 * steps))
    xi[:, _GROWTH_RATE] = np.maximum(rng.normal(1, 0.1, size), 0.01)
    xi[:, _CAPACITY] = np.maximum(rng.normal(2, 0.5, size), 1)
    xi[:, _INITIAL_STOCK] = rng.uniform(xi[:, _CAPACITY] / 4, xi[:, _CAPACITY])
    cholesky_factor = np.linalg.cholesky(_PRICE_COVARIANCE / steps)
    rows_per_draw = 1 + _STEPS_PER_DRAW // steps
    for first in range(0, size, rows_per_draw):
        block = xi[first : first + rows_per_draw]
        increments = cholesky_factor @ rng.standard_normal((len(block), 3, steps))
        increments[:, :, 0] = _INITIAL_PRICES
        block[:, _PRICES:] = increments.cumsum(axis=2).reshape(len(block), -1)
    return xi


def problem(scenarios: Any, epsilon: float = 0.2, target: float = 1.5, max_rate: float = 1.0) -> Problem:
    """Problem (22), with the profit negated so that it is minimised.

    Parameters
    ----------
    scenarios : array_like or Sampler of shape (S, 3 + 3n)
        As from `scenarios`. Its width sets the number n of fishing rates.
    epsilon : float
        The share of scenarios that may miss the target.
    target : float
        The stock wanted at the end. The constraint is ``g = target - x_n <= 0``.
    max_rate : float
        The upper bound on each rate. One step may not catch more than the stock: at most n / 10.
    """
    steps = _count_steps(np.shape(scenarios))
    if not isinstance(scenarios, Sampler):
        population = as_numbers(scenarios, "scenarios")[:, :_PRICES]
        check_rows(population.min(axis=1) > 0, population, "positive r, K and x_0")
    shortfall = partial(_shortfall, check_positive(target, "target"))
    return Problem(
        objective=Expectation(_loss, grad=_loss_gradient),
        constraints=[Chance(shortfall, epsilon=epsilon, grad=_shortfall_gradients)],
        scenarios=scenarios,
        bounds=(np.zeros(steps), np.full(steps, check_positive(max_rate, "max_rate", steps / HORIZON))),
    )


def start(problem: Problem) -> np.ndarray:
    """A start for a fishing problem: a fifth of the greatest rate, all season."""
    return 0.2 * problem.bounds[1]


def stocks(rates: ArrayLike, scenarios: ArrayLike) -> np.ndarray:
    """The stock x_0 ... x_n under the given fishing rates: a row for each scenario."""
    u, batch = _checked_arrays(rates, scenarios)
    x = np.empty((len(u) + 1, len(batch)))
    _simulate(u, batch, x)
    return x.T


def _count_steps(shape: tuple[int, ...]) -> int:
    """The number n of time steps in scenarios of shape (S, 3 + 3n). Any other shape is refused."""
    if len(shape) != 2 or shape[1] % 3 != 0 or shape[1] < _PRICES + 3 * _MIN_STEPS:
        raise ValueError(f"scenarios: expected shape (S, 3 + 3n) with n at least {_MIN_STEPS}, got {shape}")
    return (shape[1] - _PRICES) // 3


def _checked_arrays(rates: ArrayLike, scenarios: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The rates and the scenarios, in the types and shapes that the kernels assume."""
    u, batch = kernel_arrays(rates, scenarios)
    steps = _count_steps(batch.shape)
    if u.shape != (steps,):
        raise ValueError(f"rates: expected shape ({steps},), one for each time step, got {u.shape}")
    return u, batch


def _loss(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return -_profits(*_checked_arrays(u, batch))


def _loss_gradient(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return -_mean_profit_gradient(*_checked_arrays(u, batch))


def _shortfall(target: float, u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return target - _final_stocks(*_checked_arrays(u, batch))


def _shortfall_gradients(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return _depletion_gradients(*_checked_arrays(u, batch))


# The kernels write equation (20) as
#
#     x_{t+1} = x_t * (growth - share_caught - crowding * x_t),
#
# with growth = 1 + dt * r, crowding = dt * r / K and share_caught = dt * u_t. Time t is the outer loop.
# The scenarios s of a block are independent of one another, so they are the inner loop, which vectorises.
#
# Backward sweeps take t from an array. Given a descending range, LLVM merges the overlap checks of
# all steps into one that fails, and then runs the scalar copy of the inner loop.


@kernel(error_model="numpy", fastmath=False)
def _coefficients(block: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients growth and crowding of each scenario."""
    growth = np.empty(len(block))
    crowding = np.empty(len(block))
    for s in range(len(block)):
        r = block[s, _GROWTH_RATE]
        capacity = block[s, _CAPACITY]
        growth[s] = 1 + dt * r
        crowding[s] = dt * r / capacity
    return growth, crowding


@kernel(error_model="numpy", fastmath=False)
def _simulate(u: np.ndarray, block: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill x[t, s] with the stocks of a block, and return its coefficients growth and crowding."""
    dt = HORIZON / len(u)
    growth, crowding = _coefficients(block, dt)
    for s in range(len(block)):
        x[0, s] = block[s, _INITIAL_STOCK]
    for t in range(len(u)):
        share_caught = dt * u[t]
        for s in range(len(block)):
            x[t + 1, s] = x[t, s] * (growth[s] - share_caught - crowding[s] * x[t, s])
    return growth, crowding


@kernel(error_model="numpy")
def _final_stocks(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """x_n for each scenario, without storing the path."""
    dt = HORIZON / len(u)
    final = np.empty(len(batch))
    for first in range(0, len(batch), _FINAL_STOCK_BLOCK):
        block = batch[first : first + _FINAL_STOCK_BLOCK]
        x = final[first : first + _FINAL_STOCK_BLOCK]
        growth, crowding = _coefficients(block, dt)
        for s in range(len(block)):
            x[s] = block[s, _INITIAL_STOCK]
        for t in range(len(u)):
            share_caught = dt * u[t]
            for s in range(len(block)):
                x[s] *= growth[s] - share_caught - crowding[s] * x[s]
    return final


@kernel(error_model="numpy")
def _profits(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """The profit of equation (36) for each scenario."""
    n = len(u)
    dt = HORIZON / n
    profits = np.empty(len(batch))
    x = np.empty((n + 1, _BLOCK))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        _simulate(u, block, x)
        for s in range(len(block)):  # row by row, the order in which the prices lie in memory
            p = block[s, _PRICES:]
            d = block[s, _PRICES + n :]
            c = block[s, _PRICES + 2 * n :]
            total = 0.0
            for t in range(n):
                catch = u[t] * x[t, s]
                total += (p[t] - d[t] * catch) * catch - c[t] * u[t]
            profits[first + s] = dt * total
    return profits


@kernel(error_model="numpy", fastmath={"reassoc"})  # to vectorise the sum over s
def _mean_profit_gradient(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """The gradient of the mean profit, by the backward sweep of Appendix D.

    The adjoint a_t is what one more fish at time t + 1 adds to the profit. With the marginal revenue
    m_t = p_t - 2 d_t u_t x_t of the catch, and a_{n-1} = 0,

        d profit / d u_t = dt * ((m_t - a_t) * x_t - c_t),
        a_{t-1} = a_t * dx_{t+1}/dx_t + dt * u_t * m_t.
    """
    n = len(u)
    dt = HORIZON / n
    gradient = np.zeros(n)
    times_descending: np.ndarray = np.arange(n - 1, -1, -1)
    x = np.empty((n + 1, _BLOCK))
    marginal_revenue = np.empty(_BLOCK)
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        growth, crowding = _simulate(u, block, x)
        for s in range(len(block)):
            c = block[s, _PRICES + 2 * n :]
            for t in range(n):
                gradient[t] -= c[t]
        a = np.zeros(len(block))
        for t in times_descending:
            p = block[:, _PRICES + t]
            d = block[:, _PRICES + n + t]
            stock = x[t]
            rate = u[t]
            for s in range(len(block)):
                marginal_revenue[s] = p[s] - 2 * d[s] * rate * stock[s]
            share_caught = dt * rate
            total = 0.0
            for s in range(len(block)):
                total += (marginal_revenue[s] - a[s]) * stock[s]
                next_by_stock = growth[s] - share_caught - 2 * crowding[s] * stock[s]  # dx_{t+1}/dx_t
                a[s] = a[s] * next_by_stock + share_caught * marginal_revenue[s]
            gradient[t] += total
    for t in range(n):
        gradient[t] *= dt / len(batch)
    return gradient


@kernel(error_model="numpy")
def _depletion_gradients(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """-dx_n/du for each scenario, by the backward sweep of Appendix D.

    With the adjoint b_t = dx_n/dx_{t+1}, and so b_{n-1} = 1,

        -dx_n/du_t = dt * b_t * x_t,
        b_{t-1} = b_t * dx_{t+1}/dx_t.
    """
    n = len(u)
    dt = HORIZON / n
    gradients = np.empty((len(batch), n))
    times_descending: np.ndarray = np.arange(n - 1, -1, -1)
    x = np.empty((n + 1, min(len(batch), _BLOCK)))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        growth, crowding = _simulate(u, block, x)
        b = np.ones(len(block))
        for t in times_descending:
            share_caught = dt * u[t]
            for s in range(len(block)):
                stock = x[t, s]
                x[t, s] = dt * b[s] * stock  # The stock is not needed again, so the gradient overwrites it.
                b[s] *= growth[s] - share_caught - 2 * crowding[s] * stock
        for s in range(len(block)):
            gradient = gradients[first + s]
            for t in range(n):
                gradient[t] = x[t, s]
    return gradients
