"""A convex quadratic cost has its Hessian taken from its gradient, and no other cost has."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.models.control import steering
from chanceopt import Chance, Cost, Problem, solve
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction
from chanceopt.evaluation.workers import never
from chanceopt.methods.auto.sample.quadratic_cost import hessian_of

ROOT = np.random.default_rng(0).normal(size=(3, 5))
X, SCALE = np.array([0.3, -1, 2, 0, 5]), np.array([1, 0.01, 30, 2, 1])


def found(gradient, x=X, scale=SCALE, lower=-np.inf, upper=np.inf):
    moves = Differences(np.broadcast_to(lower, len(x)), np.broadcast_to(upper, len(x)), scale)
    hessian = hessian_of(PlainFunction("f", lambda x: 0.0, gradient), x, moves, never)
    return hessian and np.array([hessian.times(d) for d in np.eye(len(x))]) / np.outer(scale, scale)


@pytest.mark.parametrize("matrix", [ROOT.T @ ROOT, np.diag([1.0, 0, 3, 2, 0])])
def test_the_hessian_is_exact(matrix):
    np.testing.assert_allclose(found(lambda x: matrix @ x + 7), matrix, atol=1e-6)


def test_the_bounds_are_kept_and_a_fixed_variable_is_left_out():
    lower, upper, matrix = np.array([0.3, -2, 1.5, 0, 4]), np.array([1.3, -1, 2.5, 0, 6]), ROOT.T @ ROOT

    def gradient(x):
        assert ((lower <= x) & (x <= upper)).all()
        return matrix @ x

    movable = lower < upper
    expected = matrix * np.outer(movable, movable)
    np.testing.assert_allclose(found(gradient, lower=lower, upper=upper), expected, atol=1e-6)


def test_a_separable_cost_takes_a_few_calls_however_many_the_variables():
    weights, calls = np.arange(400.0), []
    hessian = found(lambda x: calls.append(x) or weights * x, np.ones(400), np.ones(400))
    np.testing.assert_allclose(hessian, np.diag(weights), atol=1e-9)
    assert len(calls) < 5


@pytest.mark.parametrize(
    "gradient",
    [
        lambda x: X,
        lambda x: x**3,
        lambda x: x * [1, 1, -1, 1, 1],
        lambda x: x[::-1],
        lambda x: np.where(x == X, x, np.nan),
    ],
    ids=["linear", "quartic", "saddle", "coupled saddle", "undefined"],
)
def test_other_costs_have_none(gradient):
    assert found(gradient) is None


def test_a_cost_that_is_quadratic_only_around_the_start_is_solved():
    """Huber's loss, with the optimum far out on its linear part."""

    def f(x):
        return np.where(np.abs(x) < 40, x**2 / 2, 40 * np.abs(x) - 800).sum() - x @ [41, 10]

    cost = Cost(f, lambda x: np.clip(x, -40, 40) - [41, 10])
    xi = np.random.default_rng(0).normal(0, 1, (1000, 2))
    near = Chance(lambda x, xi: xi[:, 0] + np.tanh(x[0]) + np.tanh(x[1]) - 10, 0.05)
    result = solve(Problem(cost, [near], xi, (-5000, 5000)), [0.0, 0.0], progress=False)
    assert result.success
    assert result.objective == pytest.approx(minimize(f, [5000, 0], bounds=[(-5000, 5000)] * 2).fun)


def test_steering_takes_far_fewer_passes_than_it_has_variables():
    case = steering(20, 2000)
    result = solve(case.problem, case.x0, progress=False)
    assert result.success
    assert result.objective < case.reference()
    assert result.epochs < 15
