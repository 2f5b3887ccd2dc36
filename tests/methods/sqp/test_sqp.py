"""The SQP on its own, without scenarios: published problems, and its QP solvers against each other."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import ACCEPTABLE_RATIO, descend
from chanceopt.methods.sqp.interior import interior_point
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.proximal import proximal_interior_point
from chanceopt.methods.sqp.quadratic import Quadratic, dual_active_set
from chanceopt.methods.sqp.splitting import admm
from chanceopt.methods.sqp.subproblem import ConstraintValues, Subproblem
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.problem.region import Region
from chanceopt.results.result import Status

FEASIBLE = 1e-8


class Programme(NamedTuple):
    """Minimise f within the bounds. The first `equalities` of the constraints are = 0, and the rest <= 0."""

    f: Callable
    constraints: Callable
    x0: list
    equalities: int = 0
    bounds: tuple = (-np.inf, np.inf)


def derivative(function, x):
    """By complex steps, which are exact to rounding. The last axis runs over the variables."""
    h = 1e-30
    return np.array([np.imag(function(x + 1j * h * unit)) / h for unit in np.eye(len(x))]).T


class SmoothObjective:
    noise = 0.0
    hessian = None

    def __init__(self, f):
        self.f = f

    def value(self, x):
        return float(self.f(x))

    def gradient(self, x):
        return derivative(self.f, x)


class SmoothBlock:
    always_linearised = True

    def __init__(self, programme, scale):
        self.constraints = programme.constraints
        self.scale = scale
        count = len(programme.constraints(programme.x0))
        self.margins = np.zeros(count)
        self.equal = np.arange(count) < programme.equalities

    def read(self, x):
        values = np.array(self.constraints(x), dtype=float)
        violations = np.where(self.equal, np.abs(values), values)
        return ConstraintValues(values, np.zeros(len(values)), bool(violations.max() <= FEASIBLE))

    def linearisations(self, x, block_value, least, wanted):
        jacobian = derivative(self.constraints, x) * self.scale
        return Linearisations(block_value.values, jacobian, key_of(np.arange(len(jacobian))))


def never_stop():
    pass


def run(programme, scale=1.0, least_gain=0.0, **options):
    x0 = np.array(programme.x0, dtype=float)
    scale = np.broadcast_to(scale, x0.shape)
    region = Region.of(x0, programme.bounds, None, [])
    blocks = [SmoothBlock(programme, scale)]
    problem = Subproblem(
        "test", SmoothObjective(programme.f), blocks, region, scale, lambda point: None, never_stop
    )
    return descend(problem, region.start, Tolerance(0.0, least_gain, exact=True), **options)


def hs35_objective(x):
    a, b, c = x
    return 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c


def hs43_objective(x):
    a, b, c, d = x
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d


def hs43_constraints(x):
    a, b, c, d = x
    return [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    ]


# Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981), from their standard starts.
PROGRAMMES = {
    "HS6": Programme(lambda x: (1 - x[0]) ** 2, lambda x: [10 * (x[1] - x[0] ** 2)], [-1.2, 1], equalities=1),
    "HS14": Programme(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        lambda x: [x[0] - 2 * x[1] + 1, x[0] ** 2 / 4 + x[1] ** 2 - 1],
        [2, 2],
        equalities=1,
    ),
    "HS21": Programme(
        lambda x: 0.01 * x[0] ** 2 + x[1] ** 2 - 100,
        lambda x: [10 - 10 * x[0] + x[1]],
        [-1, -1],
        bounds=([2, -50], 50),
    ),
    "HS35": Programme(hs35_objective, lambda x: [x[0] + x[1] + 2 * x[2] - 3], [0.5] * 3, bounds=(0, np.inf)),
    "HS43": Programme(hs43_objective, hs43_constraints, [0, 0, 0, 0]),
    "HS71": Programme(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: [np.dot(x, x) - 40, 25 - np.prod(x)],
        [1, 5, 5, 1],
        equalities=1,
        bounds=(1, 5),
    ),
}
OPTIMA = {
    "HS6": (0, [1, 1]),
    "HS14": (9 - 2.875 * np.sqrt(7), [(np.sqrt(7) - 1) / 2, (np.sqrt(7) + 1) / 4]),
    "HS21": (-99.96, [2, 0]),
    "HS35": (1 / 9, [4 / 3, 7 / 9, 4 / 9]),
    "HS43": (-44, [0, 1, 2, -1]),
    "HS71": (17.0140173, [1, 4.7429996, 3.8211500, 1.3794083]),
}


@pytest.mark.parametrize("scales", [(1, 1), (0.3, 3)], ids=["unscaled", "scaled"])
@pytest.mark.parametrize("name", PROGRAMMES)
def test_a_descent_reaches_the_published_optimum(name, scales):
    f, x = OPTIMA[name]
    result = run(PROGRAMMES[name], np.geomspace(*scales, len(x)))
    assert result.status == Status.CONVERGED
    assert result.point.satisfied
    assert result.point.f == pytest.approx(f, abs=1e-5)
    np.testing.assert_allclose(result.x, x, atol=3e-3)


@pytest.mark.parametrize(("name", "multipliers"), [("HS35", [2 / 9]), ("HS43", [1, 0, 2])])
def test_a_descent_finds_the_multipliers(name, multipliers):
    np.testing.assert_allclose(run(PROGRAMMES[name]).constraint_multipliers, multipliers, atol=3e-3)


def test_a_disc_and_a_half_plane_that_do_not_meet_are_infeasible():
    result = run(Programme(lambda x: x[0], lambda x: [np.dot(x, x) - 1, 3 - x[0] - x[1]], [0, 0]))
    assert result.status == Status.INFEASIBLE
    assert not result.point.satisfied


def test_an_objective_that_falls_along_a_feasible_ray_is_unbounded():
    result = run(Programme(lambda x: -x[0] - x[1], lambda x: [x[1] - 1], [0, 0]))
    assert result.status == Status.UNBOUNDED
    assert result.point.f < -1e12


def test_a_start_that_is_not_finite_stalls():
    result = run(Programme(lambda x: np.nan * x[0], lambda x: [x[0] - 1], [0]))
    assert result.status == Status.STALLED


def test_a_descent_does_not_end_on_a_curvature_that_is_only_a_guess():
    """The guess suits x[0], which is at its bound. With it, a step in x[1] promises only 5e-5."""
    programme = Programme(lambda x: x[0] - 0.01 * x[1], lambda x: [x[1] - 100], [0, 0], bounds=(0, np.inf))
    assert run(programme, least_gain=1e-3).x == pytest.approx([0, 100])


@pytest.mark.parametrize("seed", range(3))
def test_cuts_follow_the_kinks_of_a_constraint(seed):
    """The largest of 40 linear functions, with the gradient of only one of them at each point."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(40, 4))
    cost = rng.normal(size=4)

    def largest(x):
        values = rows @ x - 1
        return [values[values.real.argmax()]]

    result = run(Programme(lambda x: cost @ x, largest, [0] * 4))
    optimum = linprog(cost, rows, np.ones(40), bounds=(None, None))
    assert result.point.f == pytest.approx(optimum.fun, rel=1e-4)
    assert result.state.steps < 40


@pytest.mark.parametrize(("loss", "is_accepted"), [(1e-5, True), (1.5e-5, True), (3e-5, False)])
def test_a_step_that_only_establishes_its_margins_may_lose_what_it_predicts(loss, is_accepted):
    """Or a violation of 1e-14 at the optimum would end the descent as infeasible."""
    merit = Merit(1.0, np.ones(1), np.ones(1), value=0.0, predicted=-1e-5, noise=1e-7)
    assert (merit.ratio(loss, np.zeros(1)) > ACCEPTABLE_RATIO) == is_accepted


def test_a_descent_ends_early_at_the_callers_limit():
    result = run(PROGRAMMES["HS43"], steps=2)
    assert result.status == Status.OUT_OF_BUDGET
    assert result.state.steps <= 2


def random_qp(seed, n=12, inequalities=16, equalities=2):
    """Strictly convex with a BFGS Hessian, and with rows of unit norm that a point inside the box meets."""
    rng = np.random.default_rng(seed)
    curvature = Curvature(1.0)
    for step in rng.normal(size=(seed % 4, n)):
        curvature = curvature.with_pair(step, step * rng.uniform(0.5, 2, n))
    a = rng.normal(size=(equalities + inequalities, n))
    a /= np.linalg.norm(a, axis=1, keepdims=True)
    equal = np.arange(len(a)) < equalities
    slack = np.where(equal, 0, rng.uniform(0.05, 0.5, len(a)))
    b = a @ rng.uniform(-0.2, 0.2, n) + slack
    lower = -rng.uniform(0.3, 1, n)
    upper = rng.uniform(0.3, 1, n)
    return Quadratic(rng.normal(size=n), curvature, 0.5, a, b, equal, lower, upper)


def by_interior_point(qp):
    return interior_point(qp, 1e-12, never_stop)


def by_piqp(qp):
    return proximal_interior_point(qp, 1e-12)


def by_admm(qp):
    return admm(qp, np.ones(len(qp.c)), lambda move: move, 1e-8)


def assert_same_solution(solution, expected, tolerance=1e-5):
    assert solution.feasible
    np.testing.assert_allclose(solution.d, expected.d, atol=tolerance)
    np.testing.assert_allclose(solution.multipliers, expected.multipliers, atol=tolerance)


@pytest.mark.parametrize("solver", [by_interior_point, by_piqp, by_admm])
@pytest.mark.parametrize("seed", range(8))
def test_the_qp_solvers_agree(seed, solver):
    qp = random_qp(seed)
    expected = dual_active_set(qp)
    assert expected.feasible
    assert (expected.multipliers[~qp.equal] > 0).any()
    assert ((expected.d == qp.lower) | (expected.d == qp.upper)).any()
    assert_same_solution(solver(qp), expected)


@pytest.mark.parametrize("equalities", [0, 5])
@pytest.mark.parametrize("seed", range(4))
def test_piqp_lifts_the_low_rank_of_a_sparse_programme(seed, equalities):
    qp = random_qp(seed, n=100, inequalities=150, equalities=equalities)
    a = qp.a * np.random.default_rng(seed).permuted(np.tile(np.arange(100) < 8, (len(qp.b), 1)), axis=1)
    qp = replace(qp, a=a, b=np.where(qp.equal, 0.01, 0.1) * np.abs(a).sum(axis=1))
    sparse_qp = replace(qp, a=sparse.csr_array(a))
    assert sparse_qp.is_sparse
    solution, expected = by_piqp(sparse_qp), dual_active_set(qp)
    assert_same_solution(solution, expected, tolerance=2e-3)  # an error goes with the root of the gap
    assert ((solution.multipliers != 0) == (expected.multipliers != 0)).mean() > 0.95
    assert (solution.d == qp.lower)[expected.d == qp.lower].mean() > 0.5  # a weak one may stay just off


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
def test_piqp_takes_a_fixed_variable_and_no_rows(matrix):
    qp = random_qp(0, inequalities=0, equalities=0)
    qp.lower[0] = qp.upper[0] = 0
    assert_same_solution(by_piqp(replace(qp, a=matrix(qp.a))), dual_active_set(qp), tolerance=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_admm_treats_a_box_given_by_its_projection_as_that_box(seed):
    qp = random_qp(seed)
    metric = np.linspace(0.5, 2, len(qp.c))
    wide = replace(qp, lower=qp.lower - 1, upper=qp.upper + 1)
    solution = admm(wide, metric, lambda move: np.clip(move, metric * qp.lower, metric * qp.upper), 1e-8)
    assert_same_solution(solution, dual_active_set(qp))


@pytest.mark.parametrize("solver", [dual_active_set, by_interior_point, by_piqp, by_admm])
@pytest.mark.parametrize("seed", range(2))
def test_each_qp_solver_reports_contradictory_rows(seed, solver):
    qp = random_qp(seed)
    a = np.vstack([qp.a, -qp.a[-1]])
    b = np.append(qp.b, -qp.b[-1] - 0.5)
    assert not solver(replace(qp, a=a, b=b, equal=np.append(qp.equal, False))).feasible
