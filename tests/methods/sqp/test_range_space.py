"""The range-space method against the dense solver, which knows nothing of the Hessian's structure."""

from dataclasses import replace

import numpy as np
import pytest

from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.quadratic import Quadratic, dual_active_set
from chanceopt.methods.sqp.range_space import range_space

N = 40


def programme(seed, weight, rows=4):
    rng = np.random.default_rng(seed)
    curvature = Curvature(1.0)
    for s in rng.normal(size=(5, N)):
        curvature = curvature.with_pair(s, s * np.linspace(0.5, 3, N))
    a = rng.normal(size=(rows, N)) / np.sqrt(N)
    b = rng.normal(0, 0.05, rows)
    return Quadratic(
        rng.uniform(-1, 1, N), curvature, weight, a, b, np.arange(rows) == 0, -np.ones(N), np.ones(N)
    )


@pytest.mark.parametrize("rows", [0, 1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_inside_the_box_is_the_exact_one(seed, rows):
    qp = programme(seed, weight=10, rows=rows)
    found, expected = range_space(qp), dual_active_set(qp)
    np.testing.assert_allclose(found.d, expected.d, atol=1e-8)
    np.testing.assert_allclose(found.multipliers, expected.multipliers, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_step_is_shortened_to_the_trust_region_and_still_meets_the_rows(seed):
    qp = programme(seed, weight=0.01)
    d = range_space(qp).d
    assert 0.9 <= np.abs(d).max() <= 1
    assert qp.max_violation(d) < 1e-9
    assert qp.c @ d < 0


def test_a_bound_that_binds_or_a_row_out_of_reach_is_left_to_another_solver():
    qp = programme(0, weight=10)
    assert range_space(replace(qp, lower=np.zeros(N))) is None
    assert range_space(replace(qp, lower=np.full(N, -1e-3))) is None
    assert range_space(replace(qp, b=np.full(4, -100.0))) is None
