"""Test problems whose optima are known, in plain NumPy, as a user would write them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint, brentq, minimize

from chanceopt import Chance, Cost, Problem, Sampler
from chanceopt.arguments import allowed_failures


@dataclass(frozen=True)
class Case:
    problem: Problem
    x0: np.ndarray
    # The least objective under the true distribution, where it is known.
    optimum: float = np.nan
    # The objective of x, once it is moved to a true failure rate of epsilon.
    true_objective: Callable[[np.ndarray], float] | None = None
    true_failure_rate: Callable[[np.ndarray], float] | None = None
    # x, moved until exactly epsilon of the scenarios fail.
    levelled: Callable[[np.ndarray], np.ndarray] | None = None
    # Runs the special-purpose method that a practitioner would use, and gives the objective that it reaches.
    reference: Callable[[], float] | None = None


def levelling(problem: Problem, moved: Callable[[np.ndarray, float], np.ndarray]) -> Callable:
    """Finds the amount by which to move a design so that its quantile is zero: an equal footing for all."""

    def quantile(x: np.ndarray) -> float:
        worst = problem.evaluate(x).tallies[0].worst
        rank = len(worst) - allowed_failures(problem.constraints[0].epsilon, len(worst)) - 1
        return np.partition(worst, rank)[rank]

    return lambda x: moved(x, brentq(lambda amount: quantile(moved(x, amount)), -0.5, 0.5, xtol=1e-10))


def stretched(x: np.ndarray, amount: float) -> np.ndarray:
    return x * (1 + amount)


def linear_cost(c: np.ndarray) -> Cost:
    return Cost(lambda x: c @ x, lambda x: c)


def shortfall(x: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """By how much the weights x[:-1] miss the return x[-1]."""
    values = returns @ -x[:-1]
    values += x[-1]
    return values


def shortfall_gradients(x: np.ndarray, returns: np.ndarray) -> np.ndarray:
    rows = np.empty((len(returns), len(x)))
    np.negative(returns, out=rows[:, :-1])
    rows[:, -1] = 1
    return rows


def shortfall_product(x: np.ndarray, returns: np.ndarray, w: np.ndarray) -> np.ndarray:
    return np.append(-(w @ returns), w.sum())


def portfolio(assets: int, size: int, seed: int = 0, epsilon: float = 0.05, stored: bool = True) -> Case:
    """The largest return t that weights in the simplex reach with probability 1 - epsilon."""
    r = np.linspace(1, 0, assets)
    mean, sd, z = 1.05 + 0.3 * r, (0.05 + 0.6 * r) / 3, stats.norm.isf(epsilon)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        returns = rng.standard_normal((count, assets))
        returns *= sd
        returns += mean
        return returns

    def loss(weights: np.ndarray) -> float:
        return z * np.linalg.norm(sd * weights) - mean @ weights

    def failure_rate(x: np.ndarray) -> float:
        return stats.norm.cdf(x[-1], mean @ x[:-1], np.linalg.norm(sd * x[:-1]))

    def best_weights(level: np.ndarray) -> np.ndarray:  # the optimality conditions leave one unknown
        weights = np.maximum(mean - level, 1e-300) / sd**2
        return weights / weights.sum()

    chance = Chance(shortfall, epsilon, shortfall_gradients, vjp=shortfall_product)
    problem = Problem(
        linear_cost(np.append(np.zeros(assets), -1)),
        [chance, LinearConstraint(np.append(np.ones(assets), 0), 1, 1)],
        draw(np.random.default_rng(seed), size) if stored else Sampler(draw, size, seed),
        bounds=(np.append(np.zeros(assets), -np.inf), np.append(np.ones(assets), np.inf)),
    )
    best = minimize(lambda level: loss(best_weights(level)), 1.1, method="Nelder-Mead", tol=1e-10)
    x0 = np.append(np.full(assets, 1 / assets), 1)

    def in_simplex(x: np.ndarray) -> np.ndarray:  # a peer may miss the budget by its tolerance
        return np.maximum(x[:-1], 0) / np.maximum(x[:-1], 0).sum()

    levelled = levelling(problem, lambda x, amount: np.append(in_simplex(x), x[-1] + amount))
    return Case(problem, x0, best.fun, lambda x: loss(in_simplex(x)), failure_rate, levelled)


def excess(x: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """By how much each row's squared norm passes 100. One flat product is quicker than a stack of them."""
    values = squares.reshape(-1, len(x)) @ x**2
    values -= 100
    return values.reshape(squares.shape[:2])


def excess_product(x: np.ndarray, squares: np.ndarray, w: np.ndarray) -> np.ndarray:
    return 2 * x * (w.ravel() @ squares.reshape(-1, len(x)))


def norm(n: int, size: int, seed: int = 0, epsilon: float = 0.1) -> Case:
    """The largest sum of x with sum_j (xi_ij x_j)^2 <= 100 in all ten rows i. The scenarios hold xi^2."""
    chance = Chance(excess, epsilon, lambda x, squares: squares * (2 * x), vjp=excess_product)
    scenarios = np.random.default_rng(seed).standard_normal((size, 10, n))
    scenarios **= 2
    optimum = -n * np.sqrt(100 / stats.chi2.ppf((1 - epsilon) ** 0.1, n))
    problem = Problem(linear_cost(-np.ones(n)), [chance], scenarios, bounds=(0, None))
    return Case(problem, np.ones(n), optimum, levelled=levelling(problem, stretched))


def blending(size: int, seed: int = 0) -> Case:
    """Two fertilisers with random contents must supply two nutrients. No gradients are given."""
    scenarios = np.random.default_rng(seed).uniform([1, 1 / 3], [4, 1], (size, 2))
    chance = Chance(lambda x, xi: np.array([7, 4]) - xi * x[0] - x[1], 0.05)
    optimum = 2 * (25 - 18 * 0.95) / (11 - 9 * 0.95)
    return Case(Problem(lambda x: x.sum(), [chance], scenarios, bounds=(0, None)), np.zeros(2), optimum)


def nonconvex(size: int, seed: int = 0) -> Case:
    """The least 0.95-quantile t of a quartic in x with random terms; it starts in the wrong basin."""

    def quartic(x: float) -> float:
        return x**4 / 4 - x**3 / 3 - x**2 + 0.2 * x - 19.5

    def quantile(x: np.ndarray) -> float:
        return quartic(x[0]) + stats.norm.isf(0.05) * np.sqrt(3 * x[0] ** 2 + 144)

    scenarios = np.random.default_rng(seed).normal(0, np.sqrt([3, 144]), (size, 2))
    chance = Chance(lambda x, xi: quartic(x[0]) + xi[:, 0] * x[0] + xi[:, 1] - x[1], 0.05)
    problem = Problem(linear_cost(np.array([0.0, 1.0])), [chance], scenarios)
    return Case(problem, np.array([-1.0, 0.0]), minimize(quantile, 2.0).fun, quantile)
