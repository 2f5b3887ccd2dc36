"""Sparse least squares with a penalty on each unknown, for several right-hand sides at once."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse

from chanceopt.explaining.boundary import Unexplained

# A matrix with a larger share of nonzero entries is multiplied and factorised as a dense one.
DENSE_SHARE = 0.05
# The most entries of the normal equations: 5,800 unknowns if they are dense, which take about two seconds.
MAX_ENTRIES = 2**25


def is_dense(matrix: sparse.sparray) -> bool:
    return bool(matrix.nnz >= DENSE_SHARE * matrix.shape[0] * matrix.shape[1])


def normal_solver(matrix: sparse.csr_array, penalties: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function b -> (matrix' matrix + diag(penalties))^-1 b."""
    from scipy.sparse.linalg import splu  # slow to import

    row_lengths = np.diff(matrix.indptr).astype(float)
    if min((row_lengths**2).sum(), len(penalties) ** 2) > MAX_ENTRIES:
        raise Unexplained
    if is_dense(matrix) and matrix.shape[0] * matrix.shape[1] <= MAX_ENTRIES:
        dense = matrix.toarray()
        normal = dense.T @ dense
    else:
        normal = matrix.T @ matrix
        if not is_dense(normal):
            return splu(sparse.csc_array(normal + sparse.diags_array(penalties))).solve
        normal = normal.toarray()
    normal[np.diag_indices(len(penalties))] += penalties
    return partial(linalg.lu_solve, linalg.lu_factor(normal, overwrite_a=True))
