"""Each way of solving a benchmark case. The last four know only the portfolio, and read its data."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from benchmarks import numpy_models, smoothed_slsqp
from benchmarks.on_sample import solve
from benchmarks.problems import Case
from chanceopt import SGD, Auto, Chance, Expectation
from chanceopt.arguments import allowed_failures

MILP_TOLERANCE = 1e-6  # by which HiGHS may miss a constraint


@dataclass(frozen=True)
class Answer:
    x: np.ndarray | None = None
    status: str = ""
    objective: float = np.nan  # only from a reference, which gives no design


Contender = Callable[[Case], Answer]


def ours(
    case: Case,
    method: Auto | SGD | None = None,
    start: np.ndarray | None = None,
    executor: Executor | None = None,
) -> Answer:
    """From arrays to design: the constraints and the `Problem`, which scans for NaN, are built anew."""
    constraints = [replace(c) if isinstance(c, Chance) else c for c in case.problem.constraints]
    problem, x0 = replace(case.problem, constraints=constraints), case.x0 if start is None else start
    result = solve(problem, x0, method, progress=False, executor=executor)
    return Answer(result.x, str(result.status))


def ours_on_threads(case: Case) -> Answer:
    with ThreadPoolExecutor(2) as pool:
        return ours(case, executor=pool)


def reference(case: Case) -> Answer:
    if case.reference is None:
        raise ValueError("case: expected a model with a reference")
    return Answer(objective=case.reference())


class QuantileByProduct(smoothed_slsqp.SmoothQuantile):
    """The same quantile, with its gradient from a `vjp`: where we are given one, so is the peer."""

    def __init__(self, chance: Any, xi: np.ndarray, x0: np.ndarray) -> None:
        super().__init__(chance.g, chance.grad, chance.epsilon, xi)
        self.vjp, self.has_members = chance.vjp, chance.g(x0, xi[:1]).ndim == 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.value(x)
        near = self.xi[self.band]
        if not self.has_members:
            return self.vjp(x, near, self.weights)
        values = self.g(x, near)
        weights = np.zeros_like(values)
        weights[np.arange(len(near)), values.argmax(axis=1)] = self.weights
        return self.vjp(x, near, weights)


def mean_gradient(gradient: np.ndarray) -> np.ndarray:
    return gradient if gradient.ndim == 1 else gradient.mean(axis=0)


def baseline(case: Case) -> Answer:
    problem, (chance, *linear) = case.problem, case.problem.constraints
    xi, objective = problem.scenarios, problem.objective
    is_mean = isinstance(objective, Expectation)
    f = (lambda x: objective.f(x, xi).mean()) if is_mean else objective.f
    df = (lambda x: mean_gradient(objective.grad(x, xi))) if is_mean else objective.grad
    if chance.vjp is None:
        quantile = smoothed_slsqp.SmoothQuantile(chance.g, chance.grad, chance.epsilon, xi)
    else:
        quantile = QuantileByProduct(chance, xi, case.x0)
    lower, upper = (np.broadcast_to(side, len(case.x0)) for side in problem.bounds)
    return Answer(smoothed_slsqp.solve(f, df, [quantile], case.x0, (lower, upper), linear))


def literal_sgd(case: Case, method: SGD, fishing_in_numpy: bool = False) -> Answer:
    """Algorithms 3.2 and 3.3 line by line, vectorised over each minibatch."""
    problem, chance, x, rng = case.problem, case.problem.constraints[0], case.x0, np.random.default_rng(0)
    xi, df = problem.scenarios, problem.objective.grad
    if fishing_in_numpy:
        chance = replace(chance, g=numpy_models.fishing_g, grad=numpy_models.fishing_grad_g)
        df = numpy_models.fishing_grad_f
    rank = len(xi) - allowed_failures(chance.epsilon, len(xi)) - 1

    def g(x: np.ndarray, batch: np.ndarray) -> np.ndarray:
        values = chance.g(x, batch)
        return values.max(axis=1) if values.ndim == 2 else values

    for penalty in method.penalties:
        z = g(x, xi)
        for _ in range(method.epochs):
            theta = rng.permutation(len(xi))
            for j in range(0, len(xi), method.minibatch):
                minibatch = theta[j : j + method.minibatch]
                batch = xi[minibatch]
                z[minibatch] = g(x, batch)
                i = np.argpartition(z, rank)[rank]
                direction = (
                    mean_gradient(df(x, batch)) if isinstance(problem.objective, Expectation) else df(x)
                )
                if z[i] > 0:
                    gradient = chance.grad(x, xi[i : i + 1])[0]
                    if gradient.ndim == 2:
                        gradient = gradient[chance.g(x, xi[i : i + 1]).argmax()]
                    direction = direction + penalty * z[i] * gradient
                x = np.clip(x - method.step * direction, *problem.bounds)
    return Answer(x)


def cvqp_cvar(case: Case) -> Answer:
    import cvqp

    xi, epsilon = case.problem.scenarios, case.problem.constraints[0].epsilon
    n = xi.shape[1]
    losses = np.hstack([-xi, np.ones((len(xi), 1))])
    simplex = np.vstack([np.append(np.ones(n), 0), np.eye(n, n + 1)])
    cost = np.append(np.zeros(n), -1)
    lower, upper = np.append(1, np.zeros(n)), np.ones(n + 1)
    return Answer(cvqp.solve(None, cost, losses, simplex, lower, upper, 1 - epsilon, 0).x)


def cvqp_least_cvar(case: Case) -> Answer:
    """The least t with CVaR(loss - t) <= 0. With centred returns, cvqp takes twice as long."""
    import cvqp

    xi, level = case.problem.scenarios, case.problem.objective.level
    n = xi.shape[1]
    losses = -np.hstack([xi, np.ones((len(xi), 1))])
    simplex = np.vstack([np.append(np.ones(n), 0), np.eye(n, n + 1)])
    cost = np.append(np.zeros(n), 1)
    lower, upper = np.append(1, np.zeros(n)), np.ones(n + 1)
    return Answer(cvqp.solve(None, cost, losses, simplex, lower, upper, level, 0).x[:-1])


def cvxpy_cvar(case: Case) -> Answer:
    import cvxpy as cp

    xi, epsilon = case.problem.scenarios, case.problem.constraints[0].epsilon
    weights, t = cp.Variable(xi.shape[1], nonneg=True), cp.Variable()
    cp.Problem(cp.Maximize(t), [cp.cvar(t - xi @ weights, 1 - epsilon) <= 0, weights.sum() == 1]).solve(
        cp.CLARABEL
    )
    if weights.value is None or t.value is None:
        return Answer(status="no design")
    return Answer(np.append(weights.value, t.value))


def big_m(case: Case, limit: float) -> Answer:
    """A binary for each scenario, with the smallest M that a bound on t gives."""
    xi, epsilon = case.problem.scenarios, case.problem.constraints[0].epsilon
    (size, n), allowed = xi.shape, allowed_failures(epsilon, len(xi))
    # Of any allowed + 1 scenarios one is met, and none returns more than its best asset.
    most = np.sort(xi.max(axis=1))[allowed]
    rows = sparse.hstack([xi, -np.ones((size, 1)), sparse.diags(most - xi.min(axis=1))])
    weights, binaries = np.arange(n + 1 + size) < n, np.arange(n + 1 + size) > n
    found = milp(
        -1.0 * ~(weights | binaries),
        constraints=[
            LinearConstraint(rows, 0),
            LinearConstraint(weights, 1, 1),
            LinearConstraint(binaries, ub=allowed),
        ],
        integrality=binaries,
        bounds=(0, np.where(weights | binaries, 1, most)),
        options={"time_limit": limit},
    )
    if found.x is None:
        return Answer(status="stopped with no design")
    x = found.x[: n + 1] - np.append(np.zeros(n), MILP_TOLERANCE)
    return Answer(x, "optimal" if found.success else f"stopped with a gap of {found.mip_gap:.1%}")
