"""Each way of factorising the optimality conditions solves the same system."""

import numpy as np
import pytest
from scipy import sparse

from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.kkt import Kkt
from chanceopt.methods.sqp.quadratic import Quadratic

N = 200


@pytest.mark.parametrize(
    ("rows", "density", "pairs", "is_stored_sparse", "is_sparse"),
    [
        (0, 1, 3, False, False),
        (60, 1, 0, False, False),
        (60, 1, 3, False, False),
        (60, 0.02, 20, True, False),
        (400, 0.02, 0, True, True),
        (400, 0.02, 3, True, True),
    ],
)
def test_dense_few_sparse_and_many_sparse_rows(rows, density, pairs, is_stored_sparse, is_sparse):
    rng, curvature = np.random.default_rng(0), Curvature(1.0)
    for step in rng.normal(size=(pairs, N)):
        curvature = curvature.with_pair(step, step * rng.uniform(1, 2, N))
    a = sparse.csr_array(rng.normal(size=(rows, N)) * (rng.random((rows, N)) < density))
    a = a if rows else a.toarray()
    box = -np.ones(N), np.ones(N)
    kkt = Kkt(Quadratic(np.zeros(N), curvature, 0.5, a, np.zeros(rows), np.zeros(rows, bool), *box))
    assert (sparse.issparse(kkt.a), kkt.is_sparse) == (is_stored_sparse, is_sparse)
    diagonal, right = rng.uniform(0.01, 10, N + rows), rng.normal(size=N + rows)
    v = kkt.factorised(diagonal)(right)
    np.testing.assert_allclose(kkt.times(v) + diagonal * v, right, atol=1e-9)
