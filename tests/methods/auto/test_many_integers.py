"""Hundreds of binaries: the local search, whatever the signs and the number of constraints."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from benchmarks.models import covering
from benchmarks.models.knapsack import knapsack, multi_knapsack
from benchmarks.on_sample import solve
from benchmarks.problems import linear_cost
from chanceopt import Chance, Cost, Problem
from chanceopt.evaluation.order_statistics import Tail
from chanceopt.methods.auto.integer.allocation import Allocation
from chanceopt.problem.region import Region


def solved(problem, x0, **more):
    return solve(problem, x0, progress=False, **more)


@pytest.mark.parametrize(
    "case", [knapsack(100, 1000), knapsack(1000, 1000, seed=1), multi_knapsack(5, 60, 1000)], ids=range(3)
)
def test_a_knapsack_is_within_a_percent_of_the_greedy_search(case):
    result = solved(case.problem, case.x0)
    assert result.success
    assert result.objective <= 0.99 * case.reference()


def test_the_same_knapsack_as_a_covering_of_the_items_left_out_and_without_gradients():
    case = knapsack(100, 1000)
    (fits,) = case.problem.constraints
    problem = replace(
        case.problem,
        objective=lambda y: case.problem.objective.f(1 - y),
        constraints=[Chance(lambda y, z: fits.g(1 - y, z), 0.05)],
    )
    result = solved(problem, np.ones(100))
    assert result.success
    assert result.objective <= 0.99 * case.reference()


def test_a_number_of_items_is_kept_and_no_swap_is_left():
    case = knapsack(40, 1000)
    problem = replace(
        case.problem, constraints=[*case.problem.constraints, LinearConstraint(np.ones(40), 3, 3)]
    )
    result = solved(problem, case.x0)
    assert (result.success, result.x.sum()) == (True, 3)
    unit = np.eye(40)
    swaps = [result.x - out + into for out in unit[result.x == 1] for into in unit[result.x == 0]]
    scores = [problem.evaluate(x) for x in swaps]
    best_swap = min(score.objective for score in scores if score.failure_rates[0] <= 0.05)
    assert result.objective <= 0.99 * best_swap


def test_a_covering_with_a_common_shock_against_its_exact_programme():
    """One factor scales all supplies, so the chance constraint is linear at that factor's quantile."""
    rng = np.random.default_rng(0)
    supply = rng.uniform(0.5, 2, (20, 120)) * (rng.random((20, 120)) < 0.2)
    cost = rng.integers(10, 100, 120).astype(float)
    shock = rng.normal(1, 0.1, 500)
    covered = Chance(
        lambda x, xi: 2 - np.outer(xi, supply @ x), 0.05, vjp=lambda x, xi, w: -(xi @ w) @ supply
    )
    result = solved(Problem(linear_cost(cost), [covered], shock, (0, 1), integrality=1), np.ones(120))
    exact = milp(
        cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(supply, 2 / np.sort(shock)[25])
    )
    assert result.success
    assert exact.fun - 1e-6 <= result.objective <= 1.05 * exact.fun


def test_a_nonlinear_set_covering_reaches_its_exact_optimum():
    """That takes HiGHS on the local model. The walks alone end 2% above it on average."""
    gaps = []
    for seed in range(4):
        case = covering.uncertain_supply(100, 300, 200, seed)
        result = solved(case.problem, case.x0)
        assert result.success
        gaps.append(result.objective / case.reference() - 1)
    assert np.mean(gaps) < 0.005


def test_a_set_covering_with_more_rows_than_one_visit_cuts_reaches_its_exact_optimum():
    rng = np.random.default_rng(0)
    reach, costs = covering.sites_and_costs(200, 600, rng)
    demands = rng.normal(1, 0.25, (200, 200))
    served = Chance(lambda x, xi: xi - reach @ x, 0.05, vjp=lambda x, xi, w: -w.sum(0) @ reach, joint=False)
    result = solved(Problem(linear_cost(costs), [served], demands, (0, 1), integrality=1), np.ones(600))
    rows = LinearConstraint(reach, np.ceil(np.sort(demands, axis=0)[-11]))
    assert result.success
    assert result.objective <= 1.01 * milp(costs, integrality=1, bounds=(0, 1), constraints=rows).fun


def test_a_covering_of_zero_one_scenarios_leaves_the_right_customers_out():
    """On the model of its quantile alone, the mean gap is about 17%. Single gaps depend on rounding."""
    gaps = []
    for seed in range(6):
        case = covering.rare_calls(40, 120, 1000, seed)
        weights = np.linspace(0.9, 1.1, 1000) if seed % 2 else None
        result = solved(replace(case.problem, weights=weights), case.x0)
        assert result.success
        gaps.append(result.objective / case.reference() - 1)
    assert np.mean(gaps) < 0.12


def test_an_allocation_discards_the_scenarios_of_the_member_that_is_shifted_up():
    calls = np.array([[1.0, 1, 0, 0, 0], [0, 0, 1, 1, 0]])
    allocation = Allocation(calls, Tail(mass=2, total=5))
    assert allocation.enforced_maxima(np.array([0.1, 0])).tolist() == [0, 1]
    assert allocation.enforced_maxima(np.array([0, 0.1])).tolist() == [1, 0]


@pytest.mark.parametrize("items", [100, 150])
def test_continuous_variables_beside_many_binaries(items):
    case = knapsack(items, 1000)
    result = solved(replace(case.problem, integrality=np.arange(items) > 0), case.x0)
    assert result.success
    assert result.objective <= 0.99 * case.reference()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stop_in_the_relaxation_returns_a_rounding_that_holds(sign):
    """With the sign -1, x marks the items that are left out, and rounding down would not hold."""
    rng = np.random.default_rng(0)
    weights = rng.normal(rng.uniform(5, 30, 50), 3, (500, 50))
    values = weights.mean(axis=0) + 5
    empty = np.full(50, 0.5 - 0.5 * sign)
    cost = Cost(lambda x: -sign * values @ (x - empty), lambda x: -sign * values)
    fits = Chance(lambda x, xi: sign * xi @ (x - empty) - 300, 0.05)
    problem = Problem(cost, [fits], weights, (0, 1), integrality=1)
    seen = []
    result = solved(problem, empty, callback=lambda step: seen.append(step.x) or len(seen) == 2)
    assert (seen[-1] != seen[-1].round()).any()
    assert result.status == "interrupted"
    assert (result.x == result.x.round()).all()
    assert result.failure_rates[0] <= 0.05
    assert result.objective < 0.8 * solved(problem, empty).objective


def test_roundings_go_by_the_fractions_and_leave_continuous_variables_alone():
    x = np.array([0.2, 1.9, -0.5, 3.0, 0.7])
    region = Region.of(x, (-9, 9), integrality=np.array([True, True, True, True, False]))
    found = sorted(design.tolist() for design in region.roundings(x))
    assert found == [[0, 1, -1, 3, 0.7], [0, 2, -1, 3, 0.7], [0, 2, 0, 3, 0.7], [1, 2, 0, 3, 0.7]]
