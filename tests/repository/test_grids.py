"""Auto reaches the sample's optimum on small congested grids."""

import pytest

from benchmarks.models.small_grid import small_grid
from benchmarks.on_sample import solve


def assert_reaches_the_optimum(case):
    result = solve(case.problem, case.x0, progress=False)
    assert result.success, result.message
    assert result.objective == pytest.approx(case.reference(), rel=2e-4)


@pytest.mark.parametrize("seed", [*range(12), 67])
@pytest.mark.parametrize(("count", "lines"), [(6, 5), (12, 3)])
def test_individual_limits_reach_the_optimum(seed, count, lines):
    assert_reaches_the_optimum(small_grid(count, lines, joint=False, seed=seed))


@pytest.mark.parametrize("seed", range(6))
def test_joint_limits_reach_the_best_window(seed):
    assert_reaches_the_optimum(small_grid(6, 5, joint=True, seed=seed))
