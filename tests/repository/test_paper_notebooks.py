"""The measurements and the advice behind the notebooks of the paper's three applications."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from chanceopt import SGD, solve
from chanceopt.applications import gas, separator
from support.gas_network import grid
from support.separator import free_fall
from support.shared.advice import Trial, advise
from support.shared.comparison import compare, risk_reached


def read(name, **given):
    return import_module(f"support.{name}.parameters").Parameters.read(name, given)


@pytest.mark.parametrize(
    ("changes", "step", "words"),
    [
        ({}, 1e-12, "hardly left its start"),
        ({}, 100, "diverged"),
        ({"bounds": (4, 5)}, 1e-3, "Auto finds no design within epsilon"),
        ({"bounds": (0, 1)}, 1e-3, "does not bind"),
    ],
)
def test_advice_names_what_went_wrong(capacity, changes, step, words):
    problem, start = capacity(**changes), np.ones(2)
    result = solve(problem, start, SGD(50, 3, step, [10]))
    (advice,) = advise([Trial("a step", problem, start, result)], seed=0)
    assert words in advice.text


def test_a_run_that_meets_epsilon_gets_no_advice(capacity):
    problem, start = capacity(), np.ones(2)
    assert list(advise([Trial("Auto", problem, start, solve(problem, start, progress=False))], seed=0)) == []


@pytest.mark.parametrize(("share", "advised"), [(0.99, False), (0.9, True)])
def test_a_design_that_meets_the_risk_but_earns_much_less_gets_advice(capacity, share, advised):
    auto = solve(capacity(), [1, 1], progress=False)
    _, *advice = compare({0: replace(auto, objective=share * auto.objective)}, {0: auto})
    assert ["up to 10% worse" in found.text for found in advice] == [True] * advised


@pytest.mark.filterwarnings("ignore:epsilon")
@pytest.mark.parametrize(("bound", "failures"), [(0, 0), (100, 499)])
def test_a_failure_rate_of_zero_or_one_can_be_handed_on(capacity, bound, failures):
    result = solve(capacity(bounds=(bound, bound + 1)), [bound, bound], SGD(epochs=1), progress=False)
    assert int(500 * capacity(epsilon=risk_reached(result)).constraints[0].epsilon) == failures


@pytest.mark.parametrize("workers", [1, 2])
def test_the_gas_grid_is_that_of_plain_solves_on_any_number_of_workers(workers):
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(400))
    starts = {grid.FROM_QUANTILES: gas.start(problem), grid.FROM_BOUNDS: problem.bounds[0]}

    def sgd(problem, name, epochs, minibatch, progress=True):
        return solve(problem, starts[name], SGD(minibatch, epochs), progress=progress)

    params = read("gas_network", minibatches=[20, 50], epochs=[1, 2], workers=workers)
    runs = grid.run(params, problem, sgd)
    assert len({result.objective for result in runs.values()}) == 8
    for cell, result in runs.items():
        plain = sgd(problem, *cell)
        assert (result.x.tolist(), result.failure_rates[0]) == (plain.x.tolist(), plain.failure_rates[0])


def test_the_straight_line_settles_only_what_the_simulation_confirms():
    particles = separator.scenarios(20_000)
    problem = separator.problem(particles)
    lower, upper = problem.bounds
    inside = np.random.default_rng(0).uniform(lower, upper, (20, 3))
    for design in [[0.25, -0.08, 0.11], [0.5, -0.06, 0.06], [0.05, -0.25, 0.25], *inside]:
        simulated = problem.constraints[0].g(design, particles) <= 0
        assert np.array_equal(free_fall.sorted_right(particles, np.array(design)), simulated)
