"""Multipliers, sensitivities and standard errors against closed forms and linear programmes."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from benchmarks.on_sample import frontier, solve
from chanceopt import SGD, Auto, Chance, Cost, Expectation, FailureRate, Problem, Quantile, Sampler
from chanceopt.applications import fishing
from chanceopt.explaining import explanation
from chanceopt.guarantees.frontier import make_monotone
from chanceopt.results.result import Status
from chanceopt.solving.budget import OutOfTime
from chanceopt.solving.verdict import Outcome

NORMAL = stats.norm()
Z = NORMAL.isf(0.05)
DENSITY = NORMAL.pdf(Z)
PRICES = np.array([1, 1.25, 1.6])
COSTS = np.array([1.0, 2.0, 5.0])


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def solved(objective, constraints, xi, x0, bounds=None, **options):
    result = solve(Problem(objective, constraints, xi, bounds, **options), x0, progress=False)
    assert result.success
    return result


def ended_at(monkeypatch, problem, x0, x):
    """The result of a solve whose search ends at this very design."""
    monkeypatch.setattr(Auto, "_minimise", lambda *arguments: Outcome(x, Status.CONVERGED, ""))
    return solve(problem, x0, progress=False)


def rate_error(size, epsilon=0.05):
    return np.sqrt(epsilon * (1 - epsilon) / size)


def profit(x):
    return -PRICES @ x


def overload(x, xi):
    return xi @ x - 10


def products(size=1000, seed=0, g=overload, **changes):
    """On the true distribution, the multiplier is -0.928 and the sensitivity -8.10."""
    needs = np.random.default_rng(seed).normal([1, 1.1, 1.3], [0.1, 0.25, 0.4], (size, 3))
    return replace(Problem(profit, [Chance(g, 0.05)], needs, (0, None)), **changes)


def numbers(result):
    sensitivities = [risk.sensitivity for risk in result.risks]
    return np.concatenate(
        [*result.multipliers, sensitivities, [result.standard_error], result.table().multiplier]
    )


def test_nine_samples_in_ten_are_near_the_truth():
    results = [solve(products(seed=seed), np.ones(3), progress=False) for seed in range(50)]
    errors = np.abs(np.array([numbers(result)[:3] for result in results]) / [-0.928, -8.10, 0.054] - 1)
    assert ((errors <= [0.05, 0.25, 0.30]).sum(axis=0) >= 45).all()
    assert np.std([result.objective for result in results]) == pytest.approx(0.054, rel=0.2)


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-9, 1, 1e7])])
def test_joint_members(units):
    """Independent demands share the risk equally if cost times spread is the same for all."""
    spreads = 1 / COSTS
    chance = Chance(lambda x, xi: units * (xi - x), 0.05)
    result = solved(lambda x: COSTS @ x, [chance], spreads * normal(20_000, 3), np.zeros(3))
    holds = 0.95 ** (1 / 3)
    sensitivity = -1 / (holds**2 * NORMAL.pdf(NORMAL.ppf(holds)))
    assert result.multipliers[0] == pytest.approx(-COSTS / units, rel=1e-3)
    assert result.risks[0].sensitivity == pytest.approx(sensitivity, rel=0.12)
    assert result.standard_error == pytest.approx(-sensitivity * rate_error(20_000), rel=0.12)


@pytest.mark.parametrize("same_demand", [False, True])
@pytest.mark.parametrize("separate", [False, True])
def test_individual_members_and_several_chances(separate, same_demand):
    """The last is slack. Errors add up if the demands are one, and in squares if they are independent."""
    xi = normal(10_000, 1).repeat(3, axis=1) if same_demand else normal(10_000, 3)
    chances = [Chance(lambda x, xi: xi - x, 0.05, joint=False)]
    if separate:
        chances = [Chance(lambda x, xi, j=j: xi[:, j] - x[j], 0.05) for j in range(3)]
    result = solved(lambda x: COSTS @ x, chances, xi, np.full(3, 4.0), ([0, 0, 3], None))
    assert np.concatenate(result.multipliers) == pytest.approx([-1, -2, 0], rel=1e-3)
    assert sum(risk.sensitivity for risk in result.risks) == pytest.approx(-3 / DENSITY, rel=0.12)
    spread = 3 if same_demand else np.sqrt(5)
    assert result.standard_error == pytest.approx(spread * rate_error(10_000) / DENSITY, rel=0.12)
    assert result.table().multiplier.tolist() == pytest.approx([0, 0, 5])


@pytest.mark.parametrize("seed", range(6))
def test_rows_and_bounds_agree_with_linprog(seed):
    """With the randomness on the right-hand side, the problem is a linear programme in its quantile."""
    rng = np.random.default_rng(seed)
    costs, yields = rng.normal(0.5, 1, 8), rng.uniform(0.5, 1.5, 8)
    rows, equality = rng.normal(size=(4, 8)), rng.uniform(size=(1, 8))
    low, high, total = rows.sum(axis=1) - 0.5, rows.sum(axis=1) + 0.5, equality.sum()
    demand = yields.sum() - 0.2 + 0.1 * normal(2000)
    constraints = [
        LinearConstraint(sparse.csr_array(rows), low, high),
        Chance(lambda x, xi: xi - yields @ x, 0.05),
        LinearConstraint(equality, total, total),
    ]
    result = solved(lambda x: costs @ x, constraints, demand, np.ones(8), (0.2, 1.6))
    limits = [*high, *-low, -np.sort(demand)[1899]]
    best = linprog(costs, np.vstack([rows, -rows, -yields]), limits, equality, [total], (0.2, 1.6))
    marginals = best.ineqlin.marginals
    expected = [*marginals[:4] - marginals[4:8], marginals[8], *best.eqlin.marginals]
    assert np.concatenate(result.multipliers) == pytest.approx(expected, abs=1e-3)
    assert result.table().multiplier.tolist() == pytest.approx(
        best.lower.marginals + best.upper.marginals, abs=1e-3
    )


def test_an_expectation_as_objective_has_its_covariance_with_the_quantile():
    """f = 2 x - 4 xi at x = the quantile of xi. Their covariance takes a sixth off the error."""
    objective = Expectation(lambda x, xi: 2 * x[0] - 4 * xi)
    result = solved(objective, [Chance(lambda x, xi: xi - x[0], 0.05)], normal(40_000), [0.0])
    variance = 16 + 4 * 0.0475 / DENSITY**2 - 16
    assert result.multipliers[0] == pytest.approx([-2], rel=1e-3)
    assert result.standard_error == pytest.approx(np.sqrt(variance / 40_000), rel=0.1)


@pytest.mark.parametrize("size", [200, 5000, 60_000])
def test_an_expectation_whose_constraint_is_slack_has_the_error_of_a_mean(size):
    demand = np.random.default_rng(0).gamma(4, 25, size)
    objective = Expectation(lambda x, xi: x[0] - 3 * np.minimum(x[0], xi))
    result = solved(objective, [Chance(lambda x, xi: xi - x[0] - 500, 0.1)], demand, [10.0], (0, None))
    assert (result.multipliers[0][0], result.risks[0].sensitivity) == (0, 0)
    assert result.standard_error == pytest.approx(stats.sem(objective.f(result.x, demand), ddof=0))


def test_an_expectation_and_a_nonlinear_function_as_constraints():
    xi = 2 + normal(5000)
    constraints = [
        Expectation(lambda x, xi: xi * x[0] - 6),
        Chance(lambda x, xi: xi - 50 + x[0], 0.05),
        NonlinearConstraint(lambda x: [x[1] ** 2 + x[2] ** 2, x[1]], -np.inf, [4, 9]),
    ]
    result = solved(lambda x: -x @ [1, 3, 4], constraints, xi, np.ones(3))
    assert np.concatenate(result.multipliers) == pytest.approx([-1 / xi.mean(), 0, -5 / 4, 0], rel=2e-3)
    assert result.standard_error == pytest.approx(6 / xi.mean() ** 2 * stats.sem(xi), rel=1e-2)


def test_a_quantile_as_objective():
    """The least value at risk of a budget b in two like assets is b (z / sqrt(2) - 3)."""
    objective = Quantile(lambda x, xi: -xi @ x, 0.95)
    result = solved(objective, [LinearConstraint([1, 1], 2, 2)], 3 + normal(20_000, 2), np.ones(2), (0, None))
    assert result.multipliers[0] == pytest.approx([Z / np.sqrt(2) - 3], rel=0.03)
    assert result.standard_error == pytest.approx(np.sqrt(2) * rate_error(20_000) / DENSITY, rel=0.12)


def test_a_failure_rate_as_objective():
    """A budget of 2 z for two demands fails at the rate 1 - Phi(z)^2."""
    budget = LinearConstraint([1, 1], ub=2 * Z)
    result = solved(FailureRate(lambda x, xi: xi - x), [budget], normal(20_000, 2), np.zeros(2))
    assert result.multipliers[0] == pytest.approx([-0.95 * DENSITY], rel=0.12)
    assert result.standard_error == pytest.approx(rate_error(20_000, 1 - 0.95**2), rel=0.1)


def test_weights():
    """Scenarios from N(0, 2^2) stand for N(0, 1)."""
    xi = 2 * normal(20_000)
    weights = NORMAL.pdf(xi) / stats.norm.pdf(xi, scale=2)
    result = solved(np.sum, [Chance(lambda x, xi: xi - x[0], 0.05)], xi, [0.0], weights=weights)
    error = np.std(weights * ((xi > Z) - 0.05)) / np.sqrt(20_000) / DENSITY
    assert numbers(result)[:3] == pytest.approx([-1, -1 / DENSITY, error], rel=0.08)


@pytest.mark.parametrize(
    ("g", "multiplier"),
    [
        (lambda x, xi: 1e-200 * overload(x, xi), -0.928e200),
        (lambda x, xi: np.where(overload(x, xi) > 1.2, 9999, overload(x, xi)), -0.928),
        (lambda x, xi: overload(x, xi).round(5), -0.928),
    ],
)
def test_a_disguise_changes_the_multiplier_alone(g, multiplier):
    result = solve(products(10_000, g=g), np.ones(3), progress=False)
    assert result.multipliers[0][0] == pytest.approx(multiplier, rel=0.05)
    assert result.risks[0].sensitivity == pytest.approx(-8.10, rel=0.2)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda z: np.maximum(z, 0),
        lambda z: np.maximum(z, 0) ** 2,
        lambda z: np.maximum(z, 0) - 1e-9,
        lambda z: np.maximum(z, 1e-4 * z),
        lambda z: z + 5 * (z > 0),
        lambda z: np.where(z > 0.1, 9999, z),
        lambda z: np.where(z < -0.1, -9999, z),
    ],
)
def test_a_floor_a_jump_or_a_sentinel_near_zero_gives_no_wrong_number(disguise):
    problem = products(10_000, g=lambda x, xi: disguise(overload(x, xi)))
    result = solve(problem, np.ones(3), progress=False)
    assert not (np.abs(numbers(result)[:2] / [-0.928, -8.10] - 1) > [0.05, 0.35]).any()


def test_a_deterministic_member_has_a_multiplier_and_uses_no_risk():
    chance = Chance(lambda x, xi: np.column_stack([xi - x[0], np.full(len(xi), 4 - x[1])]), 0.05)
    result = solved(lambda x: x @ [1, 7], [chance], normal(10_000), [5.0, 5.0])
    assert result.multipliers[0] == pytest.approx([-1, -7], rel=1e-3)
    assert result.risks[0].sensitivity == pytest.approx(-1 / DENSITY, rel=0.12)


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
@pytest.mark.parametrize(
    "xi",
    [np.random.default_rng(0).poisson(4, (3000, 3)), normal(60, 3), normal(1, 3)],
    ids=["atoms", "few failures", "one scenario"],
)
def test_without_a_density_there_are_multipliers_alone(xi):
    result = solved(lambda x: COSTS @ x, [Chance(lambda x, xi: xi - x, 0.05)], xi, np.zeros(3))
    assert result.multipliers[0] == pytest.approx(-COSTS, rel=1e-6)
    assert np.isnan([result.standard_error, result.risks[0].sensitivity]).all()
    assert not any(word in repr(result) for word in ("±", "nan", "of risk"))


def test_multipliers_that_are_not_unique_are_nan_and_the_others_stay():
    twice = LinearConstraint([[0, 1, 0], [0, 2, 0], [0, 0, 1]], [1, 2, 1])
    result = solved(
        lambda x: COSTS @ x, [Chance(lambda x, xi: xi - x[0], 0.05), twice], normal(1000), np.ones(3)
    )
    assert np.concatenate(result.multipliers) == pytest.approx([-1, np.nan, np.nan, 5], rel=1e-3, nan_ok=True)
    assert result.standard_error > 0


def test_a_kink_of_the_objective_gives_no_wrong_number():
    chance = Chance(lambda x, xi: xi - x.sum(), 0.05)
    result = solved(lambda x: np.max(x * [1, 3]), [chance], 5 + normal(2000), np.ones(2))
    assert not abs(result.multipliers[0][0] + 0.75) > 0.02


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {"method": SGD()}),
        ({}, {"confidence": 0.9}),
        ({}, {"callback": lambda step: True}),
        ({"integrality": [1, 0, 0]}, {}),
        ({"projection": lambda x: x / max(1, np.linalg.norm(x) / 4.7)}, {}),
        ({"bounds": (20, 30)}, {}),
    ],
)
def test_what_cannot_be_had_is_nan_and_the_summary_is_silent(changes, options):
    result = solve(products(**changes), np.ones(3), progress=False, **options)
    assert len(numbers(result)) == 6
    assert np.isnan(numbers(result)).all()
    assert not any(word in repr(result) for word in ("±", "nan", "of risk", "limits"))


def test_each_point_of_a_frontier_has_the_derivative_of_the_curve():
    curve = frontier(products(20_000), np.ones(3), [0.04, 0.05, 0.06], progress=False)
    derivative = (curve[2].objective - curve[0].objective) / 0.02
    assert np.mean([point.risks[0].sensitivity for point in curve]) == pytest.approx(derivative, rel=0.15)
    assert repr(curve).count("±") == 3


def test_a_design_that_a_frontier_borrows_is_not_explained_as_its_own():
    cautious = solve(products(), np.ones(3), progress=False)
    found = {0.05: cautious, 0.1: replace(cautious, objective=0.0)}
    make_monotone(found, 0)
    assert found[0.1].objective == cautious.objective
    assert np.isnan(numbers(found[0.1])).all()
    assert np.isfinite(numbers(found[0.05])).all()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same_numbers(pool):
    problem = products(
        scenarios=Sampler(stats.multivariate_normal([1, 1.1, 1.3], [0.01, 0.0625, 0.16]), 40_000)
    )
    alone = solve(problem, np.ones(3), progress=False)
    with pool(2) as executor:
        shared = solve(problem, np.ones(3), progress=False, executor=executor)
    assert numbers(shared).tolist() == numbers(alone).tolist()
    assert alone.risks[0].sensitivity == pytest.approx(-8.10, rel=0.15)


def test_it_leaves_the_designs_alone_and_costs_few_passes(monkeypatch):
    explained = frontier(products(20_000), np.ones(3), [0.02, 0.05], progress=False)
    monkeypatch.setattr("chanceopt.solving.explained.explain", lambda *arguments: None)
    monkeypatch.setattr("chanceopt.methods.auto.checked.better_design", lambda *arguments: None)
    plain = frontier(products(20_000), np.ones(3), [0.02, 0.05], progress=False)
    for one, other in zip(explained, plain, strict=True):
        assert one.x.tolist() == other.x.tolist()
        assert other.epochs < one.epochs < 1.05 * other.epochs


@pytest.mark.parametrize("fault", [OutOfTime, MemoryError])
def test_the_time_limit_or_a_fault_of_its_own_leaves_the_success(monkeypatch, recwarn, fault):
    def fail(*arguments):
        raise fault

    monkeypatch.setattr(explanation, "solve_conditions", fail)
    result = solve(products(), np.ones(3), progress=False)
    assert result.success
    assert np.isnan(numbers(result)).all()
    assert len(recwarn) == (fault is MemoryError)


def test_many_variables_and_rows_take_few_calls():
    """Each of 3,000 pairs of variables must sum to one or more, and the dearer of a pair stays at zero."""
    pairs = 3000
    costs = np.append(np.random.default_rng(0).uniform(1, 2, 2 * pairs), 3)
    rows = sparse.kron(sparse.eye(pairs), np.ones((1, 2)), format="csr")
    rows.resize(pairs, len(costs))
    last = np.eye(1, len(costs), 2 * pairs)[0]
    chance = Chance(lambda x, xi: xi - x[-1], 0.05, vjp=lambda x, xi, w: -w.sum() * last)
    objective = Cost(lambda x: costs @ x, lambda x: costs)
    result = solved(objective, [chance, LinearConstraint(rows, 1)], normal(2000), np.ones(len(costs)), (0, 9))
    assert result.multipliers[0] == pytest.approx([-3], rel=1e-3)
    cheaper = costs[:-1].reshape(pairs, 2).min(axis=1)
    assert result.multipliers[1] == pytest.approx(cheaper, rel=1e-3)
    assert result.table().multiplier[:-1].tolist() == pytest.approx(costs[:-1] - cheaper.repeat(2), abs=2e-3)


def test_many_members_have_the_cost_of_their_variable():
    costs = np.random.default_rng(0).uniform(1, 3, 1000)
    chance = Chance(lambda x, xi: xi - x, 0.05, vjp=lambda x, xi, w: -w.sum(axis=0))
    result = solved(
        Cost(lambda x: costs @ x, lambda x: costs), [chance], normal(3000, 1000), np.full(1000, 5.0)
    )
    known = ~np.isnan(result.multipliers[0])
    assert known.mean() > 0.95
    assert result.multipliers[0][known] == pytest.approx(-costs[known], rel=0.01)


def test_a_member_of_little_weight_is_not_called_free():
    """The solve may leave it some slack, as that costs next to nothing."""
    result = solved(
        lambda x: x @ [1, 1e4], [Chance(lambda x, xi: xi - x, 0.05)], 10 + normal(2000, 2), np.zeros(2)
    )
    assert not abs(result.multipliers[0][0] + 1) > 0.05
    assert result.multipliers[0][1] == pytest.approx(-1e4, rel=1e-3)


def test_it_imports_nothing_that_the_solve_did_not():
    program = """
import sys
import numpy as np
from chanceopt import Chance, Problem, solve
xi = np.random.default_rng(0).normal(size=2000)
result = solve(Problem(np.sum, [Chance(lambda x, xi: xi - x[0], 0.05)], xi), [0.0], progress=False)
assert result.standard_error > 0
assert not {"numba", "scipy.optimize", "scipy.special", "scipy.stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_slack_member_with_a_scenario_at_zero_is_free():
    """Both members limit one variable, so their multipliers would not be unique if both bound."""
    xi = normal(5000, 2) - [0, 0.3]
    xi[xi[:, 1].argmax(), 1] = np.sort(xi[:, 0])[4749] - 1e-6
    result = solved(np.sum, [Chance(lambda x, xi: xi - x[0], 0.05, joint=False)], xi, [0.0])
    assert result.multipliers[0] == pytest.approx([-1, 0], rel=1e-3)


def test_demands_in_whole_units_have_the_sensitivity_of_their_distribution():
    result = solved(np.sum, [Chance(lambda x, xi: xi - x[0], 0.05)], (40 * normal(10_000)).round(), [0.0])
    assert numbers(result)[:2] == pytest.approx([-1, -40 / DENSITY], rel=0.15)


@pytest.mark.parametrize("curve", [lambda z: z * abs(z), lambda z: np.expm1(3 * z), lambda z: z**3])
@pytest.mark.parametrize("seed", range(3))
def test_a_strongly_curved_g_gets_no_wrong_multiplier(curve, seed):
    """The stock's multiplier is -1 / curve'(0): infinite for the first and the last, and -1/3 between."""
    demand = np.random.default_rng(seed).normal(10, 1, 2000)
    result = solve(Problem(np.sum, [Chance(lambda x, xi: curve(xi - x[0]), 0.05)], demand), [12])
    (multiplier,) = result.multipliers[0]
    assert result.success
    assert np.isnan(multiplier) or multiplier == pytest.approx(-1e-6 / curve(1e-6), rel=0.2)


@pytest.mark.parametrize("members", [50, 100])
def test_more_joint_members_than_failures(members):
    """Each member then rests on a support scenario, and the sample's curve is flatter than the true one."""

    def result(seed, epsilon=0.05):
        chance = Chance(lambda x, xi: xi - x, epsilon, vjp=lambda x, xi, w: -w.sum(axis=0))
        return solved(
            Cost(np.sum, np.ones_like), [chance], normal(1000, members, seed=seed), np.ones(members)
        )

    results = [result(seed) for seed in range(30)]
    spread = np.std([each.objective for each in results], ddof=1)
    derivative = (
        np.mean([result(seed, 0.06).objective - result(seed, 0.04).objective for seed in range(5)]) / 0.02
    )
    assert np.median([each.standard_error for each in results]) == pytest.approx(spread, rel=0.3)
    assert np.median([each.risks[0].sensitivity for each in results]) == pytest.approx(derivative, rel=0.25)


def test_a_design_that_rests_on_far_more_scenarios_than_fail_has_no_sensitivity():
    """Its band would give two thirds of what solving again does."""
    chance = Chance(lambda x, xi: xi - x, 0.02, vjp=lambda x, xi, w: -w.sum(axis=0))
    result = solved(Cost(np.sum, np.ones_like), [chance], normal(1000, 400), np.ones(400))
    assert np.isnan(result.risks[0].sensitivity)


@pytest.mark.parametrize("seed", range(3))
def test_a_design_that_stops_short_of_the_conditions_gets_no_wrong_multiplier(monkeypatch, seed):
    """The third supplier's price is the marginal one. The second has stopped just short of its capacity."""
    prices = np.array([1, 2, 2.5, 4])
    demand = 2.3 + 0.1 * normal(1000, seed=seed)
    chance = Chance(lambda x, xi: xi - x.sum(), 0.05)
    problem = Problem(
        lambda x: prices @ x + 1e6 * (np.maximum(x - 1, 0) ** 2).sum(), [chance], demand, (0, None)
    )
    x = np.array([1, 0.995, np.sort(demand)[949] - 1.995 + 1e-12, 0])
    assert not abs(ended_at(monkeypatch, problem, x, x).multipliers[0][0] + 2.5) > 0.05


def test_a_flat_optimum_has_the_multiplier_of_solving_again():
    ratios = []
    for seed in range(4):
        xi = fishing.scenarios(10_000, 100, seed)
        problems = (fishing.problem(xi, target=target) for target in (1.48, 1.5, 1.52))
        easier, result, harder = (solve(each, fishing.start(each), progress=False) for each in problems)
        ratios.append(result.multipliers[0][0] * 0.04 / (easier.objective - harder.objective))
    assert ratios == pytest.approx(np.ones(4), abs=0.12)


@pytest.mark.parametrize("zero", [0, 1e-9, 1e-14])
@pytest.mark.parametrize("units", [np.ones(3), np.full(3, 1e9), np.array([1e-6, 1, 1e3])])
def test_neither_the_start_nor_a_near_zero_changes_a_number(monkeypatch, units, zero):
    """The cheapest of three sources covers all, at a marginal cost of 1 + x / 5."""
    demand = normal(2000)
    stock = np.sort(demand)[1899] + 1e-12
    chance = Chance(lambda x, xi: xi - (x / units).sum(), 0.05)
    problem = Problem(lambda x: COSTS @ (x / units + (x / units) ** 2 / 10), [chance], demand, (0, None))
    result = ended_at(monkeypatch, problem, 1e-9 * units, units * [stock, zero, zero])
    price = 1 + stock / 5
    assert result.multipliers[0] == pytest.approx([-price], rel=1e-3)
    assert (result.table().multiplier * units).tolist() == pytest.approx([0, 2 - price, 5 - price], rel=1e-3)
    assert result.standard_error == pytest.approx(price * rate_error(2000) / DENSITY, rel=0.15)


@pytest.mark.parametrize("zero", [0, 1e-9, 1e-17])
def test_a_design_that_is_all_about_zero(monkeypatch, zero):
    demand = normal(2000) - np.sort(normal(2000))[1899]
    problem = Problem(np.sum, [Chance(lambda x, xi: xi - x[0], 0.05)], demand)
    result = ended_at(monkeypatch, problem, [1e-9], np.array([zero], float))
    assert numbers(result)[:2] == pytest.approx([-1, -1 / DENSITY], rel=0.15)


def test_a_deterministic_member_binds_in_a_large_sample_without_failures():
    chance = Chance(lambda x, xi: np.column_stack([xi - 50, np.full(len(xi), 4 - x[0])]), 0.05, joint=False)
    result = solved(np.sum, [chance], normal(100_000), [5.0])
    assert numbers(result)[:4] == pytest.approx([0, -1, 0, 0], rel=1e-3)
