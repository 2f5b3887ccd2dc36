"""Each way of solving a benchmark case. The last three know only the portfolio, and read its data."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from benchmarks import numpy_models, smoothed_slsqp
from benchmarks.problems import Case
from chanceopt import SGD, Expectation, solve
from chanceopt.arguments import allowed_failures
from chanceopt.scenarios.rows import Rows


def ours(case: Case, method: SGD | None = None) -> tuple[np.ndarray, str]:
    """Building the problem is timed too, as it scans the scenarios for NaN."""
    result = solve(replace(case.problem), case.x0, method, progress=False)
    return result.x, "" if result.success or method else result.status


def ours_on_threads(case: Case) -> np.ndarray:
    with ThreadPoolExecutor(2) as pool:
        return solve(replace(case.problem), case.x0, progress=False, executor=pool).x


def one_pass(case: Case) -> None:
    """The floor: g on every scenario, a block at a time. A Sampler has to draw them first."""
    rows = Rows.all_of(case.problem._source)
    for span in rows.spans():
        case.problem.constraints[0].g(case.x0, rows.subset(span).read())


def mean_gradient(gradient: np.ndarray) -> np.ndarray:
    return gradient if gradient.ndim == 1 else gradient.mean(axis=0)


def baseline(case: Case) -> np.ndarray:
    problem, (chance, *linear) = case.problem, case.problem.constraints
    xi, f, df = problem.scenarios, problem.objective.f, problem.objective.grad
    if isinstance(problem.objective, Expectation):
        f, df = (
            (lambda x: problem.objective.f(x, xi).mean()),
            (lambda x: mean_gradient(problem.objective.grad(x, xi))),
        )
    quantile = smoothed_slsqp.SmoothQuantile(chance.g, chance.grad, chance.epsilon, xi)
    bounds = tuple(np.broadcast_to(side, len(case.x0)) for side in problem.bounds)
    return smoothed_slsqp.solve(f, df, [quantile], case.x0, bounds, linear)


def literal_sgd(case: Case, method: SGD, fishing_in_numpy: bool = False) -> np.ndarray:
    """Algorithms 3.2 and 3.3 line by line, vectorised over each minibatch."""
    problem, chance, x, rng = case.problem, case.problem.constraints[0], case.x0, np.random.default_rng(0)
    xi, df = problem.scenarios, problem.objective.grad
    if fishing_in_numpy:
        chance, df = (
            replace(chance, g=numpy_models.fishing_g, grad=numpy_models.fishing_grad_g),
            numpy_models.fishing_grad_f,
        )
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
    return x


def cvqp_cvar(case: Case) -> np.ndarray:
    import cvqp

    xi, epsilon = case.problem.scenarios, case.problem.constraints[0].epsilon
    n = xi.shape[1]
    losses = np.hstack([-xi, np.ones((len(xi), 1))])
    simplex = np.vstack([np.append(np.ones(n), 0), np.eye(n, n + 1)])
    cost = np.append(np.zeros(n), -1)
    return cvqp.solve(
        None, cost, losses, simplex, np.append(1, np.zeros(n)), np.ones(n + 1), 1 - epsilon, 0
    ).x


def cvxpy_cvar(case: Case) -> np.ndarray:
    import cvxpy as cp

    xi, epsilon = case.problem.scenarios, case.problem.constraints[0].epsilon
    weights, t = cp.Variable(xi.shape[1], nonneg=True), cp.Variable()
    cp.Problem(cp.Maximize(t), [cp.cvar(t - xi @ weights, 1 - epsilon) <= 0, weights.sum() == 1]).solve(
        cp.CLARABEL
    )
    return np.append(weights.value, t.value)


def big_m(case: Case, limit: float) -> tuple[np.ndarray | None, str]:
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
        return None, "no design at the limit"
    x = found.x[: n + 1] - np.append(np.zeros(n), 1e-6)  # within its feasibility tolerance
    return x, "" if found.success else f"stopped with a gap of {found.mip_gap:.1%}"
