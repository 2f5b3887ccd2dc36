"""A large model costs what binds: no dense derivative is built, and none for idle members."""

import tracemalloc

import numpy as np
import pytest
import towns
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from chanceopt import Chance, Cost, Problem, check_gradients, solve

either_way = pytest.mark.parametrize("joint", [True, False])


@pytest.fixture(scope="module", autouse=True)
def warm():
    """Imports and compilation are not the memory in question."""
    for joint in True, False:
        solve(towns.problem(joint=joint), towns.START, progress=False)


def with_peak(work):
    """The answer, and the most bytes that were held at once."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@either_way
@pytest.mark.parametrize("with_vjp", [True, False])
def test_no_gradient_is_built_for_every_scenario_and_member(joint, with_vjp):
    size, members, variables = 200, 300, 150
    rng = np.random.default_rng(0)
    loads, room = rng.uniform(0, 1, (members, variables)), np.where(np.arange(members) < 3, 5, 1000)
    vjp = (lambda x, xi, w: xi @ w @ loads) if with_vjp else None
    chance = Chance(lambda x, xi: np.outer(xi, loads @ x) - room, 0.1, vjp=vjp, joint=joint)
    cost = Cost(lambda x: ((x - 1) ** 2).sum(), lambda x: 2 * (x - 1))
    problem = Problem(cost, [chance], rng.uniform(1, 2, size))
    result, peak = with_peak(lambda: solve(problem, np.zeros(variables), progress=False))
    assert result.success
    assert peak < 8 * size * members * variables / 10  # less than such an array for the failures alone
    if with_vjp:
        check, peak = with_peak(lambda: check_gradients(problem, result.x))
        assert check.ok
        assert peak < 8 * 32 * members * variables  # it looks at 32 scenarios


@pytest.mark.parametrize("kind", ["linear", "equalities", "nonlinear"])
def test_sparse_constraints_stay_sparse(kind):
    """Each pair of variables is held to a sum of 1, or to a circle, and the first is bound by the risk."""
    size, caps = 2000, np.random.default_rng(0).uniform(0.1, 0.3, 500)
    pairs = sparse.kron(sparse.eye(size // 2), np.ones((1, 2)), "csr")
    circles = NonlinearConstraint(lambda x: pairs @ x**2, -np.inf, 0.5, lambda x: pairs @ sparse.diags(2 * x))
    rule = {
        "linear": LinearConstraint(pairs, ub=1),
        "equalities": LinearConstraint(pairs, 1, 1),
        "nonlinear": circles,
    }[kind]
    chance = Chance(lambda x, xi: x[0] - xi, 0.1, vjp=lambda x, xi, w: w.sum() * (np.arange(size) == 0))
    cost = Cost(lambda x: ((x - 1) ** 2).sum(), lambda x: 2 * (x - 1))
    problem = Problem(cost, [chance, rule], caps)
    result, peak = with_peak(lambda: solve(problem, np.full(size, 0.1), progress=False))
    first = np.sort(caps)[50]
    second = np.sqrt(0.5 - first**2) if kind == "nonlinear" else 1 - first
    assert result.success
    assert result.x == pytest.approx([first, second] + [0.5] * (size - 2), abs=2e-3)
    assert peak < 8 * np.prod(pairs.shape) / 2


@either_way
def test_members_far_from_binding_get_no_gradient(joint):
    idle, weighted = 200, []

    def g(x, xi):
        return np.hstack([towns.g(x, xi), towns.g(x, xi)[:, :1] - np.linspace(50, 60, idle)])

    def vjp(x, xi, w):
        weighted.append(w.any(axis=0))
        return towns.vjp(x, xi, w[:, :4] + np.outer(w[:, 4:].sum(axis=1), [1, 0, 0, 0]))

    problem = Problem(np.sum, [Chance(g, 0.1, vjp=vjp, joint=joint)], towns.draw(), bounds=(0, None))
    result = solve(problem, towns.START, progress=False)
    alone = solve(towns.problem(vjp=towns.vjp, joint=joint), towns.START, progress=False)
    assert result.objective == pytest.approx(alone.objective, rel=1e-3)
    # A check of the vjp weights every member at once. No other call may touch an idle one.
    searching = np.array([members for members in weighted if not members.all()])
    assert searching[:, :4].any()
    assert not searching[:, 4:].any()


@either_way
def test_idle_members_get_no_gradient_from_a_start_without_spread(joint):
    room, idle = np.append(5, np.full(99, 1e3)), []

    def vjp(x, xi, w):
        idle.append(w[:, 1:].any() and not w.any(axis=0).all())
        return np.array([xi @ w.sum(axis=1)])

    chance = Chance(lambda x, xi: xi[:, None] * x - room, 0.1, vjp=vjp, joint=joint)
    assert solve(Problem(lambda x: -x[0], [chance], np.linspace(1, 2, 200)), [0], progress=False).success
    assert not any(idle)


def test_variables_that_no_g_sees_are_not_probed_one_by_one():
    size, calls = 1000, []

    def g(x, xi):
        calls.append(len(xi))
        return x[0] - xi

    chance = Chance(g, 0.1, vjp=lambda x, xi, w: w.sum() * (np.arange(size) == 0))
    cost = Cost(lambda x: -x.sum(), lambda x: -np.ones(size))
    result = solve(Problem(cost, [chance], np.linspace(0, 1, 101), (0, 1)), np.zeros(size), progress=False)
    assert result.objective == pytest.approx(-999.1)
    assert len(calls) < size / 5


@pytest.mark.parametrize(("seed", "decades"), [(0, 0), (0, 2), (2, 2)])
def test_hundreds_of_sparse_equalities_that_depend_on_each_other(seed, decades):
    rng, n = np.random.default_rng(seed), 800
    units = sparse.diags_array(10 ** rng.uniform(-decades, decades, 400))
    rows = sparse.csr_array(
        units @ sparse.random(400, n, 4 / n, random_state=rng, data_rvs=rng.standard_normal)
    )
    rows, prices = sparse.vstack([rows, rows[:40] + rows[1:41]], format="csr"), rng.normal(size=n)
    inside, needs = rng.random((2, n))
    totals, xi = rows @ inside, needs @ inside * rng.normal(1, 0.02, 2000)
    chance = Chance(lambda x, xi: needs @ x - xi, 0.05, vjp=lambda x, xi, w: w.sum() * needs)
    cost, balances = Cost(lambda x: prices @ x, lambda x: prices), LinearConstraint(rows, totals, totals)
    result = solve(Problem(cost, [chance, balances], xi, (0, 2)), np.zeros(n), progress=False)
    assert result.success
    best = linprog(prices, needs[None], [np.sort(xi)[100]], rows, totals, (0, 2))
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
