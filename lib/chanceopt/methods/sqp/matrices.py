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


def stacked(blocks: Iterable[Matrix], columns: int) -> Matrix:
    """The rows of all blocks, of which there may be none."""
    collected = []
    rows = 0
    is_sparse = False
    for block in blocks:
        rows += block.shape[0]
        is_sparse = columns > MAX_DENSE_VARIABLES and rows > MAX_DENSE_ROWS
        collected.append(sparse.csr_array(block) if is_sparse else block)  # at once, to free a dense block
    if is_sparse:
        return sparse.vstack([sparse.csr_array(block) for block in collected], format="csr")
    return np.concatenate([np.empty((0, columns)), *map(dense, collected)])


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
