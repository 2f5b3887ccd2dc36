"""The quadratic programme that gives a step, and its solution by DAQP where it is small."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np

from chanceopt.methods.sqp.curvature import Curvature, Hessian
from chanceopt.methods.sqp.matrices import Matrix

RIDGE = 1e-6  # added to the Hessian, so that a linear programme has one solution and DAQP can factorise it
FEASIBLE = 1e-10  # the violation of a row that DAQP may leave; with the ridge, rounding leaves about as much
DAQP_INFEASIBLE = -1


class Solution(NamedTuple):
    d: np.ndarray
    multipliers: np.ndarray
    feasible: bool


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Minimise c'd + d'Bd / 2 subject to A d <= b, with some rows `equal`, and lower <= d <= upper.

    B is `weight` times the curvature. The rows, c and the box are all of about unit size.
    """

    c: np.ndarray
    curvature: Curvature
    weight: float
    a: Matrix
    b: np.ndarray
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def hessian(self) -> Hessian:
        diagonal, vectors, signs = self.curvature.hessian
        vectors = np.sqrt(self.weight) * vectors.reshape(len(signs), len(self.c))
        return Hessian(self.weight * diagonal + RIDGE, vectors, signs)


def dual_active_set(qp: Quadratic) -> Solution | None:
    """By DAQP (Arnström, Bemporad and Axehill, 2022), which is dense. None if it cannot tell."""
    n, (diagonal, vectors, signs) = len(qp.c), qp.hessian
    hessian = (vectors.T * signs) @ vectors
    hessian.flat[:: n + 1] += diagonal
    upper = np.concatenate([qp.upper, qp.b])
    lower = np.concatenate([qp.lower, np.where(qp.equal, qp.b, -np.inf)])
    d, _, flag, found = daqp.solve(hessian, qp.c, qp.a, upper, lower, primal_tol=FEASIBLE)
    if flag > 0 and np.isfinite(d).all():
        at_bounds = found["lam"][:n]
        d = np.where(at_bounds > 0, qp.upper, np.where(at_bounds < 0, qp.lower, d))
        return Solution(d, found["lam"][n:], feasible=True)
    # Where d = 0 is all but feasible, it is degenerate rows that have defeated it.
    violated = np.where(qp.equal, np.abs(qp.b), -qp.b).max(initial=0) > RIDGE
    return Solution(0 * qp.c, 0 * qp.b, feasible=False) if flag == DAQP_INFEASIBLE and violated else None
