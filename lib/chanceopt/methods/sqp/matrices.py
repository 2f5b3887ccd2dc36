"""Gradients as the rows of a matrix: a dense array with few variables, and a sparse one with many."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # numpy.ndarray or scipy.sparse.csr_array
DENSE = 150  # variables, up to which dense factorisations are the quicker
LSQR_STEPS = 100  # a direction to probe in need not be exact


def stacked(blocks: Iterable[Matrix], columns: int) -> Matrix:
    if columns <= DENSE:
        return np.concatenate([*map(dense, blocks)] or [np.empty((0, columns))])
    return sparse.vstack([sparse.csr_array((0, columns)), *map(sparse.csr_array, blocks)], format="csr")


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled(matrix: Matrix, rows: np.ndarray, columns: np.ndarray | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns)"""
    if isinstance(matrix, np.ndarray):
        return matrix * rows[:, None] if columns is None else matrix * rows[:, None] * columns
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    data = data if columns is None else data * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def row_sums(matrix: Matrix) -> np.ndarray:
    """Of the absolute values: the most that a row can change within a unit box."""
    return abs(matrix).sum(axis=1)


def row_norms(matrix: Matrix) -> np.ndarray:
    return np.sqrt((matrix * matrix).sum(axis=1))


def times(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, but not by BLAS, whose rounding depends on its threads."""
    return np.einsum("ij,j", matrix, vector) if isinstance(matrix, np.ndarray) else matrix @ vector


def in_null_space(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    """The part of `vector` that changes no row."""
    if not matrix.shape[0]:
        return vector
    if isinstance(matrix, np.ndarray):
        return vector - matrix.T @ np.linalg.lstsq(matrix.T, vector)[0]
    from scipy.sparse.linalg import lsqr  # slow to import

    return vector - matrix.T @ lsqr(matrix.T, vector, iter_lim=LSQR_STEPS)[0]


def side_by_side(matrix: Matrix, columns: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.hstack([matrix, columns])
    return sparse.hstack([matrix, sparse.csr_array(columns)], format="csr")
