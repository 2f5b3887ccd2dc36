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

_FEWEST_STEPS = 20  # with longer steps, Euler's scheme can turn the stock negative
_FIRST_PRICES = np.array([2.0, 0.1, 1.5])
_PRICE_COVARIANCE = 0.01 * np.array([[1, 0.025, 0.5], [0.025, 0.05, 0.025], [0.5, 0.025, 1]])  # a season's
_BLOCK = 32  # scenarios stepped together: enough to fill the vector units, few enough to stay in cache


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
    size, steps = check_count(size, "size"), check_count(steps, "steps", _FEWEST_STEPS)
    rng = np.random.default_rng(seed)
    xi = np.empty((size, 3 + 3 * steps))
    xi[:, 0] = np.maximum(rng.normal(1, 0.1, size), 0.01)
    xi[:, 1] = np.maximum(rng.normal(2, 0.5, size), 1)
    xi[:, 2] = rng.uniform(xi[:, 1] / 4, xi[:, 1])
    factor = np.linalg.cholesky(_PRICE_COVARIANCE / steps)
    rows = 1 + 20_000 // steps  # a few at a time: at n = 1000 a second copy of the walks would be 2.4 GB
    for first in range(0, size, rows):
        block = xi[first : first + rows]
        moves = factor @ rng.standard_normal((len(block), 3, steps))
        moves[:, :, 0] = _FIRST_PRICES
        block[:, 3:] = moves.cumsum(axis=2).reshape(len(block), -1)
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
    steps = _steps(np.shape(scenarios))
    if not isinstance(scenarios, Sampler):
        fish = as_numbers(scenarios, "scenarios")[:, :3]
        check_rows(fish.min(axis=1) > 0, fish, "positive r, K and x_0")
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
    u, batch = _arrays(rates, scenarios)
    x = np.empty((len(u) + 1, len(batch)))
    _simulate(u, batch, x)
    return x.T


def _steps(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[1] % 3 or shape[1] < 3 + 3 * _FEWEST_STEPS:
        raise ValueError(
            f"scenarios: expected shape (S, 3 + 3n) with n at least {_FEWEST_STEPS}, got {shape}"
        )
    return shape[1] // 3 - 1


def _arrays(rates: ArrayLike, scenarios: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    u, batch = kernel_arrays(rates, scenarios)
    if u.shape != (steps := _steps(batch.shape),):
        raise ValueError(f"rates: expected shape ({steps},), one for each time step, got {u.shape}")
    return u, batch


def _loss(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return -_profits(*_arrays(u, batch))


def _loss_gradient(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return -_mean_profit_gradient(*_arrays(u, batch))


def _shortfall(target: float, u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return target - _final_stocks(*_arrays(u, batch))


def _shortfall_gradients(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    return _depletion_gradients(*_arrays(u, batch))


# The kernels write equation (20) as x_{t+1} = x_t * (growth - dt * u_t - crowding * x_t). Time is the
# outer loop, and the scenarios of a block, which do not wait for one another, are the inner one.
#
# Backward sweeps take t from an array. Given a descending range, LLVM merges the overlap checks of
# all steps into one that fails, and then runs the scalar copy of the inner loop.


@kernel(error_model="numpy", fastmath=False)
def _coefficients(block: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    growth, crowding = np.empty(len(block)), np.empty(len(block))
    for s in range(len(block)):
        growth[s], crowding[s] = 1 + dt * block[s, 0], dt * block[s, 0] / block[s, 1]
    return growth, crowding


@kernel(error_model="numpy", fastmath=False)
def _simulate(u: np.ndarray, block: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill x[t, s] with the stocks of a block, and return its coefficients."""
    dt = HORIZON / len(u)
    growth, crowding = _coefficients(block, dt)
    for s in range(len(block)):
        x[0, s] = block[s, 2]
    for t in range(len(u)):
        caught = dt * u[t]
        for s in range(len(block)):
            x[t + 1, s] = x[t, s] * (growth[s] - caught - crowding[s] * x[t, s])
    return growth, crowding


@kernel(error_model="numpy")
def _final_stocks(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """x_n for each scenario. No path is kept, so larger blocks fit in cache."""
    dt, final = HORIZON / len(u), np.empty(len(batch))
    for first in range(0, len(batch), 8 * _BLOCK):
        block, x = batch[first : first + 8 * _BLOCK], final[first : first + 8 * _BLOCK]
        growth, crowding = _coefficients(block, dt)
        for s in range(len(block)):
            x[s] = block[s, 2]
        for t in range(len(u)):
            caught = dt * u[t]
            for s in range(len(block)):
                x[s] *= growth[s] - caught - crowding[s] * x[s]
    return final


@kernel(error_model="numpy")
def _profits(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    n, dt = len(u), HORIZON / len(u)
    profits, x = np.empty(len(batch)), np.empty((n + 1, _BLOCK))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        _simulate(u, block, x)
        for s in range(len(block)):  # row by row, the order in which the prices lie in memory
            p, d, c, total = block[s, 3:], block[s, 3 + n :], block[s, 3 + 2 * n :], 0.0
            for t in range(n):
                catch = u[t] * x[t, s]
                total += (p[t] - d[t] * catch) * catch - c[t] * u[t]
            profits[first + s] = dt * total
    return profits


@kernel(error_model="numpy", fastmath={"reassoc"})  # to vectorise the sum over s
def _mean_profit_gradient(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """The adjoint a_t of Appendix D: what one more fish at time t + 1 adds to the profit."""
    n, dt = len(u), HORIZON / len(u)
    gradient = np.zeros(n)
    backwards: np.ndarray = np.arange(n - 1, -1, -1)
    x, margin = np.empty((n + 1, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        growth, crowding = _simulate(u, block, x)
        for s in range(len(block)):
            c = block[s, 3 + 2 * n :]
            for t in range(n):
                gradient[t] -= c[t]
        a = np.zeros(len(block))
        for t in backwards:
            p, d, stock, rate = block[:, 3 + t], block[:, 3 + n + t], x[t], u[t]
            for s in range(len(block)):
                margin[s] = p[s] - 2 * d[s] * rate * stock[s]  # what one more fish in the net earns
            caught, total = dt * rate, 0.0
            for s in range(len(block)):
                total += (margin[s] - a[s]) * stock[s]
                a[s] = a[s] * (growth[s] - caught - 2 * crowding[s] * stock[s]) + caught * margin[s]
            gradient[t] += total
    for t in range(n):
        gradient[t] *= dt / len(batch)
    return gradient


@kernel(error_model="numpy")
def _depletion_gradients(u: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """-dx_n/du for each scenario, by the adjoint b_t = dx_n/dx_{t+1} of Appendix D."""
    n, dt = len(u), HORIZON / len(u)
    gradients = np.empty((len(batch), n))
    backwards: np.ndarray = np.arange(n - 1, -1, -1)
    x = np.empty((n + 1, min(len(batch), _BLOCK)))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        growth, crowding = _simulate(u, block, x)
        b = np.ones(len(block))
        for t in backwards:
            caught = dt * u[t]
            for s in range(len(block)):
                stock = x[t, s]
                x[t, s] = dt * b[s] * stock  # the stock is needed no more: its place takes the gradient
                b[s] *= growth[s] - caught - 2 * crowding[s] * stock
        for s in range(len(block)):
            out = gradients[first + s]
            for t in range(n):
                out[t] = x[t, s]
    return gradients
