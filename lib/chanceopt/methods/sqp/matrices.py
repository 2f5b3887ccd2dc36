"""Operations on a Jacobian, which is a sparse array if it has many rows and many columns, and else dense."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # numpy.ndarray or scipy.sparse.csr_array

# The most variables for which every Jacobian is dense. Up to here, dense factorisations are the quicker.
MAX_DENSE_VARIABLES = 150
# With more variables, it is dense up to this number of rows: a sparse format would cost more than it saves.
MAX_DENSE_ROWS = 50


def is_large(rows: int, columns: int) -> bool:
    return columns > MAX_DENSE_VARIABLES and rows > MAX_DENSE_ROWS


def stacked(blocks: Iterable[Matrix], columns: int) -> Matrix:
    """The rows of all blocks, of which there may be none."""
    collected = []
    rows = 0
    is_sparse = False
    for block in blocks:
        rows += block.shape[0]
        is_sparse = is_large(rows, columns)
        collected.append(compressed(block) if is_sparse else block)  # at once, to free a dense block
    if is_sparse:
        return sparse.vstack([compressed(block) for block in collected], format="csr")
    return np.concatenate([np.empty((0, columns)), *map(dense, collected)])


def beside(left: Matrix, right: Matrix) -> Matrix:
    """The columns of both."""
    if is_large(left.shape[0], left.shape[1] + right.shape[1]):
        return sparse.hstack([compressed(left), compressed(right)], format="csr")
    return np.hstack([dense(left), dense(right)])


def compressed(matrix: Matrix) -> sparse.csr_array:
    """csr_array(matrix), which takes several times as long to find the nonzeros of a dense one."""
    if not isinstance(matrix, np.ndarray):
        return sparse.csr_array(matrix)
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    return sparse.csr_array((matrix[rows, columns], (rows, columns)), matrix.shape)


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
