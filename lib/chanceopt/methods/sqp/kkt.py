"""The optimality conditions of the quadratic programme, as a linear system that keeps its structure.

With v = (d, y), where y holds the multipliers of the rows, the matrix is M = [[B, A'], [-A, 0]]. B stays a
diagonal plus a low rank, so with few rows, or sparse ones, a solve takes O(n).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.quadratic import Quadratic

Solver = Callable[[np.ndarray], np.ndarray]

MOST_PRICE = 1e6  # a row gives way at this multiplier, so that there always is a solution
SPARSE_ROWS, SPARSE_SHARE = 50, 0.05  # so many rows, with at most this share of entries, are kept sparse
MANY_ROWS = 400  # of those, beyond which a dense system in the rows is the slower
# Relative to a row's diagonal in the Schur complement. Where rows depend on each other, rounding would
# otherwise decide its pivot, which could be zero.
REGULARISATION = 1e-13


def inverse(matrix: np.ndarray) -> Solver:
    if not len(matrix):
        return lambda right: right
    factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, right)[0]


class Kkt:
    def __init__(self, qp: Quadratic) -> None:
        self.n, (self.diagonal, self.vectors, self.signs) = len(qp.c), qp.hessian
        rows = len(qp.b)
        is_sparse = sparse.issparse(qp.a) and rows > SPARSE_ROWS and qp.a.nnz <= SPARSE_SHARE * rows * self.n
        self.a, self.is_large = qp.a if is_sparse else matrices.dense(qp.a), is_sparse and rows > MANY_ROWS
        self.a_transposed, self.squares = self.a.T, self.a * self.a
        if self.is_large:
            self.off_diagonal = sparse.block_array([[None, self.a.T], [self.a, None]], format="csc")
        self.least, self.most = -MOST_PRICE * qp.equal, np.full(len(qp.b), MOST_PRICE)

    def times(self, v: np.ndarray) -> np.ndarray:
        """M v"""
        d, y = v[: self.n], v[self.n :]
        curved = self.diagonal * d + (self.signs * (self.vectors @ d)) @ self.vectors
        return np.concatenate([curved + self.a_transposed @ y, -(self.a @ d)])

    def factorised(self, diagonal: np.ndarray) -> Solver:
        """Solves (M + diag(diagonal)) v = r."""
        for_d = diagonal[: self.n] + self.diagonal
        for_y = diagonal[self.n :] + REGULARISATION * (1 + self.squares @ (1 / for_d))
        return self.by_sparse_lu(for_d, for_y) if self.is_large else self.by_schur_complement(for_d, for_y)

    def by_schur_complement(self, for_d: np.ndarray, for_y: np.ndarray) -> Solver:
        """Eliminates d, which leaves a dense system in the rows and the low rank."""
        n, rank, roots = self.n, len(self.signs), 1 / np.sqrt(for_d)
        vectors, a = self.vectors * roots, matrices.scaled(self.a, np.ones(len(for_y)), roots)
        across = a @ vectors.T
        products = np.block([[vectors @ vectors.T, across.T], [across, matrices.dense(a @ a.T)]])
        reduced = inverse(products + np.diag(np.append(self.signs, for_y)))

        def solved(r: np.ndarray) -> np.ndarray:
            free = r[:n] / for_d
            y = reduced(np.concatenate([self.vectors @ free, self.a @ free + r[n:]]))
            held = y[:rank] @ self.vectors + self.a_transposed @ y[rank:]
            return np.concatenate([free - held / for_d, y[rank:]])

        return solved

    def by_sparse_lu(self, for_d: np.ndarray, for_y: np.ndarray) -> Solver:
        """SuperLU on the symmetric form without the low rank, which Woodbury's formula then adds."""
        from scipy.sparse.linalg import splu  # slow to import

        n, matrix = self.n, self.off_diagonal + sparse.diags_array(np.append(for_d, -for_y), format="csc")
        # The matrix is quasi-definite, so any order of its diagonal pivots will do.
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        padded = np.pad(self.vectors, ((0, 0), (0, len(for_y))))
        through = factors.solve(padded.T) if len(padded) else padded.T
        capacitance = inverse(np.diag(self.signs) + padded @ through)

        def solved(r: np.ndarray) -> np.ndarray:
            v = factors.solve(np.append(r[:n], -r[n:]))
            return v - through @ capacitance(padded @ v)

        return solved
