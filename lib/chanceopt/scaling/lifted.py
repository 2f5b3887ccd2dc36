"""A `Quantile` or `FailureRate` objective, restated with one more variable t, which comes last.

    minimise t  subject to  P(f(x, xi) <= t * slopes) >= 1 - share,  and the problem's own constraints.

The new chance constraint comes after the problem's own, so that they keep their positions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.problem.bounds import is_scipy
from chanceopt.problem.terms import Chance, Cost, Expectation
from chanceopt.solving.run import Run


@dataclass(frozen=True, eq=False)
class Lifted:
    """The values of a function of x, less t times a slope for each member. It can be sent to a process."""

    function: ScenarioFunction
    slopes: np.ndarray

    def values(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        found = self.function.borrowed_values(y[:-1], xi) - y[-1] * self.slopes
        return found.reshape(len(xi), *self.function.tail)

    def grad(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        given = self.function.given_gradients(y[:-1], xi)
        found = np.empty((*given.shape[:2], len(y)))
        found[..., :-1], found[..., -1] = given, -self.slopes
        return found[0, 0] if len(found) < len(xi) else found.reshape(len(xi), *self.function.tail, len(y))

    def vjp(self, y: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        in_t = -np.einsum("ij,j->", w.reshape(len(xi), -1), self.slopes)
        return np.append(self.function.given_product(y[:-1], xi, w), in_t)

    def derivatives(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("grad", "vjp") if getattr(self.function, name)}


def without_t(function: Callable, y: np.ndarray) -> Any:
    return function(y[:-1])


def with_a_zero_column(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 1))], format="csr")
    return np.pad(np.atleast_2d(matrix), ((0, 0), (0, 1)))


def lifted_constraints(run: Run) -> list[Any]:
    chances, means, found = iter(run.evaluator.g), iter(run.means), list[Any]()
    for given in run.problem.constraints:
        if isinstance(given, Chance):
            g = Lifted(function := next(chances), np.zeros(function.size))
            # The goal has the risk levels, and a large one has been warned of.
            found.append(replace(given, g=g.values, epsilon=0.5, vectorized=True, **g.derivatives()))
        elif isinstance(given, Expectation):
            h = Lifted(next(means), np.zeros(1))
            found.append(Expectation(h.values, **h.derivatives()))
        elif is_scipy(given, "LinearConstraint"):
            found.append(type(given)(with_a_zero_column(given.A), given.lb, given.ub))
        else:
            jac = (lambda y, jac=given.jac: with_a_zero_column(jac(y[:-1]))) if callable(given.jac) else None
            found.append(
                SimpleNamespace(fun=partial(without_t, given.fun), jac=jac, lb=given.lb, ub=given.ub)
            )
    return found


def lifted(run: Run, x: np.ndarray, t: float, slopes: np.ndarray, least: float = -np.inf) -> Run:
    """From the start (x, t), with t at `least` or above."""
    assert isinstance(run.evaluator.f, ScenarioFunction)
    f, region = Lifted(run.evaluator.f, slopes), run.region
    inner = run.instead(
        np.append(x, t),
        objective=Cost(lambda y: y[-1], lambda y: np.append(np.zeros(len(x)), 1.0)),
        constraints=(
            *lifted_constraints(run),
            Chance(f.values, 0.5, name="the objective", **f.derivatives()),
        ),
        bounds=(np.append(region.lower, least), np.append(region.upper, np.inf)),
        projection=region.projection and (lambda y: np.append(region.projected(y[:-1]), y[-1])),
        integrality=np.append(region.integer, False),
        variables=None,
    )
    for new, old in zip(inner.evaluator.g, (*run.evaluator.g, run.evaluator.f), strict=True):
        new.take_after(old)
    return inner
