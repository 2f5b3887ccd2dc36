"""The quadratic programme that gives a step, and its solution by DAQP where it is small."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np
from scipy import sparse

from chanceopt.methods.sqp.curvature import Curvature, Hessian
from chanceopt.methods.sqp.matrices import Matrix

# Added to the diagonal of B, so that a linear programme has one solution and DAQP can factorise B.
RIDGE = 1e-6
# A vector of B whose squared norm is below this is left out. On a linear problem, BFGS learns only rounding.
NEGLIGIBLE_SQUARE = 1e-3 * RIDGE
# The violation of a row that DAQP may leave. With the ridge, rounding leaves about as much.
PRIMAL_TOLERANCE = 1e-10
# DAQP is believed that a programme is infeasible only if d = 0 violates a row by more than CLEAR_VIOLATION.
# Where d = 0 is nearly feasible, it is degenerate rows that have defeated it.
CLEAR_VIOLATION = 1e-6
# DAQP's exit flag for an infeasible programme. Positive flags mean success.
DAQP_INFEASIBLE = -1
# A programme is sparse if at most this share of the entries of A and of the Hessian's vectors is not zero.
MAX_DENSITY = 0.15
# In an interior point, a slack or a multiplier is zero if it is below NEGLIGIBLE times the other of the two.
NEGLIGIBLE = 1e-3


class Solution(NamedTuple):
    d: np.ndarray
    multipliers: np.ndarray  # y of the rows, in the Lagrangian c'd + d'Bd / 2 + y'(A d - b)
    feasible: bool


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Minimise c'd + d'Bd / 2 subject to A d <= b, or = b in the `equal` rows, and lower <= d <= upper.

    B = weight * curvature.hessian + RIDGE * I. The rows, c and the box are all of about unit size.
    """

    c: np.ndarray
    curvature: Curvature
    weight: float
    a: Matrix
    b: np.ndarray
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    auxiliary: int = 0  # the number of variables, at the end, that have no curvature

    @cached_property
    def hessian(self) -> Hessian:
        """B"""
        diagonal, vectors, signs = self.curvature.hessian
        n = len(self.c) - self.auxiliary
        vectors = np.sqrt(self.weight) * vectors.reshape(len(signs), n)
        matters = np.einsum("ij,ij->i", vectors, vectors) > NEGLIGIBLE_SQUARE
        vectors, signs = vectors[matters], signs[matters]
        if self.auxiliary:
            diagonal = np.pad(np.broadcast_to(diagonal, n), (0, self.auxiliary))
            vectors = np.pad(vectors, ((0, 0), (0, self.auxiliary)))
        return Hessian(self.weight * diagonal + RIDGE, vectors, signs)

    @property
    def dense_hessian(self) -> np.ndarray:
        diagonal, vectors, signs = self.hessian
        hessian = (vectors.T * signs) @ vectors
        hessian.flat[:: len(self.c) + 1] += diagonal
        return hessian

    @property
    def is_sparse(self) -> bool:
        rank = len(self.hessian.signs)
        nonzeros = self.a.size + rank * (len(self.c) - self.auxiliary)
        return sparse.issparse(self.a) and nonzeros <= MAX_DENSITY * (len(self.b) + rank) * len(self.c)

    def violations(self, d: np.ndarray) -> np.ndarray:
        """Of the rows. An inequality with room has a negative one."""
        residuals = self.a @ d - self.b
        return np.where(self.equal, np.abs(residuals), residuals)

    def max_violation(self, d: np.ndarray) -> float:
        return float(self.violations(d).max(initial=0))


def is_at_bound(slack: np.ndarray, multiplier: np.ndarray, gap: float = np.inf) -> np.ndarray:
    """Whether only the duality `gap` of an interior-point method keeps each slack from zero."""
    return slack < np.minimum(NEGLIGIBLE * multiplier, gap / NEGLIGIBLE)


def dual_active_set(qp: Quadratic) -> Solution | None:
    """By DAQP (Arnström, Bemporad and Axehill, 2022), which is dense.

    None if it neither solves the programme nor shows it to be infeasible.
    """
    n = len(qp.c)
    # DAQP's limits and multipliers are those of the variables, followed by those of the rows.
    upper = np.concatenate([qp.upper, qp.b])
    lower = np.concatenate([qp.lower, np.where(qp.equal, qp.b, -np.inf)])
    d, _, flag, details = daqp.solve(qp.dense_hessian, qp.c, qp.a, upper, lower, primal_tol=PRIMAL_TOLERANCE)
    if flag > 0 and np.isfinite(d).all():
        bound_multipliers = details["lam"][:n]
        d = np.where(bound_multipliers < 0, qp.lower, d)
        d = np.where(bound_multipliers > 0, qp.upper, d)
        return Solution(d, details["lam"][n:], feasible=True)
    if flag == DAQP_INFEASIBLE and qp.max_violation(np.zeros_like(qp.c)) > CLEAR_VIOLATION:
        return Solution(np.zeros(n), np.zeros(len(qp.b)), feasible=False)
    return None
