"""Operations on a Jacobian, which is a dense array with few variables and a sparse one with many."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # numpy.ndarray or scipy.sparse.csr_array

# The most variables for which a Jacobian is dense. Up to here, dense factorisations are the quicker.
MAX_DENSE_VARIABLES = 150
# `in_null_space` only supplies directions to probe in, which need not be exact.
LSQR_ITERATIONS = 100


def stacked(blocks: Iterable[Matrix], columns: int) -> Matrix:
    """The rows of all blocks, of which there may be none. It is dense if columns <= MAX_DENSE_VARIABLES."""
    if columns > MAX_DENSE_VARIABLES:
        no_rows = sparse.csr_array((0, columns))
        return sparse.vstack([no_rows, *map(sparse.csr_array, blocks)], format="csr")
    arrays = [dense(block) for block in blocks]
    if not arrays:
        return np.empty((0, columns))
    return np.concatenate(arrays)


def with_column(matrix: Matrix, column: np.ndarray) -> Matrix:
    """The matrix with one more column, at the end."""
    if isinstance(matrix, np.ndarray):
        return np.hstack([matrix, column[:, None]])
    return sparse.hstack([matrix, sparse.csr_array(column[:, None])], format="csr")


def bordered(matrix: Matrix, columns: np.ndarray, rows: np.ndarray) -> Matrix:
    """The matrix with more columns, and then more rows."""
    if isinstance(matrix, np.ndarray):
        wider = np.hstack([matrix, columns])
    else:
        wider = sparse.hstack([matrix, sparse.csr_array(columns)])
    return stacked([wider, rows], rows.shape[1])


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled(matrix: Matrix, rows: np.ndarray, columns: np.ndarray | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns)"""
    if isinstance(matrix, np.ndarray):
        by_rows = matrix * rows[:, None]
        return by_rows if columns is None else by_rows * columns
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        data = data * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def row_l1_norms(matrix: Matrix) -> np.ndarray:
    """For each row, the largest |row @ d| in the box |d| <= 1."""
    return abs(matrix).sum(axis=1)


def row_norms(matrix: Matrix) -> np.ndarray:
    """The Euclidean norm of each row."""
    return np.sqrt((matrix * matrix).sum(axis=1))


def times(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, but not by BLAS, whose rounding depends on its number of threads."""
    return np.einsum("ij,j", matrix, vector) if isinstance(matrix, np.ndarray) else matrix @ vector


def in_null_space(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    """The orthogonal projection of `vector` onto the null space of `matrix`."""
    if not matrix.shape[0]:
        return vector
    if isinstance(matrix, np.ndarray):
        coefficients = np.linalg.lstsq(matrix.T, vector)[0]
    else:
        from scipy.sparse.linalg import lsqr  # slow to import

        coefficients = lsqr(matrix.T, vector, iter_lim=LSQR_ITERATIONS)[0]
    return vector - matrix.T @ coefficients
