"""What must hold of any solve, on random small problems."""

from itertools import count

import numpy as np
import pytest

from benchmarks.on_sample import solve
from benchmarks.random_problems import by_slsqp, draw

DIGITS = 2e-3  # of the objective: what rounding to five digits may cost


def assert_feasible(plain, problem, x, units):
    chance = problem.constraints[0]
    assert (chance.g(x, plain.xi).max(axis=1) > 0).sum() <= round(plain.epsilon * len(plain.xi))
    assert (x >= 0).all()
    assert (x <= problem.bounds[1]).all()
    for rule in plain.linear:
        np.testing.assert_allclose(rule.A @ (x / units), rule.ub, rtol=1e-7)


def start_is_feasible(plain, problem, units):
    return problem.evaluate(plain.start * units).failure_rates[0] <= plain.epsilon


@pytest.mark.parametrize("seed", range(60))
def test_a_solve_succeeds_and_slsqp_finds_nothing_better(seed):
    plain, problem, units = draw(seed)
    result = solve(problem, plain.start * units, seed=seed, progress=False)
    assert result.success, result.message
    assert_feasible(plain, problem, result.x, units)
    # Better by more than the sampling error: better even with a standard error fewer failures.
    stricter = plain.epsilon - np.sqrt(plain.epsilon / len(plain.xi))
    x = result.x / units
    rival = by_slsqp(plain, x, stricter)
    holds = all(np.allclose(rule.A @ rival, rule.ub) for rule in plain.linear)
    if holds and plain.failure_rate(rival, slack=1e-6) <= stricter + 1 / len(plain.xi):
        assert plain.f(x) <= plain.f(rival) + DIGITS * abs(plain.f(x))
    if start_is_feasible(plain, problem, units):
        assert result.objective <= problem.objective.f(plain.start * units)


def test_a_generator_leaves_its_corner_where_the_unused_failures_make_that_pay():
    plain, problem, units = draw(55)
    result = solve(problem, plain.start * units, seed=55, progress=False)
    x, shift = result.x / units, -np.quantile(plain.xi, plain.epsilon)
    # The cheapest generator takes all of the error, and backs off from its limit by the error's quantile.
    np.testing.assert_allclose(x[[2, 6]], [plain.upper[2] - shift, 1], atol=1e-3)


@pytest.mark.parametrize("seed", range(60, 84))
def test_a_later_stop_is_never_worse_and_none_loses_a_feasible_start(seed):
    plain, problem, units = draw(seed)
    start = plain.start * units
    best = problem.objective.f(start) if start_is_feasible(plain, problem, units) else np.inf
    for last in (1, 2, 4, 7, 12):
        updates = count(1)
        result = solve(problem, start, progress=False, callback=lambda _: next(updates) >= last)  # noqa: B023
        assert result.status in ("interrupted", "converged")
        assert result.objective == problem.objective.f(result.x)
        if best < np.inf or result.success:
            assert_feasible(plain, problem, result.x, units)
            assert result.objective <= best + DIGITS * abs(best) * result.success
        if "infeasible" not in result.message:
            best = result.objective
