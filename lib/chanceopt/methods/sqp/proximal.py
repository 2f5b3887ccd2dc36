"""The quadratic programme by PIQP, a proximal interior-point method (Schwan, Jiang, Kuhn and Jones, 2023).

The low rank of B would fill a sparse matrix. So B is written as D + U'U - L'L, where D - L'L is positive
definite, and the programme gets a variable for each row of U and of L:

    d'Bd = min over u and t of  d'Dd - 2 t'Ld + t't + u'u,  subject to  u = U d.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.quadratic import PRIMAL_TOLERANCE, Quadratic, Solution, is_at_bound

MAX_ITERATIONS = 60
# The residuals are asked to be as small as the duality gap, within [PRIMAL_TOLERANCE, MAX_RESIDUAL].
MAX_RESIDUAL = 1e-8
# Its gap includes multipliers @ residuals. On degenerate rows that stalls at about 1e-10.
MIN_GAP = 1e-8
# Variables are not put on their bounds if that violates a row of theirs by MAX_SPOILING * the accuracy.
MAX_SPOILING = 100
# A direction in which B differs from D by less than this share of D is left out of U and L.
NEGLIGIBLE_CURVATURE = 1e-6


def proximal_interior_point(qp: Quadratic, accuracy: float) -> Solution:
    """To a duality gap of `accuracy`, or else the last iterate."""
    import piqp  # which a small problem seldom needs

    if qp.is_sparse:
        solver: Any = piqp.SparseSolver()
        hessian, a, definitions = lifted(qp)
        equalities = sparse.vstack([a[qp.equal], definitions], format="csc")
        inequalities = a[~qp.equal].tocsc()
    else:
        solver = piqp.DenseSolver()
        a = matrices.dense(qp.a)
        hessian, equalities, inequalities = map(
            np.asfortranarray, (qp.dense_hessian, a[qp.equal], a[~qp.equal])
        )
    n = len(qp.c)
    padded = partial(np.pad, pad_width=(0, hessian.shape[0] - n))
    given_equalities = np.count_nonzero(qp.equal)

    solver.settings.max_iter = MAX_ITERATIONS
    solver.settings.eps_duality_gap_abs = max(accuracy, MIN_GAP)
    solver.settings.eps_abs = np.clip(accuracy, PRIMAL_TOLERANCE, MAX_RESIDUAL)
    solver.settings.preconditioner_iter = 0  # the programme is scaled already
    solver.setup(
        P=hessian,
        c=padded(qp.c),
        A=equalities,
        b=np.pad(qp.b[qp.equal], (0, equalities.shape[0] - given_equalities)),
        G=inequalities,
        h_u=qp.b[~qp.equal],
        x_l=padded(qp.lower, constant_values=-np.inf),
        x_u=padded(qp.upper, constant_values=np.inf),
    )
    status = solver.solve()
    result = solver.result

    d = np.clip(np.nan_to_num(result.x[:n]), qp.lower, qp.upper)
    feasible = status == piqp.PIQP_SOLVED or qp.max_violation(d) <= MAX_RESIDUAL
    rounded = np.where(is_at_bound(qp.upper - d, result.z_bu[:n], accuracy), qp.upper, d)
    rounded = np.where(is_at_bound(d - qp.lower, result.z_bl[:n], accuracy), qp.lower, rounded)
    # A row's margin may be what keeps its variables just off their bounds.
    is_spoilt = qp.violations(rounded) > MAX_SPOILING * accuracy
    d = np.where(is_spoilt @ abs(qp.a) > 0, d, rounded)
    multipliers = np.zeros(len(qp.b))
    multipliers[qp.equal] = result.y[:given_equalities]
    multipliers[~qp.equal] = np.where(is_at_bound(result.z_u, result.s_u), 0, result.z_u)
    return Solution(d, multipliers, feasible)


def lifted(qp: Quadratic) -> tuple[sparse.csc_array, sparse.csr_array, sparse.csr_array]:
    """In the variables (d, u, t): the upper triangle of the Hessian, A, and the rows U d - u."""
    n = len(qp.c)
    diagonal = np.broadcast_to(qp.hessian.diagonal, n)
    raising, lowering = raising_and_lowering(qp)
    first_t = n + len(raising)
    size = first_t + len(lowering)

    identity = sparse.eye_array(size, format="csr")
    to_d, to_u, to_t = identity[:n], identity[n:first_t], identity[first_t:]
    hessian = sparse.diags_array(np.pad(diagonal, (0, size - n), constant_values=1))
    hessian -= (sparse.csr_array(lowering) @ to_d).T @ to_t
    return hessian.tocsc(), qp.a @ to_d, sparse.csr_array(raising) @ to_d - to_u


def raising_and_lowering(qp: Quadratic) -> tuple[np.ndarray, np.ndarray]:
    """U and L, from the eigenvectors of D^-1/2 (B - D) D^-1/2. Its eigenvalues exceed -1."""
    diagonal, vectors, signs = qp.hessian
    root = np.sqrt(diagonal)
    curved = len(qp.c) - qp.auxiliary
    basis, triangle = np.linalg.qr((vectors / root)[:, :curved].T)
    values, rotation = np.linalg.eigh((triangle * signs) @ triangle.T)
    eigenvectors = np.pad((basis @ rotation).T, ((0, 0), (0, qp.auxiliary)))
    rows = np.sqrt(np.abs(values))[:, None] * eigenvectors * root
    return rows[values > NEGLIGIBLE_CURVATURE], rows[values < -NEGLIGIBLE_CURVATURE]
