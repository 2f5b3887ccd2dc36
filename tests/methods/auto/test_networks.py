"""Thousands of variables in a nonlinear g: Auto trains a network, and says what the design is worth."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.models import network
from benchmarks.on_sample import solve
from chanceopt import Chance, Cost, Problem
from chanceopt.methods.auto.discarding import flexible
from chanceopt.scaling.scales import measure
from chanceopt.solving.run import Run


def scales_of(problem, x):
    run = Run.of(problem, x, 0, None, None)
    return measure(run, x, run.goal.rows).variables


def sum_of_squares(units, size=2000):
    """The largest sum of y = x / units, with xi @ y**2 <= 100. Each variable has its own unit."""
    xi = np.random.default_rng(0).normal(size=(size, len(units))) ** 2
    chance = Chance(
        lambda x, xi: xi @ (x / units) ** 2 - 100, 0.1, vjp=lambda x, xi, w: 2 * x / units**2 * (w @ xi)
    )
    return Problem(Cost(lambda x: -(x / units).sum(), lambda x: -1 / units), [chance], xi)


@pytest.mark.parametrize("build", [lambda: network.clusters(20, 32, 600), network.digits])
def test_a_network_is_as_good_as_its_reference(build):
    case = build()
    result = solve(case.problem, case.x0, progress=False)
    assert result.success
    assert result.objective < 1.02 * case.reference()


def test_the_last_descents_have_a_tolerance_even_without_a_sampling_error(monkeypatch):
    """With a k of about 5, a network can tie its whole band. A share of zero stands for that."""
    monkeypatch.setattr(flexible, "LEAST_GAIN", 0)
    descents = []
    descend = flexible.descend

    def recorded(*arguments):
        descents.append(descend(*arguments))
        return descents[-1]

    monkeypatch.setattr(flexible, "descend", recorded)
    case = network.clusters(20, 16, 600)
    assert solve(case.problem, case.x0, progress=False).success
    assert descents
    for descent in descents:
        assert descent.least_gain > 1e-6 * np.abs(descent.state.gradient).sum()


def test_most_steps_of_a_long_descent_skip_most_scenarios():
    case = network.clusters(8, 24, 20_000)
    result = solve(case.problem, case.x0, progress=False)
    assert result.success
    assert result.epochs < len(result.history["epochs"])  # which counts only the accepted steps


def test_the_weights_of_a_network_have_one_scale_even_where_a_pixel_is_never_lit():
    case = network.digits()
    assert not case.problem.scenarios[:, 0].any()
    assert np.ptp(scales_of(case.problem, case.x0)) == 0


def test_a_variable_in_another_unit_keeps_its_own_scale_beside_a_network():
    case = network.clusters(8, 12, 600)
    (alarms,) = case.problem.constraints
    with_offset = Chance(
        lambda x, xi: alarms.g(x[:-1], xi) - 1e-6 * x[-1],
        0.05,
        vjp=lambda x, xi, w: np.append(alarms.vjp(x[:-1], xi, w), -1e-6 * w.sum()),
    )
    problem = replace(case.problem, objective=lambda x: 1e-6 * x[-1], constraints=[with_offset])
    scales = scales_of(problem, np.append(case.x0, 0))
    assert 1e5 < scales[-1] / scales[0] < 1e7


@pytest.mark.parametrize("start", ["ones", "units"])
def test_many_nonlinear_variables_in_mixed_units_reach_the_plain_optimum(start):
    units = 10 ** np.random.default_rng(1).uniform(0, 6, 200)
    plain = solve(sum_of_squares(np.ones(200)), np.full(200, 0.3), progress=False)
    mixed = solve(sum_of_squares(units), np.ones(200) if start == "ones" else 0.3 * units, progress=False)
    assert mixed.success
    assert mixed.objective == pytest.approx(plain.objective, rel=0.005)


def test_scenarios_that_tie_at_the_solution_are_not_taken_for_a_distorted_g():
    result = solve(sum_of_squares(np.ones(100)), np.ones(100), progress=False)
    assert result.success
    assert result.epochs < 100  # in normal scores it takes about a thousand


@pytest.mark.parametrize("decades", [0, 6])
def test_with_gradients_no_function_is_called_once_for_each_variable(decades):
    """Half of the variables are hidden from g, and f is far from linear in them."""
    n = 4000
    units = 10 ** np.random.default_rng(0).uniform(0, decades, n)
    seen = np.arange(n) < n // 2
    calls = []

    def f(x):
        calls.append("f")
        return ((x / units - 1e-3) ** 2).sum()

    def g(x, xi):
        calls.append("g")
        return xi * ((x / units)[seen] ** 2).sum() - 1

    cost = Cost(f, lambda x: 2 * (x / units - 1e-3) / units)
    chance = Chance(g, 0.1, vjp=lambda x, xi, w: (w @ xi) * 2 * seen * x / units**2)
    scales = scales_of(Problem(cost, [chance], np.linspace(1, 2, 300)), 2e-3 * units)
    assert len(calls) < n / 10
    assert np.ptp(np.log10(scales / units)[seen]) < 2


@pytest.mark.parametrize("wrong_entry", [None, 1234])
def test_the_check_of_a_gradient_takes_few_calls_and_still_names_a_wrong_entry(wrong_entry):
    """f is stationary at the optimum, where its curvature could pass for an error in its gradient."""
    n = 3000
    calls = []

    def f(x):
        calls.append("f")
        return (x**2).sum() + (x**4).sum()

    def gradient(x):
        return 2 * x + 4 * x**3 + (np.arange(n) == wrong_entry)

    slack = Chance(lambda x, xi: x.mean() - xi, 0.1, vjp=lambda x, xi, w: np.full(n, w.sum() / n))
    problem = Problem(Cost(f, gradient), [slack], np.linspace(5, 6, 200))
    result = solve(problem, np.ones(n), progress=False)
    assert result.success == (wrong_entry is None)
    assert ("wrong in x[1234]" in result.message) == (wrong_entry is not None)
    assert len(calls) < n
