"""The optimality (KKT) conditions of the quadratic programme, as a linear system that keeps its structure.

With v = (d, y), where y holds the multipliers of the rows, the matrix is M = [[B, A'], [-A, 0]]. B stays a
diagonal plus a low rank, V' diag(signs) V, so with few rows, or sparse ones, a solve takes O(n).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.quadratic import Quadratic

Solver = Callable[[np.ndarray], np.ndarray]  # from a right-hand side to the solution

# |y| <= MAX_MULTIPLIER. That makes each row elastic, with this l1 penalty, so there always is a solution.
MAX_MULTIPLIER = 1e6
# A sparse A stays sparse in the Schur complement if nonzeros <= MAX_DENSITY * rows * n.
MAX_DENSITY = 0.05
# Each row's diagonal entry in the Schur complement gains REGULARISATION * (1 + that entry). Where rows are
# linearly dependent, rounding would otherwise decide the pivot, which could be zero.
REGULARISATION = 1e-13


def lu_solver(matrix: np.ndarray) -> Solver:
    """May overwrite the matrix."""
    if not len(matrix):
        return lambda rhs: rhs
    factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
    return lambda rhs: dgetrs(factors, pivots, rhs)[0]


class Kkt:
    """The matrix M of one programme, and the bounds y_lower <= y <= y_upper of its multipliers."""

    def __init__(self, qp: Quadratic) -> None:
        self.n = len(qp.c)
        self.diagonal, self.vectors, self.signs = qp.hessian
        rows = len(qp.b)
        self.is_sparse = qp.is_sparse
        stays_sparse = self.is_sparse or qp.a.size <= MAX_DENSITY * rows * self.n
        self.a = qp.a if stays_sparse else matrices.dense(qp.a)
        self.a_transposed = self.a.T
        self.a_squared = self.a * self.a  # entry by entry
        self.y_lower = np.where(qp.equal, -MAX_MULTIPLIER, 0.0)
        self.y_upper = np.full(rows, MAX_MULTIPLIER)

    def times(self, v: np.ndarray) -> np.ndarray:
        """M v"""
        d = v[: self.n]
        y = v[self.n :]
        bd = self.diagonal * d + (self.signs * (self.vectors @ d)) @ self.vectors
        return np.concatenate([bd + self.a_transposed @ y, -(self.a @ d)])

    def factorised(self, diagonal: np.ndarray) -> Solver:
        """The solver of (M + diag(diagonal)) v = rhs."""
        d_diagonal = diagonal[: self.n] + self.diagonal
        schur_diagonal = self.a_squared @ (1 / d_diagonal)
        y_diagonal = diagonal[self.n :] + REGULARISATION * (1 + schur_diagonal)
        if self.is_sparse:
            return self.by_sparse_lu(d_diagonal, y_diagonal)
        return self.by_schur_complement(d_diagonal, y_diagonal)

    def by_schur_complement(self, d_diagonal: np.ndarray, y_diagonal: np.ndarray) -> Solver:
        """Eliminates d, which leaves a dense system in (w, y), where w = signs * (V d).

        Its matrix is G diag(d_diagonal)^-1 G' + diag(signs, y_diagonal), where G stacks V on A.
        """
        n = self.n
        rank = len(self.signs)
        column_scales = 1 / np.sqrt(d_diagonal)
        vectors = self.vectors * column_scales
        a = matrices.scaled(self.a, np.ones(len(y_diagonal)), column_scales)
        cross = a @ vectors.T
        gram = np.block([[vectors @ vectors.T, cross.T], [cross, matrices.dense(a @ a.T)]])
        solve_reduced = lu_solver(gram + np.diag(np.append(self.signs, y_diagonal)))

        def solve(rhs: np.ndarray) -> np.ndarray:
            diagonal_solution = rhs[:n] / d_diagonal
            reduced_rhs = np.concatenate(
                [self.vectors @ diagonal_solution, self.a @ diagonal_solution + rhs[n:]]
            )
            reduced = solve_reduced(reduced_rhs)
            w = reduced[:rank]
            y = reduced[rank:]
            d = diagonal_solution - (w @ self.vectors + self.a_transposed @ y) / d_diagonal
            return np.concatenate([d, y])

        return solve

    def by_sparse_lu(self, d_diagonal: np.ndarray, y_diagonal: np.ndarray) -> Solver:
        """SuperLU on the symmetric form without the low rank, which Woodbury's formula then adds.

        The symmetric form has the equations for y negated.
        """
        from scipy.sparse.linalg import splu  # slow to import

        n = self.n
        matrix = sparse.block_array([[None, self.a.T], [self.a, None]], format="csc")
        matrix += sparse.diags_array(np.append(d_diagonal, -y_diagonal), format="csc")
        # The matrix is quasi-definite, so any order of its diagonal pivots will do.
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        vectors = np.pad(self.vectors, ((0, 0), (0, len(y_diagonal))))
        solved_vectors = factors.solve(vectors.T) if len(vectors) else vectors.T
        solve_capacitance = lu_solver(np.diag(self.signs) + vectors @ solved_vectors)

        def solve(rhs: np.ndarray) -> np.ndarray:
            v = factors.solve(np.append(rhs[:n], -rhs[n:]))
            return v - solved_vectors @ solve_capacitance(vectors @ v)

        return solve
