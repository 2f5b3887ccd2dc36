import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.models.logistics import call_centre
from benchmarks.on_sample import solve
from chanceopt import Auto, Chance, FailureRate, Problem, Quantile

XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
FITS = Chance(lambda x, xi: xi @ x - 10, 0.05)


def example(integrality=1, others=(), bounds=(0, 20)):
    return Problem(lambda x: -x[0] - 1.2 * x[1], [FITS, *others], XI, bounds, integrality=integrality)


def solved(problem, x0, **more):
    return solve(problem, x0, progress=False, **more)


def grid(values, n):
    return np.array(list(itertools.product(values, repeat=n)), float)


@pytest.mark.parametrize("x0", [[0, 0], [1.5, 0.2], [20, 20]])
@pytest.mark.parametrize("bounds", [(0, 20), (-0.5, None)])
def test_the_example(x0, bounds, capfd):
    result = solved(example(bounds=bounds), x0)
    assert (result.success, result.x.tolist(), result.objective) == (True, [2, 6], -9.2)
    assert "no proof" in result.message
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("whole", [0, 1])
def test_some_variables_stay_continuous(whole):
    result = solved(example(np.arange(2) == whole), [1, 1])
    prices, steps = np.array([1, 1.2]), np.arange(9)
    room = np.sort((10 - np.outer(steps, XI[:, whole])) / XI[:, 1 - whole])[:, 50]
    best = (prices[whole] * steps + prices[1 - whole] * room)[room >= 0].max()
    assert result.success
    assert result.x[whole] == round(result.x[whole])
    assert result.objective == pytest.approx(-best, rel=1e-3)


def test_knapsacks_against_brute_force():
    gaps = []
    for seed in range(5):
        rng, n = np.random.default_rng(seed), 12 + seed
        mean = rng.uniform(5, 30, n)
        weights, value = (
            rng.normal(mean, mean * rng.uniform(0.05, 0.4, n), (300, n)),
            mean * rng.uniform(0.7, 1.4, n),
        )
        room, choices = 0.45 * mean.sum(), grid([0, 1], n)
        choices = choices[choices @ mean < room]
        best = (choices @ value)[(choices @ weights.T > room).sum(axis=1) <= 15].max()
        fits = Chance(lambda x, xi, room=room: xi @ x - room, 0.05)
        result = solved(
            Problem(lambda x, v=value: -v @ x, [fits], weights, (0, 1), integrality=1), np.zeros(n)
        )
        assert result.success
        gaps.append(1 + result.objective / best)
    assert np.median(gaps) < 1e-12
    assert max(gaps) < 0.015


@pytest.mark.parametrize("seed", [7, 9])
def test_a_large_knapsack_is_near_its_relaxation(seed):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(5, 30, 100)
    weights = rng.normal(mean, mean * rng.uniform(0.05, 0.4, 100), (20_000, 100))
    value = mean * rng.uniform(0.7, 1.4, 100)
    fits = Chance(lambda x, xi: xi @ x - 0.45 * mean.sum(), 0.05, lambda x, xi: xi)
    whole, relaxed = (
        solved(Problem(lambda x: -value @ x, [fits], weights, (0, 1), integrality=i), 0 * mean)
        for i in (1, 0)
    )
    assert whole.success
    assert whole.objective == pytest.approx(relaxed.objective, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_call_centre_loses_nothing_by_whole_shifts(seed):
    """Shifts without breaks have whole vertices, once the failures are chosen."""
    case = call_centre(1000, seed)
    whole, relaxed = (solved(replace(case.problem, integrality=i), case.x0) for i in (1, 0))
    assert whole.success
    assert whole.objective <= relaxed.objective + 2


@pytest.mark.parametrize("seed", [1, 3, 11, 13])
def test_unreliable_sites_cover_all_towns_against_brute_force(seed):
    """Each site reaches a town or fails to. The quantile then moves in jumps, and its planes mislead."""
    rng, choices = np.random.default_rng(seed), grid([0, 1], 13)
    in_range = rng.random((6, 13)) < 0.5
    in_range[:, :2] = True
    reaches = 1.0 * (in_range * (rng.random((400, 6, 13)) < rng.uniform(0.6, 0.95, 13)))
    cost, failures = rng.uniform(1, 3, 13), (reaches @ choices.T < 1).any(axis=1).sum(axis=0)
    covered = Chance(lambda x, xi: 1 - xi @ x, 0.1)
    result = solved(Problem(lambda x: cost @ x, [covered], reaches, (0, 1), integrality=1), np.ones(13))
    assert result.success
    assert result.objective == pytest.approx((choices @ cost)[failures <= 40].min())


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("seed", [0, 11])
def test_three_knapsacks_at_once_against_brute_force(seed, joint):
    rng, choices = np.random.default_rng(seed), grid([0, 1], 12)
    mean = rng.uniform(5, 30, (3, 12))
    weights = rng.normal(mean, mean * rng.uniform(0.05, 0.3, (3, 12)), (300, 3, 12))
    value, room = mean.mean(axis=0) * rng.uniform(0.7, 1.4, 12), mean.sum(axis=1) / 2
    over = weights @ choices.T > room[:, None]
    failures = over.any(axis=1).sum(axis=0) if joint else over.sum(axis=0).max(axis=0)
    fits = Chance(lambda x, xi: xi @ x - room, 0.1, joint=joint)
    problem = Problem(lambda x: -value @ x, [fits], weights, (0, 1), integrality=1)
    # The default gives up after 30 neighbours, whose order rounding decides: it misses one optimum in 100.
    result = solve(problem, np.zeros(12), Auto(polish=True), progress=False)
    assert result.objective == pytest.approx(-(choices @ value)[failures <= 30].max())


@pytest.mark.parametrize("joint", [True, False])
def test_shifts_cover_a_day(joint):
    rng, hours = np.random.default_rng(0), np.arange(6)
    calls = 1.0 * rng.poisson(1 + 2 * np.sin(np.pi * (hours + 0.5) / 6), (300, 6))
    cover = np.array([(hours >= a) & (hours < b) for a, b in [(0, 2), (1, 4), (2, 5), (4, 6)]], float).T
    cost, choices = cover.sum(axis=0) + 1, grid(range(8), 4)
    short = calls > (choices @ cover.T)[:, None]
    failures = short.any(axis=2).sum(axis=1) if joint else short.sum(axis=1).max(axis=1)
    covered = Chance(lambda x, xi: xi - cover @ x, 0.1, joint=joint)
    result = solved(Problem(lambda x: cost @ x, [covered], calls, (0, 7), integrality=1), np.zeros(4))
    assert (result.success, result.objective) == (True, (choices @ cost)[failures <= 30].min())


@pytest.mark.parametrize("seed", range(3))
def test_nonlinear_functions_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    squares, target, choices = rng.normal(size=(500, 3)) ** 2, rng.uniform(4, 9, 3), grid(range(11), 3)
    allowed = ((choices**2 @ squares.T > 200).sum(axis=1) <= 25) & (choices[:, 0] ** 2 + choices[:, 1] <= 20)
    constraints = [
        Chance(lambda x, xi: xi @ x**2 - 200, 0.05),
        NonlinearConstraint(lambda x: x[0] ** 2 + x[1], -np.inf, 20),
    ]
    problem = Problem(lambda x: ((x - target) ** 2).sum(), constraints, squares, (0, 10), integrality=1)
    result = solved(problem, np.ones(3))
    assert result.success
    assert result.objective == pytest.approx(((choices - target) ** 2).sum(axis=1)[allowed].min())


@pytest.mark.parametrize("term", [FailureRate, lambda loss: Quantile(loss, 0.9)])
def test_choosing_four_of_ten_against_brute_force(term):
    rng = np.random.default_rng(0)
    returns = rng.normal(rng.uniform(0.02, 0.1, 10), rng.uniform(0.08, 0.25, 10), (1000, 10))
    four = LinearConstraint(np.ones(10), 4, 4)
    problem = Problem(term(lambda x, xi: -xi @ x), [four], returns, (0, 1), integrality=1)
    result = solved(problem, np.zeros(10))
    assert result.success
    assert result.objective == min(problem.evaluate(x).objective for x in grid([0, 1], 10) if x.sum() == 4)


def test_an_equality_may_lead_far_from_the_relaxation():
    result = solved(example(others=[LinearConstraint([7, -11], 3, 3)], bounds=(-20, 20)), [0, 0])
    assert (result.success, result.x.tolist()) == (True, [2, 1])


def test_no_whole_design_is_infeasible_and_still_whole():
    result = solved(example(others=[LinearConstraint([2, 2], 5, 5)]), [1, 1])
    assert result.status == "infeasible"
    assert (result.x == result.x.round()).all()


@pytest.mark.parametrize("updates", [1, 2, 3])
def test_a_stop_returns_whole_numbers_no_worse_than_the_start(updates):
    seen = []
    result = solved(example(), [2, 5], callback=lambda step: seen.append(step) or len(seen) == updates)
    assert result.status == "interrupted"
    assert (result.x == result.x.round()).all()
    assert result.objective <= -8
    assert result.failure_rates[0] <= 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"integrality": 2}, "integrality: expected 1 for a whole number"),
        ({"integrality": [1, 0, 1]}, "as in integrality"),
        ({"bounds": (0.2, 0.8)}, "bounds: expected a whole number between"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solved(example(**changes), [1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_one_huge_cost_does_not_hide_the_others(seed):
    rng, choices = np.random.default_rng(seed), grid(range(8), 4)
    cost, xi = np.append(1e6, rng.uniform(1, 3, 3)), rng.normal(1, 0.3, (200, 4))
    problem = Problem(lambda x: cost @ x, [Chance(lambda x, xi: 10 - xi @ x, 0.1)], xi, (0, 7), integrality=1)
    best = (choices @ cost)[(choices @ xi.T < 10).sum(axis=1) <= 20].min()
    assert solved(problem, np.zeros(4)).objective == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("seed", [0, 6, 13, 26])
def test_equalities_that_few_designs_meet_are_met(seed):
    rng = np.random.default_rng(seed)
    matrix = 1.0 * rng.integers(1, 30, (2, 8))
    total, cost, xi = matrix @ rng.integers(0, 5, 8), rng.uniform(1, 3, 8), rng.normal(1, 0.1, (200, 8))
    rules = [Chance(lambda x, xi: xi @ x - 40, 0.1), LinearConstraint(matrix, total, total)]
    result = solved(Problem(lambda x: cost @ x, rules, xi, (0, 10), integrality=1), np.zeros(8))
    assert result.success
    np.testing.assert_array_equal(matrix @ result.x, total)


def test_a_flip_is_found_that_the_slope_of_a_nonconvex_cost_speaks_against():
    rng, choices = np.random.default_rng(12), grid([0, 1], 8)
    matrix, xi = rng.normal(size=(8, 8)), rng.normal(1, 0.3, (200, 8))
    problem = Problem(
        lambda x: x @ matrix @ x, [Chance(lambda x, xi: xi @ x - 5, 0.1)], xi, (0, 1), integrality=1
    )
    costs = np.einsum("ij,jk,ik->i", choices, matrix, choices)[(choices @ xi.T > 5).sum(axis=1) <= 20]
    assert solved(problem, np.zeros(8)).objective == pytest.approx(costs.min())
