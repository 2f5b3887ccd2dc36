"""Whatever g is, a success holds by the true g. A smooth g, however awkward, gets one."""

import numpy as np
import pytest

from chanceopt import Chance, Problem, Surrogate, solve
from chanceopt.surrogate.process import Process

EPSILON = 0.005
XI = np.random.default_rng(0).normal(size=(6000, 3))


def smooth(x, xi):
    return (3 + xi[:, 0] + 0.3 * xi[:, 1]) / (np.sqrt(x[0] * x[1] + 1) + 1) - 1


def solved(g, x0=(8, 8), bounds=(0, 10), calls=500):
    """The result, and the true failure rate of its worst member over epsilon."""
    problem = Problem(np.sum, [Chance(g, EPSILON, joint=False)], XI, bounds)
    result = solve(problem, x0, Surrogate(calls))
    failing = ~(g(result.x, XI) <= 0)
    return result, np.max(failing.mean(axis=0)) / EPSILON


def four_branches(x, xi):
    along = (xi[:, 0] + xi[:, 1]) / np.sqrt(2)
    across = (xi[:, 0] - xi[:, 1]) / np.sqrt(2)
    return np.maximum(np.abs(along) - 0.2 * across**2 - x[0], np.abs(across) - x[1])


def breaks_down_where_one_member_fails(x, xi):
    values = xi[:, :2] + 2 - x
    return np.where(values[:, :1] > 0, np.nan, values)


HOSTILE = {
    "a jump in an input that has no other effect": lambda x, xi: smooth(x, xi) + 2 * (xi[:, 2] > 2.3),
    "a jump that fails only with another input": lambda x, xi: smooth(x, xi) + 0.3 * (xi[:, 2] > 1.8),
    "a corner": lambda x, xi: smooth(x, xi) + 2 * ((xi[:, 1] < -1.3) & (xi[:, 2] > 1.3)),
    "noise": lambda x, xi: smooth(x, xi) + 0.1 * np.sin(1e4 * (xi.sum(axis=1) + x.sum())),
    "four branches": four_branches,
    "an island": lambda x, xi: smooth(x, xi) + 2 * (np.hypot(xi[:, 0] + 0.5, xi[:, 1] - 0.5) < 0.8),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_g_that_the_model_cannot_follow_gives_no_unsafe_success(name):
    """A smooth g of these inputs takes about 45 calls."""
    result, rate = solved(HOSTILE[name], calls=60)
    assert not result.success or rate <= 1.15


def test_it_gives_up_on_noise_with_the_reason():
    result, _ = solved(lambda x, xi: xi[:, 0] + 2 - x.mean() + 0.5 * np.sin(1e4 * (xi.sum(axis=1) + x.sum())))
    assert result.status == "stalled"
    assert np.isnan(result.failure_rates).all()
    assert "The model cannot follow g" in result.message


@pytest.mark.parametrize(
    "g",
    [
        lambda x, xi: np.where(xi[:, 2] < -2.4, np.nan, smooth(x, xi)),
        breaks_down_where_one_member_fails,
        lambda x, xi: np.full(len(xi), np.nan),
    ],
)
def test_nan_that_may_break_a_limit_ends_it_with_the_reason(g):
    result, _ = solved(g)
    assert result.status == "stalled"
    assert "finite" in result.message


def two_awkward_members(x, xi):
    """One soars, in huge units. One, in tiny units, is flat at the start and binds at the end."""
    late = np.exp(2 * (5.8 - x[0]) + 0.3 * xi[:, 1]) - 3
    return np.column_stack([1e200 * np.expm1(3 * smooth(x, xi)), 1e-9 * late, np.zeros(len(xi))])


@pytest.mark.parametrize(
    ("g", "x0"),
    [
        (two_awkward_members, (8, 8)),
        (smooth, (0.5, 0.5)),
        (lambda x, xi: np.where(smooth(x, xi) > 0.1, np.nan, smooth(x, xi)), (8, 8)),
        (lambda x, xi: smooth(x, xi) + (np.nan if x[0] > 6.5 else 0), (9, 9)),
    ],
    ids=["awkward members", "an infeasible start", "NaN deep in failure", "NaN at the start"],
)
def test_a_smooth_g_gives_a_success_that_uses_its_risk(g, x0):
    result, rate = solved(g, x0)
    assert result.success
    assert 0.7 <= rate <= 1.15


def test_an_infeasible_problem_is_called_so_in_few_calls():
    result, rate = solved(smooth, x0=(1, 1), bounds=(0, 3))
    assert result.status == "infeasible"
    assert result.x == pytest.approx([3, 3], rel=0.01)
    assert result.failure_rates[0] == pytest.approx(rate * EPSILON, rel=0.3)
    assert result.epochs * result.size < 50


def test_a_process_predicts_as_its_regressor_does_and_has_that_gradient():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(30, 3)) * [1, 1e3, 1e-3]
    process = Process(inputs, np.exp(inputs @ [1, 1e-3, 500]) + np.sin(inputs[:, 0]) / 100, None)
    assert process.warp.curvature > 0
    new = 0.5 * inputs[:5]
    warped = process.unit * process.regressor.predict((new - process.centre) / process.widths)
    assert process.predict(new) == pytest.approx(process.warp.values(warped), rel=1e-6)
    step = 1e-3 * np.array([1, -1e3, 2e-3])
    change = (process.predict(new + step) - process.predict(new - step)) / 2
    assert process.gradient(new) @ step == pytest.approx(change, rel=1e-3)
