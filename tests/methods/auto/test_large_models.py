"""A large model costs what binds: no dense derivative is built, and none for idle members."""

import tracemalloc

import numpy as np
import pytest
import towns
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from benchmarks.on_sample import solve
from chanceopt import Auto, Chance, Cost, Problem, check_gradients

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


def stores(sites, seed):
    """Each site's store takes a share of each hour's error, and must neither run dry nor spill."""
    rng, hours = np.random.default_rng(seed), 12
    prices = np.append(rng.uniform(1, 2, sites), np.zeros(sites * hours))
    shares = LinearConstraint(sparse.hstack([np.zeros((hours, sites))] + [sparse.eye(hours)] * sites), 1, 1)
    errors = rng.normal(size=(1000, hours))

    def g(x, xi):
        levels = (x[sites:].reshape(sites, hours) * xi[:, None]).cumsum(axis=2)
        return np.hstack([levels - x[:sites, None], -levels - x[:sites, None]]).reshape(len(xi), -1)

    problem = Problem(
        Cost(lambda x: prices @ x, lambda x: prices), [Chance(g, 0.05), shares], errors, (0, None)
    )
    in_the_cheapest = prices[:sites].min() * np.sort(np.abs(errors.cumsum(axis=1)).max(axis=1))[-51]
    return problem, np.zeros(len(prices)), in_the_cheapest


def test_a_wide_sparse_model_without_a_derivative():
    problem, x0, in_the_cheapest = stores(sites=13, seed=0)
    result = solve(problem, x0, Auto(calibrate=False), progress=False)
    assert result.success
    assert result.objective < 1.01 * in_the_cheapest
    assert result.epochs < 2000  # by finite differences at every step, 9,000


def test_of_many_members_that_hold_only_the_nearest_get_a_gradient():
    rng, members, calls = np.random.default_rng(0), 600, []
    needs = rng.uniform(0.5, 1.5, (members, 5))

    def vjp(x, xi, w):
        calls.append(len(xi))
        return (w @ needs * xi).sum(axis=0)

    each = Chance(lambda x, xi: xi @ (needs * x).T - 1, 0.05, joint=False, vjp=vjp)
    problem = Problem(lambda x: -x.sum(), [each], rng.normal(1, 0.2, (1000, 5)), (0, 1))
    assert solve(problem, np.zeros(5), Auto(calibrate=False), progress=False).success
    assert len(calls) < 2000  # for all within four deviations, 4,500


def test_many_chance_constraints_share_their_linearisations():
    count, calls = 60, []
    demands = np.random.default_rng(0).normal(10, 1, (1000, count))

    def covered(i):
        def vjp(x, xi, w):
            calls.append(len(xi))
            return -w.sum() * (np.arange(count) == i)

        return Chance(lambda x, xi: xi[:, i] - x[i], 0.05, vjp=vjp)

    problem = Problem(np.sum, [covered(i) for i in range(count)], demands)
    result = solve(problem, np.full(count, 10), Auto(calibrate=False), progress=False)
    assert result.x == pytest.approx(np.sort(demands, axis=0)[-51], rel=1e-5)
    assert len(calls) < 8000  # with a vertex's worth for each, 18,000
