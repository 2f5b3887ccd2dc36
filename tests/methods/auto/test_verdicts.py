"""Ordinary problems on which a verdict is easily wrong: corners, few digits, saddles, mixed scenarios."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import exprel

from benchmarks.random_problems import significant
from chanceopt import SGD, Chance, Cost, Expectation, Problem, Quantile, check_gradients, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
BEST = -9.232  # of profit within load


def profit(x):
    return -x[0] - 1.2 * x[1]


def load(x, xi):
    return xi @ x - 10


def solved(f=profit, g=load, x0=(1, 1), others=(), xi=XI, bounds=(0, 20), **options):
    return solve(Problem(f, [Chance(g, 0.05), *others], xi, bounds), x0, progress=False, **options)


def assert_reaches(result, best, share=0.005):
    assert result.success, result.message
    assert result.objective == pytest.approx(best, rel=share, abs=1e-9 if best else share)


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize(("seed", "size"), [*((seed, 10_000) for seed in range(6)), (0, 300), (0, 200_000)])
@pytest.mark.parametrize("x0", [[264, 153, 0.6, 0.4], [398, 19, 0, 1], [0, 0, 0, 0]])
def test_a_generator_at_its_limit_takes_no_share_of_the_error(x0, seed, size, joint):
    top = np.array([398.0, 230.0])

    def limits(x, xi):
        output = x[:2] - np.outer(xi, x[2:])
        return np.hstack([output - top, -output])

    sums = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], [417, 1], [417, 1])
    xi = np.random.default_rng(seed).normal(0, 7, size)
    rules = [Chance(limits, 0.05, joint=joint), sums]
    result = solve(Problem(lambda x: 8 * x[0] + 23 * x[1], rules, xi, (0, [*top, 1, 1])), x0, progress=False)
    assert_reaches(result, 8 * 398 + 23 * 19, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_portfolio_may_end_all_in_the_riskless_asset(seed):
    returns = np.random.default_rng(seed).normal([1.02, 1.03, 1.04], [0, 0.2, 0.3], (5000, 3))
    budget = LinearConstraint([1, 1, 1, 0], 1, 1)
    result = solved(lambda x: -x[3], lambda x, xi: x[3] - xi @ x[:3], [0.2, 0.4, 0.4, 0], [budget], returns)
    assert_reaches(result, -1.02, 1e-6)


ROUNDED = {
    "4 decimals": lambda values: np.round(values, 4),
    "2 decimals": lambda values: np.round(values, 2),
    "5 digits": lambda values: significant(values, 5),
    "5 digits of more": lambda values: significant(values + 100, 5) - 100,
    "single": lambda values: np.float64(np.float32(1000 + values)) - 1000,
    "jitter": lambda values: values + 1e-4 * np.sin(1e9 * values),
}


@pytest.mark.parametrize("x0", [(1, 1), (0, 0), (15, 3)])
@pytest.mark.parametrize("where", ["f", "g", "both", "expectation"])
@pytest.mark.parametrize("rounded", ROUNDED.values(), ids=ROUNDED)
def test_functions_with_few_digits(rounded, where, x0):
    f = profit if where == "g" else lambda x: float(rounded(profit(x)))
    if where == "expectation":
        f = Expectation(lambda x, xi: rounded(profit(x) * (1 + xi[:, 0] - XI[:, 0].mean())))
    g = (lambda x, xi: rounded(load(x, xi))) if where in ("g", "both") else load
    assert_reaches(solved(f, g, x0), BEST)


def test_a_nonlinear_constraint_with_few_digits():
    disc = NonlinearConstraint(lambda x: round(x @ x, 3), -np.inf, 4)
    assert_reaches(solved(others=[disc]), -2 * np.hypot(1, 1.2))


@pytest.mark.parametrize("seed", range(3))
def test_sgd_follows_a_cost_in_cents(seed):
    """Short of the constraint, each of the 100 updates is the step times the gradient of the cost."""
    result = solved(lambda x: round(profit(x), 2), method=SGD(100, 10, 0.01, [3]), seed=seed)
    assert result.x - 1 == pytest.approx([1, 1.2], rel=0.02)


def final_stock(x, xi):
    """All scenarios in one call of the solver, which shares its steps among them."""
    rates = solve_ivp(lambda t, y: xi[:, 0] * y * (1 - y / 2) - x[int(t > 2)] * y, (0, 4), xi[:, 1])
    return 1 - rates.y[:, -1]


def exact_final_stock(x, xi):
    """Under a constant harvest the equation is logistic, so u = 1 / y has u' = r / 2 - (r - harvest) u."""
    growth, stock = xi.T
    for harvest in x:
        decay = -2 * (growth - harvest)
        stock = 1 / (np.exp(decay) / stock + growth * exprel(decay))
    return 1 - stock


def test_an_ode_solvers_tolerance_is_noise_and_its_coupling_draws_no_warning():
    def best(g):
        return solved(lambda x: -np.sqrt(x + 0.1).sum(), g, (0.1, 0.1), bounds=(0, 1))

    assert_reaches(best(final_stock), best(exact_final_stock).objective, 0.01)


@pytest.mark.parametrize("x", [(1, 2), (0, 7.3), (20, 0.01)])
@pytest.mark.parametrize("rounded", ROUNDED.values(), ids=ROUNDED)
def test_a_right_gradient_of_a_rounded_function_is_right_and_a_wrong_one_wrong(rounded, x):
    def problem(error):
        f = Cost(lambda x: float(rounded(x @ x)), lambda x: 2 * x)
        chance = Chance(
            lambda x, xi: rounded(xi @ np.sqrt(1 + x) - 9),
            0.05,
            lambda x, xi: xi / np.sqrt(4 + 4 * x) * error,
        )
        return Problem(f, [chance], XI, (0, 20))

    assert check_gradients(problem(1), x).ok
    assert [wrong.variables for wrong in check_gradients(problem([1, -1]), x).mismatches] == [(1,)]


@pytest.mark.parametrize("rounded", ROUNDED.values(), ids=ROUNDED)
def test_a_solve_trusts_the_right_gradient_of_a_rounded_function(rounded):
    f = Cost(lambda x: float(rounded(profit(x))), lambda x: np.array([-1, -1.2]))
    chance = Chance(lambda x, xi: rounded(load(x, xi)), 0.05, lambda x, xi: xi)
    assert_reaches(solve(Problem(f, [chance], XI, (0, 20)), [1, 1], progress=False), BEST)


SIDE = 10 / np.sort(XI[:, 0])[949]  # the largest x.sum() in `perimeter`


def perimeter(x, xi):
    return xi[:, 0] * np.abs(x).sum() - 10


@pytest.mark.parametrize(
    ("f", "x0", "bounds", "best"),
    [
        (lambda x: -x[0] * x[1], [0, 0], (0, 20), -((SIDE / 2) ** 2)),
        (Cost(lambda x: x[0] * x[1], lambda x: x[::-1]), [0, 0], (-20, 20), -((SIDE / 2) ** 2)),
        (lambda x: -x.prod(), [0, 0, 0], (0, None), -((SIDE / 3) ** 3)),
        (lambda x: -x[0] * x[1] - 0.1 * x[2], [0, 0, 0], (0, [20, 20, 1]), -((SIDE / 2) ** 2)),
        (lambda x: -x @ x, [1, 1], (0, 20), -(SIDE**2)),
        (lambda x: -(x[0] ** 3), [0, 0], (0, 20), -(SIDE**3)),
        (lambda x: min(4, (x[0] - 4) ** 2), [0, 0], (0, 20), 0),
        (lambda x: -np.exp(-((x - 3) ** 2).sum() * 3), [0, 0], (0, 20), -1),
        (lambda x: -max(x[0] - 2, 0), [0, 0], (0, 20), 2 - SIDE),
    ],
    ids=["saddle", "free", "cubic", "partial", "symmetric", "inflection", "plateau", "far bump", "dead zone"],
)
def test_a_zero_gradient_is_not_taken_for_an_optimum(f, x0, bounds, best):
    assert_reaches(solved(f, perimeter, x0, bounds=bounds), best)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_plateau_is_left_in_any_unit(unit):
    result = solved(
        lambda x: -max(x[0] / unit - 2, 0), lambda x, xi: perimeter(x / unit, xi), [0, 0], bounds=(0, None)
    )
    assert_reaches(result, 2 - SIDE)


def test_a_saddle_of_g_is_left():
    """The last two variables help only together, and are free."""
    result = solved(
        lambda x: x[0], lambda x, xi: 5 * xi[:, 0] - x[0] - x[1] * x[2], [9, 0, 0], bounds=(0, [20, 2, 2])
    )
    assert_reaches(result, 50 / SIDE - 4)


def test_a_symmetric_start_does_not_hold_a_quantile():
    loss = Quantile(lambda x, xi: -xi[:, 0] * (x @ x), 0.9)
    assert_reaches(solved(loss, perimeter), -(SIDE**2) * np.sort(XI[:, 0])[100])


@pytest.mark.parametrize("edge", [3, 4, 5])
def test_a_descent_that_ends_at_a_jump_of_the_objective_is_no_success(edge):
    result = solved(lambda x: -x[0] - 2 * x[1] + 100.0 * (x[0] + 3 * x[1] > edge), perimeter, [0.1, 0.1])
    assert (result.status, "in steps" in result.message) == ("stalled", True)


def test_a_fixed_charge_at_a_bound_is_no_such_jump():
    result = solved(lambda x: x[0] + 2 * x[1] + 3.0 * (x[1] > 0), lambda x, xi: xi[:, 0] - x.sum(), [2, 0])
    assert_reaches(result, 10 / SIDE)


def test_a_saddle_on_an_equality_is_left():
    result = solved(lambda x: -x[0] * x[1], perimeter, [0, 0, 4], [LinearConstraint([1, 1, 1], 4, 4)])
    assert_reaches(result, -4)


def test_an_obstacle_that_is_met_head_on_is_passed():
    xi = np.random.default_rng(0).normal(1, 0.05, 2000)
    result = solved(
        lambda x: (x[0] - 0.2) ** 2 + x[1] ** 2, lambda x, xi: xi - x @ x, [-3, 0], xi=xi, bounds=None
    )
    assert_reaches(result, (np.sqrt(np.quantile(xi, 0.95)) - 0.2) ** 2)


@pytest.mark.parametrize(
    ("f", "best"),
    [
        (Expectation(lambda x, xi: 1.0 * (xi[:, 0] > x[0])), 0),
        (lambda x: -np.floor(x[0]), -7),
        (lambda x: -np.floor(x[0] / 3) * 3 - 0.1 * x[1], -6 - 0.1 * (SIDE - 6)),
        (lambda x: -1.0 * (x[0] > 5), -1),
    ],
    ids=["count", "floor", "partly", "one step"],
)
def test_a_step_function_is_solved_or_said_to_have_no_gradient(f, best):
    result = solved(f, perimeter)
    if result.success:
        assert result.objective == pytest.approx(best, abs=0.01)
    else:
        assert (result.status, "no gradient" in result.message) == ("stalled", True)
        assert result.failure_rates <= 0.05


@pytest.mark.parametrize("step", [np.sign, lambda values: 1.0 * (values > 0)])
def test_a_g_that_is_a_step_function_is_no_success_short_of_the_optimum(step):
    result = solved(g=lambda x, xi: step(load(x, xi)))
    assert result.failure_rates <= 0.05
    assert (result.status, "no gradient" in result.message) == ("stalled", True)


@pytest.mark.parametrize(
    "f", [lambda x: 1.0, lambda x: max(x[0] - 5, 0), lambda x: round((x[0] - 1) ** 2, 2)]
)
def test_a_start_that_is_optimal_on_a_flat_is_a_success(f):
    result = solved(f)
    assert (result.status, result.objective) == ("converged", f([1, 1]))


def test_the_papers_method_does_not_call_a_saddle_converged():
    result = solved(Cost(lambda x: -x[0] * x[1], lambda x: -x[::-1]), x0=(0, 0), method=SGD())
    assert (result.status, "a feasible design nearby" in result.message) == ("stalled", True)


@pytest.mark.parametrize("a", np.linspace(0.1, 3, 12)[:4])
def test_a_valley_that_falls_for_ever_is_unbounded(a):
    """Far along it, rounding hides the gradient."""
    xi, across = np.random.default_rng(0).normal(size=1000), np.array([1, a])
    problem = Problem(lambda x: (across @ x) ** 2 - x[1], [Chance(lambda x, xi: xi - across @ x, 0.05)], xi)
    assert solve(problem, np.zeros(2), progress=False).status == "unbounded"


@pytest.mark.parametrize("limit", ["bound", "constraint", "cost"])
def test_an_optimum_very_far_from_the_start_is_not_taken_for_unbounded(limit):
    far, xi = 1e10, np.random.default_rng(0).normal(size=1000)
    rules = [Chance(lambda x, xi: xi - x[0], 0.05)] + [LinearConstraint([0, 1], ub=far)] * (
        limit == "constraint"
    )
    bend, upper = (limit == "cost") / (2 * far), [np.inf, far if limit == "bound" else np.inf]
    problem = Problem(lambda x: x[0] - x[1] + bend * x[1] ** 2, rules, xi, (np.zeros(2), np.array(upper)))
    result = solve(problem, np.zeros(2), progress=False)
    assert result.success, result.message
    assert result.x[1] == pytest.approx(far, rel=1e-3)


@pytest.mark.parametrize("variables", [2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_far_start_does_not_make_a_distance_seem_unbounded(seed, variables):
    xi = np.random.default_rng(seed).normal(size=(2000, variables))
    radius = Quantile(lambda x, xi: ((xi - x) ** 2).sum(axis=1), 0.9)
    result = solve(Problem(radius, [], xi), np.full(variables, 1e4), progress=False)
    assert result.success, result.message
    assert result.objective <= 1.01 * np.quantile((xi**2).sum(axis=1), 0.9)


@pytest.mark.parametrize("wrong", range(8))
def test_a_wrong_gradient_is_found_in_any_variable_that_it_holds_at_a_bound(wrong):
    """Each variable should rise to 1. The wrong sign keeps one of them at 0."""
    gradient = np.where(np.arange(8) == wrong, 1.0, -1.0)
    problem = Problem(
        Cost(lambda x: -x.sum(), lambda x: gradient),
        [Chance(lambda x, xi: xi @ x[:2] - 10, 0.05)],
        XI,
        (0, 1),
    )
    result = solve(problem, np.zeros(8), progress=False)
    assert result.status == "stalled"
    assert "gradient" in result.message
