"""The default method on problems whose optima are known, and on those that have none."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks import problems, small
from benchmarks.awkward import AWKWARD
from chanceopt import SGD, Auto, BatchGradient, Chance, Cost, Expectation, Problem, solve
from chanceopt.applications import separator


def assert_holds(problem, result):
    """Judged here, with the user's own functions on all scenarios at once."""
    assert result.success, result.message
    chances = [constraint for constraint in problem.constraints if isinstance(constraint, Chance)]
    for chance, rate in zip(chances, result.failure_rates, strict=True):
        values = chance.g(result.x, problem.scenarios).reshape(len(problem.scenarios), -1)
        assert rate == np.mean(~(values <= 0).all(axis=1)) <= chance.epsilon
    assert (problem.bounds[0] <= result.x).all()
    assert (result.x <= problem.bounds[1]).all()
    for constraint in problem.constraints:
        if not isinstance(constraint, Chance):
            linear = isinstance(constraint, LinearConstraint)
            values = constraint.A @ result.x if linear else constraint.fun(result.x)
            np.testing.assert_allclose(np.clip(values, constraint.lb, constraint.ub), values, rtol=1e-8)
    if problem.projection:
        np.testing.assert_allclose(problem.projection(result.x), result.x, atol=1e-9)


@pytest.mark.parametrize(
    ("build", "optimum", "bar"),
    [
        (lambda: problems.norm(10, 10**5), -20.8185, 0.002),
        (lambda: problems.portfolio(50, 10**5), -1.229051, 0.001),
        (lambda: problems.blending(10**5), 6.44898, 0.003),
    ],
    ids=["norm", "portfolio", "blending"],
)
def test_published_problems(build, optimum, bar):
    case = build()
    result = solve(case.problem, case.x0, progress=False)
    assert_holds(case.problem, result)
    assert case.optimum == pytest.approx(optimum, rel=2e-6)
    assert result.objective == pytest.approx(optimum, rel=bar)
    assert result.epochs < 8


def test_hundreds_of_variables():
    case = problems.portfolio(300, 30_000)
    result = solve(case.problem, case.x0, progress=False)
    assert_holds(case.problem, result)
    assert case.true_objective(result.x) == pytest.approx(case.optimum, rel=0.001)


def test_several_starts_leave_the_wrong_basin():
    case = problems.nonconvex(10**5)
    assert solve(case.problem, case.x0, progress=False).x[0] == pytest.approx(-0.93, abs=0.15)
    assert solve(case.problem, case.x0, Auto(starts=8), progress=False).x[0] == pytest.approx(1.82, abs=0.1)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    problem, x0, optimum, tolerance = AWKWARD[name](np.random.default_rng(1))
    result = solve(problem, x0, progress=False)
    assert_holds(problem, result)
    assert result.objective == pytest.approx(optimum, rel=tolerance, abs=0)


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", small.FAMILIES)
def test_small_problems_against_a_mixed_integer_solve(family, seed):
    problem, optimum = family(np.random.default_rng(seed), 60)
    result = solve(problem, np.zeros(problem.scenarios.shape[-1] - 1), Auto(polish=True), progress=False)
    assert_holds(problem, result)
    assert -1e-5 <= (result.objective - optimum) / abs(optimum) <= 0.003


@pytest.mark.parametrize(
    "method", [Auto(), SGD(500, 300, 0.003, [10, 100]), BatchGradient(400, 0.01, [10, 100])]
)
def test_every_method_finds_a_known_minimum(method):
    xi = np.random.default_rng(0).normal(size=(2000, 1))
    objective = Expectation(lambda x, xi: ((x - xi) ** 2).sum(axis=1) / 2)
    result = solve(
        Problem(objective, [Chance(lambda x, xi: xi[:, 0] - x[0], 0.1)], xi), [0, 1], method, 0, False
    )
    np.testing.assert_allclose(result.x, [np.sort(xi[:, 0])[1799], xi.mean()], atol=0.03)


def test_the_same_seed_gives_the_same_bits():
    case = problems.norm(5, 30_000)
    first, second = (solve(case.problem, case.x0, seed=3, progress=False) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes()


@pytest.mark.parametrize(
    ("changes", "status", "advice"),
    [
        ({"bounds": (6, 9)}, "infeasible", "larger epsilon"),
        ({"g": lambda x, xi: xi[:, 0] + x @ x}, "infeasible", "fails in 500 of 500"),
        ({"g": lambda x, xi: xi[:, 0]}, "infeasible", "fails in 500 of 500"),
        ({"others": [LinearConstraint([1, 1], 30, 30)]}, "infeasible", "No feasible design"),
        ({"others": [LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])]}, "infeasible", "of constraints.1."),
        ({"others": [NonlinearConstraint(lambda x: x @ x, -2, -1)]}, "infeasible", "constraints.1. does not"),
        ({"objective": lambda x: x.sum(), "bounds": None}, "unbounded", "Add bounds"),
        ({"g": lambda x, xi: xi[:, 0] * x[0] - 10}, "unbounded", "Add bounds"),
        ({"g": lambda x, xi: xi[:, 0] + x[0] - x[1]}, "unbounded", "Add bounds"),
        ({"grad": lambda x, xi: xi * [1, 2]}, "stalled", r"gradient of g of constraints.0. is wrong in x.1."),
        ({"objective": Cost(lambda x: -x.sum(), np.ones_like)}, "stalled", "objective f is wrong"),
    ],
)
def test_a_bad_ending_is_named_with_what_to_try(capacity, changes, status, advice):
    result = solve(capacity(**changes), [1, 1], progress=False)
    assert (result.status, result.success) == (status, False)
    assert re.search(advice, result.message)


def test_a_rare_scenario_that_the_first_sample_misses_still_bounds_the_problem():
    xi = np.zeros(100_000)
    xi[np.random.default_rng(0).choice(len(xi), 5001, replace=False)] = 1
    problem = Problem(lambda x: -x[0], [Chance(lambda x, xi: xi * x[0] - 2, 0.05)], xi)
    for seed in range(4):
        result = solve(problem, [0], seed=seed, progress=False)
        assert_holds(problem, result)
        assert result.x[0] == pytest.approx(2)


@pytest.mark.parametrize(("name", "seed"), [("kink_at_the_optimum", 6), ("a_few_distinct_scenarios", 2)])
def test_samples_on_which_a_step_or_an_exchange_is_hard_to_find(name, seed):
    problem, x0, optimum, tolerance = AWKWARD[name](np.random.default_rng(seed))
    result = solve(problem, x0, seed=seed, progress=False)
    assert_holds(problem, result)
    assert result.objective == pytest.approx(optimum, rel=tolerance)


def test_kept_scenarios_that_contradict_each_other_are_no_proof_of_infeasibility():
    problem = separator.problem(separator.scenarios(1000, np.random.default_rng([6, 1000, 0])))
    assert_holds(problem, solve(problem, separator.start(problem), seed=6, progress=False))


def test_nan_counts_as_a_failure(capacity):
    problem = capacity(lambda x, xi: np.where((xi[:, 0] < 1.05) & (x.sum() > 3), np.nan, xi @ x - 10))
    result = solve(problem, [1, 1], progress=False)
    assert_holds(problem, result)
    assert np.mean(problem.scenarios @ result.x > 10) < 0.07


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_start_where_the_gradient_is_not_finite_is_left(capacity):
    problem = capacity(lambda x, xi: xi[:, 0] * np.hypot(*x) - 10, lambda x, xi: xi[:, :1] * x / np.hypot(*x))
    result = solve(problem, [0, 0], progress=False)
    assert_holds(problem, result)
    np.testing.assert_allclose(result.x, 10 / np.sort(problem.scenarios[:, 0])[449] / 2**0.5, rtol=1e-3)


def test_no_function_is_called_outside_the_bounds(capacity):
    seen = []

    def watched(function):
        return lambda x, *xi: seen.append(x) or function(x, *xi)

    problem = capacity(
        watched(lambda x, xi: xi @ x - 10),
        objective=watched(lambda x: -x.sum()),
        bounds=([0, 1], [2, 1 + 1e-9]),
    )
    np.testing.assert_allclose(solve(problem, [-5, 7], progress=False).x, [2, 1])
    assert (np.min(seen, axis=0) >= [0, 1]).all()
    assert (np.max(seen, axis=0) <= [2, 1 + 1e-9]).all()


def test_a_projection_and_a_linear_constraint_work_together(capacity):
    problem = capacity(others=[LinearConstraint([1, -2], 0, 0)])
    problem = replace(problem, projection=lambda x: x / max(1, np.linalg.norm(x)))
    result = solve(problem, [3, 3], progress=False)
    assert result.success
    np.testing.assert_allclose(result.x, np.array([2, 1]) / 5**0.5, rtol=1e-6)
