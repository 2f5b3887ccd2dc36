"""A restart from a solution is no worse than it, and a start that only looks like one is still improved."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks import problems
from benchmarks.models.control import steering
from benchmarks.models.power import dispatch
from chanceopt import Chance, Problem, solve

quietly = partial(solve, progress=False)


@pytest.fixture(scope="module", params=[partial(problems.portfolio, 20), partial(problems.norm, 5)])
def large(request):
    """With a sample that is solved in stages."""
    case = request.param(10**5)
    return case, quietly(case.problem, case.x0)


def at_risk(problem, factor):
    chance, *others = problem.constraints
    return replace(problem, constraints=[replace(chance, epsilon=factor * chance.epsilon), *others])


@pytest.mark.parametrize("build", [partial(steering, 20), partial(dispatch, 20)])
def test_a_restart_from_a_solution_is_no_worse(build):
    case = build(2000)
    cold = quietly(case.problem, case.x0)
    warm = quietly(case.problem, cold.x)
    assert warm.success
    assert warm.objective <= cold.objective


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_from_a_solution_on_many_scenarios_is_no_worse(seed):
    case = problems.portfolio(20, 10**5)
    cold = quietly(case.problem, case.x0, seed=seed)
    warm = quietly(case.problem, cold.x, seed=seed)
    assert warm.success
    assert warm.objective <= cold.objective


@pytest.mark.parametrize("factor", [0.9, 0.98, 1.02, 1.1])
def test_the_solution_for_another_risk_is_moved_to_this_one(large, factor):
    case, cold = large
    warm = quietly(case.problem, quietly(at_risk(case.problem, factor), case.x0).x)
    epsilon = case.problem.constraints[0].epsilon
    assert warm.success
    assert 0.997 * epsilon < warm.failure_rates[0] <= epsilon
    assert warm.objective == pytest.approx(cold.objective, rel=2e-4)


@pytest.mark.parametrize("spoilt", [0.15, 0.5])
def test_a_start_at_the_right_risk_in_a_poor_direction_is_not_taken_for_a_solution(large, spoilt):
    case, cold = large
    factors = np.append(1 + spoilt * (-1.0) ** np.arange(len(cold.x) - 1), 1)
    start = case.levelled(cold.x * factors)
    assert case.problem.evaluate(start).objective > cold.objective + 2e-4 * abs(cold.objective)
    warm = quietly(case.problem, start)
    assert warm.success
    assert warm.objective == pytest.approx(cold.objective, rel=2e-4)


def test_a_solution_with_nan_in_rare_scenarios_is_a_valid_start():
    sizes = np.random.default_rng(0).uniform(1, 2, 10**5)
    sizes[500::3331] = -1  # none of these is in the first sample, and some are in the second
    problem = Problem(lambda x: -x[0], [Chance(lambda x, xi: np.sqrt(x[0] * xi) - 1, 0.1)], sizes, (0.1, 2))
    cold = quietly(problem, [0.3])
    warm = quietly(problem, cold.x)
    assert warm.success
    assert warm.x[0] == pytest.approx(1 / 1.9, rel=2e-3)
