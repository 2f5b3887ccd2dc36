"""Awkward problems. Each gives (problem, x0, the true optimum, a relative tolerance)."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from benchmarks import problems
from chanceopt import Chance, Cost, Expectation, Problem

AWKWARD = {}


def case(build):
    AWKWARD[build.__name__] = build
    return build


def without_gradients(problem):
    constraints = [replace(c, grad=None) if isinstance(c, Chance) else c for c in problem.constraints]
    return replace(problem, objective=replace(problem.objective, grad=None), constraints=constraints)


def reference(f, x0, *inequalities, **options):
    constraints = [{"type": "ineq", "fun": fun} for fun in inequalities] + options.pop("constraints", [])
    found = minimize(
        f, x0, constraints=constraints, method="SLSQP", tol=1e-9, options={"maxiter": 2000}, **options
    )
    assert found.status in (0, 8)  # 8: no progress at this tolerance
    return found.fun


def simplex(x):
    ordered = np.sort(x[:-1])[::-1]
    shift = ((ordered.cumsum() - 1) / np.arange(1, len(x))).max()
    return np.append(np.maximum(x[:-1] - shift, 0), x[-1])


def load(rng, size=20_000, n=3):
    """The constraint xi . x <= 10 for normal xi, and the margin that it leaves at x."""
    mean, sd = np.linspace(1, 2, n), np.linspace(0.6, 0.3, n)

    def margin(x, epsilon=0.05):
        return 10 - mean @ x - stats.norm.isf(epsilon) * np.linalg.norm(sd * x)

    return rng.normal(mean, sd, (size, n)), Chance(lambda x, xi: xi @ x - 10, 0.05, lambda x, xi: xi), margin


def in_units(known, variables, objective, members, gradients):
    """The same problem with x, f and g each in other units."""
    f, chance = known.problem.objective, known.problem.constraints[0]
    scaled = Problem(
        Cost(
            lambda x: objective * f.f(x / variables), lambda x: objective * f.grad(x / variables) / variables
        ),
        [
            Chance(
                lambda x, xi: members * chance.g(x / variables, xi),
                chance.epsilon,
                lambda x, xi: members[:, None] * chance.grad(x / variables, xi) / variables,
            )
        ],
        known.problem.scenarios,
        bounds=(0, None),
    )
    return scaled if gradients else without_gradients(scaled)


UNITS = np.array([1e-5, 1, 1e4, 1e-2]), 1e9, np.logspace(-5, 4, 10)


@case
def mixed_units_from_zero(rng):
    known = problems.norm(4, 20_000, rng)
    return in_units(known, *UNITS, True), np.zeros(4), 1e9 * known.optimum, 0.005


@case
def mixed_units_from_ones_without_gradients(rng):
    known = problems.norm(4, 20_000, rng)
    return in_units(known, *UNITS, False), np.ones(4), 1e9 * known.optimum, 0.005


@case
def tiny_objective_and_huge_variables(rng):
    known = problems.norm(4, 20_000, rng)
    problem = in_units(known, np.full(4, 1e9), 1e-9, np.full(10, 1e-9), False)
    return problem, np.ones(4), 1e-9 * known.optimum, 0.005


@case
def linear_equality_in_mixed_units(rng):
    known, u = problems.portfolio(6, 20_000, rng), np.array([1e-4, 1e5, 1, 1e2, 1e-3, 1e4, 1e-4])
    g = known.problem.constraints[0].g
    constraints = [
        Chance(lambda x, xi: g(x / u, xi), 0.05),
        LinearConstraint(1e6 * np.r_[1 / u[:-1], 0], 1e6, 1e6),
    ]
    problem = Problem(lambda x: -x[-1] / u[-1], constraints, known.problem.scenarios, (0, None))
    return problem, np.zeros(7), known.optimum, 0.003


@case
def start_far_outside(rng):
    known = problems.portfolio(10, 20_000, rng)
    return known.problem, rng.normal(0, 1e6, 11), known.optimum, 0.004


@case
def portfolio_without_gradients(rng):
    known = problems.portfolio(20, 20_000, rng)
    return without_gradients(known.problem), known.x0, known.optimum, 0.003


@case
def projection_on_the_simplex(rng):
    known = problems.portfolio(20, 20_000, rng)
    problem = replace(
        known.problem, constraints=known.problem.constraints[:1], bounds=None, projection=simplex
    )
    return problem, np.zeros(21), known.optimum, 0.003


@case
def projection_on_a_ball_with_bounds(rng):
    xi, chance, margin = load(rng)
    problem = Problem(
        lambda x: -x @ [3, 1, 2], [chance], xi, (0.8, None), lambda x: x / max(1, np.linalg.norm(x) / 3.5)
    )
    best = reference(problem.objective.f, np.ones(3), margin, lambda x: 3.5**2 - x @ x, bounds=[(0.8, 9)] * 3)
    return problem, [9, -9, 0], best, 0.006


@case
def nonlinear_equality_and_inequality(rng):
    xi, chance, margin = load(rng)
    curve = NonlinearConstraint(lambda x: [x[0] * x[1], np.exp(x[2])], [2, -np.inf], [2, 3])
    problem = Problem(lambda x: -x @ [3, 1, 9], [chance, curve], xi, (0, None))
    equality = [{"type": "eq", "fun": lambda x: x[0] * x[1] - 2}]
    best = reference(problem.objective.f, [3, 1, 1], margin, lambda x: np.log(3) - x[2], constraints=equality)
    return problem, [3, 0.1, 5], best, 0.01


@case
def several_chances_in_their_own_units(rng):
    xi = rng.normal(size=(50_000, 3))
    chances = [
        Chance(lambda x, xi: 1e6 * (xi[:, 0] + 5 - x[0]), 0.5),
        Chance(lambda x, xi: 1e-3 * (xi[:, 1] + 5 - x[1]), 0.01),
        Chance(lambda x, xi: xi[:, 2] - 50 + x.sum(), 0.1),
    ]
    return Problem(lambda x: x.sum(), chances, xi), [0, 0], 10 + stats.norm.isf(0.01), 0.005


@case
def one_in_a_thousand(rng):
    known = problems.portfolio(10, 200_000, rng, epsilon=1e-3)
    return known.problem, known.x0, known.optimum, 0.003


@case
def the_median(rng):
    xi, chance, margin = load(rng)
    problem = Problem(lambda x: ((x - 5) ** 2).sum(), [replace(chance, epsilon=0.5)], xi)
    return problem, np.zeros(3), reference(problem.objective.f, np.ones(3), lambda x: margin(x, 0.5)), 0.01


@case
def inactive_constraint_and_a_curved_valley(rng):
    def rosenbrock(x):
        return 1 + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    chance = Chance(lambda x, xi: 1e-3 * xi @ x - 1000, 0.05)
    return Problem(rosenbrock, [chance], rng.normal(size=(2000, 2))), [-1.2, 1], 1, 1e-5


@case
def expectation_with_an_inactive_constraint(rng):
    xi = rng.lognormal(0, 1, (30_000, 4))
    objective = Expectation(lambda x, xi: (xi * (x - xi) ** 2).sum(axis=1), lambda x, xi: 2 * xi * (x - xi))
    best = objective.f((xi**2).mean(axis=0) / xi.mean(axis=0), xi).mean()
    return Problem(objective, [Chance(lambda x, xi: x[0] - 100 - xi[:, 0], 0.1)], xi), np.zeros(4), best, 1e-6


@case
def newsvendor_with_a_service_level(rng):
    xi = rng.gamma(4, 25, (30_000, 2))
    objective = Expectation(lambda x, xi: (x - 3 * np.minimum(x, xi)).sum(axis=1))
    best = objective.f(np.quantile(xi, [0.9, 2 / 3], axis=0).diagonal(), xi).mean()
    return Problem(objective, [Chance(lambda x, xi: xi[:, 0] - x[0], 0.1)], xi, (0, None)), [0, 0], best, 1e-3


@case
def discrete_demands(rng):
    means, costs = np.array([3, 8, 20]), np.array([3, 2, 1])
    xi = rng.poisson(means, (30_000, 3))
    covered = np.histogramdd(xi, [np.arange(60) - 0.5] * 3)[0].cumsum(0).cumsum(1).cumsum(2)
    best = (np.argwhere(covered >= 0.9 * len(xi)) @ costs).min()
    return Problem(lambda x: costs @ x, [Chance(lambda x, xi: xi - x, 0.1)], xi), np.zeros(3), best, 1e-5


@case
def a_few_distinct_scenarios(rng):
    atoms = np.array([[1, 4], [4, 1], [2, 2], [9, 0.5], [0.5, 6]])
    xi = rng.permutation(atoms.repeat([9000, 9000, 600, 700, 700], axis=0))
    problem = Problem(lambda x: -x.sum(), [Chance(lambda x, xi: xi @ x - 10, 0.05)], xi, (0, None))
    return problem, [0, 0], -np.linalg.solve([[4, 1], [0.5, 6]], [10, 10]).sum(), 1e-5


@case
def ties_at_a_bound(rng):
    xi = rng.integers(0, 4, 1000)
    return Problem(lambda x: x[0], [Chance(lambda x, xi: xi - x[0], 0.05)], xi, (0, 3)), [0], 3, 0


@case
def maximum_taken_by_the_user(rng):
    xi = rng.normal(10, 1, (20_000, 6))
    chance = Chance(lambda x, xi: (xi - x).max(axis=1), 0.1)
    return (
        Problem(lambda x: x.sum(), [chance], xi),
        np.zeros(6),
        6 * stats.norm.ppf(0.9 ** (1 / 6), 10),
        0.003,
    )


@case
def kink_at_the_optimum(rng):
    xi = rng.normal(size=20_000)
    chance = Chance(lambda x, xi: np.abs(x - 1).sum() + xi - 4, 0.05)
    best = -(10 + 4 * (4 - np.quantile(xi, 0.95)))
    return Problem(lambda x: -x @ [1, 2, 3, 4], [chance], xi), np.zeros(4), best, 1e-3


@case
def shortfall_that_is_flat_where_it_holds(rng):
    xi, _, margin = load(rng)
    problem = Problem(
        lambda x: -x @ [1, 1.3, 1.6], [Chance(lambda x, xi: np.maximum(xi @ x - 10, 0), 0.05)], xi, (0, 9)
    )
    return problem, np.zeros(3), reference(problem.objective.f, np.ones(3), margin, bounds=[(0, 9)] * 3), 0.01


@case
def joint_with_a_certain_member(rng):
    xi, _, margin = load(rng)
    chance = Chance(lambda x, xi: np.column_stack([xi @ x - 10, np.full(len(xi), x[0] - 1)]), 0.05)
    problem = Problem(lambda x: -x @ [2, 1.3, 1.6], [chance], xi, (0, None))
    best = reference(problem.objective.f, np.ones(3), margin, bounds=[(0, 1), (0, 9), (0, 9)])
    return problem, np.zeros(3), best, 0.005


@case
def nan_outside_the_domain(rng):
    xi = rng.uniform(1, 2, (5000, 2))
    chance = Chance(lambda x, xi: -(xi * np.log(x)).sum(axis=1) - 8, 0.1)
    return Problem(lambda x: x.sum(), [chance], xi), [50, 0.5], 2 * np.exp(-8 / (4 - np.sqrt(0.2))), 0.03


@case
def smallest_circle(rng):
    chance = Chance(lambda x, xi: np.hypot(*(xi - x[:2]).T) - x[2], 0.1)
    return Problem(lambda x: x[2], [chance], rng.normal([300, -40], 1, (20_000, 2))), [0, 0, 0], 2.146, 0.015


@case
def heavy_tails(rng):
    xi = 3 + rng.standard_cauchy((50_000, 2))
    problem = Problem(lambda x: -x @ [2, 1], [Chance(lambda x, xi: xi @ x - 10, 0.1)], xi, (0, None))
    return problem, [1, 1], -20 / np.quantile(xi[:, 0], 0.9), 0.003


@case
def sorted_scenarios(rng):
    known = problems.portfolio(5, 50_000, rng)
    xi = known.problem.scenarios
    return replace(known.problem, scenarios=xi[np.argsort(xi[:, 0])]), known.x0, known.optimum, 0.003


@case
def single_precision_g(rng):
    xi, chance, margin = load(rng)
    rough = Chance(lambda x, xi: xi.astype("f4") @ x.astype("f4") - 10, 0.05)
    problem = Problem(lambda x: -x @ [1, 1.3, 1.6], [rough], xi, (0, None))
    return problem, np.ones(3), reference(problem.objective.f, np.ones(3), margin, bounds=[(0, 9)] * 3), 0.01


@case
def cattle_feed(rng):
    """Van de Panne and Popp (1963); problem 73 of Hock and Schittkowski."""
    xi = rng.normal([12, 11.9, 41.8, 52.1], np.sqrt([0.28, 0.19, 20.5, 0.62]), (50_000, 4))
    constraints = [
        Chance(lambda x, xi: 21 - xi @ x, 0.05),
        LinearConstraint([[2.3, 5.6, 11.1, 1.3], [1, 1, 1, 1]], [5, 1], [np.inf, 1]),
    ]
    return (
        Problem(lambda x: x @ [24.55, 26.75, 39, 40.5], constraints, xi, (0, None)),
        np.ones(4),
        29.8944,
        0.001,
    )


@case
def many_independent_demands(rng):
    costs, xi = rng.uniform(1, 3, 30), rng.normal(20, 2, (50_000, 30))
    chance = Chance(lambda x, xi: xi - x, 0.1, lambda x, xi: np.broadcast_to(-np.eye(30), (len(xi), 30, 30)))
    best = reference(
        lambda x: costs @ x, np.full(30, 26), lambda x: stats.norm.logcdf(x, 20, 2).sum() - np.log(0.9)
    )
    return Problem(problems.linear_cost(costs), [chance], xi), np.zeros(30), best, 0.002


@case
def many_members_that_come_in_threes(rng):
    costs, xi = rng.uniform(1, 3, 45), rng.normal(20, 2, (20_000, 15))
    chance = Chance(lambda x, xi: xi.repeat(3, axis=1) - x, 0.1)
    summed = costs.reshape(15, 3).sum(axis=1)
    best = reference(
        lambda x: summed @ x, np.full(15, 26), lambda x: stats.norm.logcdf(x, 20, 2).sum() - np.log(0.9)
    )
    return Problem(problems.linear_cost(costs), [chance], xi), np.zeros(45), best, 0.003


@case
def fixed_variable_and_constant_objective(rng):
    xi, chance, _ = load(rng, 1000)
    return Problem(lambda x: 1.0, [chance], xi, ([2, 0, 0], [2, 9, 9])), [5, 5, 5], 1, 0


@case
def large_offset(rng):
    xi = rng.normal(1e9, 1, (5000, 2))
    chance = Chance(lambda x, xi: xi - x, 0.1)
    return Problem(lambda x: (x - 1e9).sum(), [chance], xi), [0, 0], 2 * stats.norm.ppf(0.9**0.5), 0.04


@case
def cost_in_cents_and_g_to_four_decimals(rng):
    xi, _, margin = load(rng)
    prices = np.array([10, 13, 16])
    chance = Chance(lambda x, xi: (xi @ x - 10).round(4), 0.05)
    best = reference(lambda x: -prices @ x, np.ones(3), margin, bounds=[(0, 9)] * 3)
    return Problem(lambda x: round(-prices @ x, 2), [chance], xi, (0, None)), np.ones(3), best, 0.01


@case
def saddle_at_the_start(rng):
    xi = rng.normal(1, 0.2, 5000)
    problem = Problem(lambda x: -x[0] * x[1], [Chance(lambda x, xi: xi * x.sum() - 10, 0.05)], xi, (0, 20))
    return problem, [0, 0], -((5 / np.sort(xi)[4749]) ** 2), 1e-3


def generators(rng, joint):
    """Eight generators in order of cost. Three run flat out, and the fourth takes all of the error."""
    top, costs, xi = np.full(8, 100.0), np.append(np.arange(10, 18), np.zeros(8)), rng.normal(0, 7, 10_000)

    def limits(x, xi):
        output = x[:8] - np.outer(xi, x[8:])
        return np.hstack([output - top, -output])

    rules = [
        Chance(limits, 0.05, joint=joint),
        LinearConstraint(np.kron(np.eye(2), np.ones(8)), [350, 1], [350, 1]),
    ]
    problem = Problem(problems.linear_cost(costs), rules, xi, (0, np.append(top, np.ones(8))))
    return problem, np.repeat([350 / 8, 1 / 8], 8), costs[:4] @ [100, 100, 100, 50], 1e-6


@case
def members_that_lose_their_spread(rng):
    return generators(rng, joint=True)
