"""Convex problems with a closed form, whose optimum trades one variable against another.

`python -m benchmarks.convex` counts the solves that are right, that fail and say so, and that are false.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.on_sample import solve
from benchmarks.problems import Case
from chanceopt import Chance, Cost, CVaR, Problem, Quantile

SIZE = 2000
FAILURES = 100  # of those, at an epsilon of 5%
# A success is false if it is above the optimum by both of these.
RELATIVE_TOLERANCE = 0.02
ABSOLUTE_TOLERANCE = 1e-3
WORKERS = 2

Smooth = tuple[Callable, Callable]  # a function of x, and its gradient


def covering(
    rng: np.random.Generator, cost: Smooth, output: Smooth, demand: np.ndarray, bounds: Any
) -> tuple[Problem, float]:
    """The least cost at which the output covers a random demand, and the output that this takes.

    Half of the problems have gradients, and three in ten a CVaR in place of a Chance.
    """
    (f, df), (h, dh) = cost, output
    has_gradients = rng.random() < 0.5

    def g(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return xi - h(x)

    def dg(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return np.tile(-dh(x), (len(xi), 1))

    grad = dg if has_gradients else None
    worst = np.sort(demand)[-FAILURES - 1 :]
    is_chance = rng.random() < 0.7
    limit = Chance(g, 0.05, grad=grad) if is_chance else CVaR(g, 0.95, grad=grad)
    needed = worst[0] if is_chance else worst[1:].mean()
    return Problem(Cost(f, df if has_gradients else None), [limit], demand, bounds), needed


def linear(coefficients: np.ndarray, origin: Any = 0.0) -> Smooth:
    return lambda x: coefficients @ (x - origin), lambda x: coefficients


def rotated(rng: np.random.Generator, n: int, condition: float) -> np.ndarray:
    """A matrix with this condition number, in random axes."""
    return np.geomspace(1, condition, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]


def cobb_douglas(rng: np.random.Generator) -> Case:
    """The output is the geometric mean of the inputs."""
    n = rng.choice([3, 10, 20])
    price = 10 ** rng.uniform(-1, 1, n)

    def h(x: np.ndarray) -> float:
        return np.exp(np.log(x).mean())

    bounds = (rng.choice([1e-6, 1e-3]), None)
    problem, needed = covering(
        rng, linear(price), (h, lambda x: h(x) / n / x), rng.normal(100, 10, SIZE), bounds
    )
    return Case(problem, np.full(n, rng.choice([0, 1, 1e3])), n * needed * h(price))


def constant_elasticity(rng: np.random.Generator) -> Case:
    """The output is a weighted power mean of the inputs."""
    n = rng.choice([3, 10, 25])
    power = rng.choice([-2, -0.5, 0.3, 0.7])
    price = 10 ** rng.uniform(-1.5, 1.5, n)
    share = rng.dirichlet(np.full(n, 2.0))

    def h(x: np.ndarray) -> float:
        return (share @ x**power) ** (1 / power)

    output = (h, lambda x: share * (x / h(x)) ** (power - 1))
    problem, needed = covering(rng, linear(price), output, rng.gamma(20, 50, SIZE), (1e-9, None))
    elasticity = 1 / (1 - power)
    unit_cost = (share**elasticity @ price ** (1 - elasticity)) ** (1 / (1 - elasticity))
    return Case(problem, np.full(n, rng.choice([0, 1, 1e5])), needed * unit_cost)


def truss(rng: np.random.Generator) -> Case:
    """The lightest bars whose deflections, which fall as 1 / area, add up to at most one."""
    n = rng.choice([3, 10, 40])
    weight, compliance = 10 ** rng.uniform(-2, 2, (2, n))
    load = rng.lognormal(0, 0.3, SIZE)
    deflection = Chance(lambda x, xi: xi * (compliance / x).sum() - 1, 0.05)
    problem = Problem(lambda x: weight @ x, [deflection], load, (1e-6, None))
    best = np.sort(load)[-FAILURES - 1] * np.sqrt(weight * compliance).sum() ** 2
    return Case(problem, np.full(n, rng.choice([0, 1, 1e7])), best)


def queues(rng: np.random.Generator) -> Case:
    """Servers share a load. Each one's delay has a pole at its capacity, which is its upper bound."""
    n = rng.choice([3, 10, 30])
    capacity = 10 ** rng.uniform(0, 0.5, n) * 10 ** rng.uniform(-3, 3)
    delay = (lambda x: (capacity / (capacity - x)).sum(), lambda x: capacity / (capacity - x) ** 2)
    load = capacity.sum() * rng.uniform(0.85, 0.95, SIZE)
    problem, needed = covering(rng, delay, linear(np.ones(n)), load, (0, capacity * (1 - 1e-9)))
    best = np.sqrt(capacity).sum() ** 2 / (capacity.sum() - needed)
    return Case(problem, capacity * rng.choice([0, 0.5, 1]), best)


def exponential(rng: np.random.Generator) -> Case:
    """Costs that grow exponentially, from starts at which they are up to 1e20 times the optimum."""
    n = rng.choice([3, 10, 30])
    price = 10 ** rng.uniform(-3, 3, n)
    cost = (lambda x: price @ np.exp(x), lambda x: price * np.exp(x))
    problem, needed = covering(rng, cost, linear(np.full(n, 1 / n)), rng.normal(2, 1, SIZE), None)
    best = n * np.exp(np.log(price).mean() + needed)
    return Case(problem, rng.normal(0, rng.choice([0, 1, 15]), n), best)


def valley(rng: np.random.Generator) -> Case:
    """A smooth norm, whose Hessian has a condition of 1e4 to 1e8."""
    n = rng.choice([3, 12, 30])
    matrix = rotated(rng, n, rng.choice([1e2, 1e3, 1e4]))
    centre = rng.normal(0, rng.choice([1, 100]), n)
    row = rng.normal(size=n)

    def f(x: np.ndarray) -> float:
        return np.hypot(1, np.linalg.norm(matrix @ (x - centre)))

    cost = (f, lambda x: matrix.T @ matrix @ (x - centre) / f(x))
    problem, needed = covering(rng, cost, linear(row, centre), rng.normal(3, 1, SIZE), None)
    best = np.hypot(1, needed / np.linalg.norm(np.linalg.solve(matrix.T, row)))
    return Case(problem, rng.normal(0, rng.choice([0, 1e4]), n), best)


def ellipsoid(rng: np.random.Generator) -> Case:
    """A linear cost within a thin ellipsoid of random size."""
    n = rng.choice([3, 8, 20])
    matrix = rotated(rng, n, rng.choice([1e1, 1e2, 1e3]))
    centre, price = rng.normal(size=(2, n))
    room = (lambda x: -np.sum((matrix @ (x - centre)) ** 2), lambda x: -2 * matrix.T @ matrix @ (x - centre))
    problem, needed = covering(rng, linear(price, centre), room, -rng.gamma(30, 1, SIZE), None)
    best = -np.sqrt(-needed) * np.linalg.norm(np.linalg.solve(matrix.T, price))
    return Case(problem, rng.normal(0, rng.choice([0, 100]), n), best)


def stiff_penalty(rng: np.random.Generator) -> Case:
    """Each supplier's capacity of one is kept by a penalty in the cost."""
    n = rng.choice([4, 10, 25])
    price = rng.uniform(1, 3, n)
    stiffness = rng.choice([1e3, 1e6, 1e9])

    def f(x: np.ndarray) -> float:
        return price @ x + stiffness * (np.maximum(x - 1, 0) ** 2).sum()

    cost = (f, lambda x: price + 2 * stiffness * np.maximum(x - 1, 0))
    problem, needed = covering(rng, cost, linear(np.ones(n)), n * rng.normal(0.5, 0.1, SIZE), (0, None))
    best = np.sort(price) @ np.clip(needed - np.arange(n), 0, 1)
    return Case(problem, np.full(n, rng.choice([0, 0.5, 10])), best)


def kinks(rng: np.random.Generator) -> Case:
    """A sum of absolute values in random axes, all but one of which are zero at the optimum."""
    n = rng.choice([3, 8, 20])
    matrix = rotated(rng, n, rng.choice([1, 10, 100]))
    centre, row = rng.normal(size=(2, n))
    cost = (lambda x: np.abs(matrix @ (x - centre)).sum(), lambda x: np.sign(matrix @ (x - centre)) @ matrix)
    problem, needed = covering(rng, cost, linear(row, centre), rng.normal(30, 10, SIZE), None)
    best = needed / np.abs(np.linalg.solve(matrix.T, row)).max()
    return Case(problem, rng.normal(0, rng.choice([1, 1e3]), n), best)


def hedge(rng: np.random.Generator) -> Case:
    """A position that can be hedged perfectly, so that the loss has no spread at the optimum."""
    n = rng.choice([2, 5, 10])
    exposure = rng.uniform(0.2, 0.8, n) * rng.choice([0, 1])
    risk = rng.choice([CVaR, Quantile])(lambda x, xi: xi @ (exposure - x), 0.95)
    problem = Problem(risk, [], rng.normal(0.05, 1, (SIZE, n)), (0, 1))
    return Case(problem, np.full(n, rng.choice([0, 1 / n, 1])), 0.0)


FAMILIES = {
    family.__name__: family
    for family in (
        cobb_douglas,
        constant_elasticity,
        truss,
        queues,
        exponential,
        valley,
        ellipsoid,
        stiff_penalty,
        kinks,
        hedge,
    )
}


def judged(family: str, seed: int) -> dict[str, Any]:
    case = FAMILIES[family](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        result = solve(case.problem, case.x0, progress=False)
    gap = result.objective - case.optimum
    is_near = gap <= max(RELATIVE_TOLERANCE * abs(case.optimum), ABSOLUTE_TOLERANCE)
    if result.status in ("infeasible", "unbounded") or (result.success and not is_near):
        verdict = "false"
    else:
        verdict = "right" if result.success else "failed"
    facts = {"status": str(result.status), "objective": result.objective, "optimum": case.optimum}
    return {"family": family, "seed": seed, "verdict": verdict, **facts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"some of {', '.join(FAMILIES)}")
    parser.add_argument("--seeds", type=int, default=50)
    options = parser.parse_args()
    solves = product(options.families or FAMILIES, range(options.seeds))
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        runs = pd.DataFrame(pool.map(judged, *zip(*solves, strict=True)))
    print(pd.crosstab(runs.family, runs.verdict, margins=True).to_string())
    if len(wrong := runs[runs.verdict != "right"]):
        print(wrong.to_string(index=False))


if __name__ == "__main__":
    main()
