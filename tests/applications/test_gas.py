"""The gas application against the paper's formulas, written out."""

import pickle

import numpy as np
import pandas as pd
import pytest

from chanceopt.applications import gas

CHAIN = gas.Network([("a", "b", 2.0), ("c", "b", 3.0)], root="a")


def random_case(seed, n, size):
    """A tree with shuffled, reversed and free pipes, and demands of both signs."""
    rng = np.random.default_rng(seed)
    parent = {i: int(rng.integers(i)) for i in range(1, n)}
    phi = {i: rng.choice([0.0, rng.uniform(0.1, 2)], p=[0.2, 0.8]) for i in parent}
    pipes = [(parent[i], i, phi[i]) if rng.random() < 0.5 else (i, parent[i], phi[i]) for i in parent]
    network = gas.Network([pipes[k] for k in rng.permutation(n - 1)], root=0)
    return parent, phi, network, rng.normal(1, 1, (size, n)), rng.uniform(0.5, 3, n)


def drops(parent, phi, demand):
    """h_i: over the pipes on the path to i, phi times the signed square of all demand beyond the pipe."""

    def path(i):
        return [i, *path(parent[i])] if i else []

    flow = {e: sum(demand[j] for j in parent if e in path(j)) for e in parent}
    return [sum(phi[e] * flow[e] * abs(flow[e]) for e in path(i)) for i in range(len(demand))]


@pytest.mark.parametrize(("seed", "n"), [(0, 2), (1, 5), (2, 12), (3, 20)])
def test_constraint_is_system_26(seed, n):
    parent, phi, network, demands, low = random_case(seed, n, size=300)
    order, exits = [int(node) for node in network.nodes], range(1, n)
    problem = gas.problem(network, demands[:, order], epsilon=0.1, lower=dict(enumerate(low)))
    x = gas.start(problem) + 0.01
    high = dict(zip(order, x, strict=True))
    g = problem.constraints[0].g(x, problem.scenarios)
    served = []
    for demand, members in zip(demands, g, strict=True):
        h = drops(parent, phi, demand)
        served.append(
            all(low[0] ** 2 <= high[i] ** 2 + h[i] for i in exits)
            and all(high[0] ** 2 >= low[i] ** 2 + h[i] for i in exits)
            and all(high[i] ** 2 + h[i] >= low[j] ** 2 + h[j] for i in exits for j in exits)
        )
        expected = [max(low**2 + h) - h[i] - high[i] ** 2 for i in order]
        np.testing.assert_allclose(members, expected, atol=1e-9)
    assert served == list(g.max(axis=1) <= 0)
    assert 0 < sum(served) < len(served)


def test_worked_example_with_gas_fed_in():
    # Flows 1 - 2 = -1 and -2 give drops 0, -2 and -2 - 12; the root then sets the level.
    problem = gas.problem(CHAIN, {"b": [1], "c": [-2]})
    assert problem.constraints[0].g(np.array([1.0, 2, 3]), problem.scenarios).tolist() == [[0, -1, 6]]


def test_the_node_with_the_largest_drop_is_served_at_its_lower_bound_despite_rounding():
    problem = gas.problem(CHAIN, np.random.default_rng(0).uniform(0, 9, (1000, 3)), lower=1.1)
    assert (problem.constraints[0].g(np.full(3, 1.1), problem.scenarios)[:, 2] == 0).all()


@pytest.mark.parametrize("size", [1, 7])
def test_gradients_match_finite_differences(size):
    *_, network, demands, low = random_case(4, 6, size)
    problem = gas.problem(network, np.tile(demands, (50, 1)), lower=low)
    chance, cost, x, steps = problem.constraints[0], problem.objective, low + 2, 1e-5 * np.eye(6)
    slopes = [(chance.g(x + step, demands) - chance.g(x - step, demands)) / 2e-5 for step in steps]
    np.testing.assert_allclose(chance.grad(x, demands), np.stack(slopes, axis=-1), atol=1e-6, strict=True)
    np.testing.assert_allclose(cost.grad(x), [(cost.f(x + step) - cost.f(x - step)) / 2e-5 for step in steps])


def test_a_value_depends_neither_on_the_batch_nor_on_pickling():
    demands, x = gas.stand_in_demands(300), np.full(12, 200.0)
    g = gas.problem(gas.STAND_IN, demands).constraints[0].g
    copy = pickle.loads(pickle.dumps(g))
    np.testing.assert_array_equal(g(x, demands), np.vstack([copy(x, row[None]) for row in demands]))


def test_start_serves_each_node_alone():
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(2000))
    rates = (problem.constraints[0].g(gas.start(problem), problem.scenarios) > 0).mean(axis=0)
    np.testing.assert_allclose(rates, 0.15, atol=1e-3)


def test_stand_in_demands_are_as_documented():
    demands = gas.stand_in_demands(50_000, seed=1)
    exits = demands[:, 1:]
    assert demands.shape == (50_000, len(gas.STAND_IN.nodes)) == (50_000, 12)
    assert not demands[:, 0].any()
    np.testing.assert_allclose(exits.std(axis=0) / exits.mean(axis=0), 0.2, atol=0.005)
    np.testing.assert_allclose(np.corrcoef(exits.T)[np.triu_indices(11, 1)], 0.3, atol=0.02)
    np.testing.assert_array_equal(demands[:10], gas.stand_in_demands(10, seed=1))


def test_named_columns_are_matched_to_nodes_and_the_rest_draw_nothing():
    problem = gas.problem(CHAIN, pd.DataFrame({"c": [3, 4], "b": [1, 2]}), lower=pd.Series({"c": 5}))
    assert np.asarray(problem.scenarios).tolist() == [[0, 1, 3], [0, 2, 4]]
    assert gas.start(gas.problem(CHAIN, np.zeros((99, 3)), lower={"c": 5})).tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    ("pipes", "message"),
    [
        ([("a", "b", 1), ("b", "c", 1), ("c", "d", 1), ("d", "b", 1)], "loop: 'b' - 'c' - 'd' - 'b'$"),
        ([("a", "b", 1), ("b", "a", 2)], "loop: the pipe from 'b' to 'a' is given twice"),
        ([("a", "b", 1), ("b", "b", 2)], "loop: the pipe from 'b' to 'b'"),
        ([("a", "b", 1), ("c", "d", 1)], "detached: 'c', 'd'"),
        ([("a", "b", -1)], "not negative, on the pipe from 'a' to 'b', got -1"),
        ([("a", "b", np.nan)], "got nan"),
        ([("a", "b", "1")], "got '1'"),
        ([("b", "c", 1)], r"root: expected one of the nodes \('b', 'c'\), got 'a'"),
        ([("a", "b")], r"expected \(node, node, phi\)"),
        ([], "at least one pipe"),
    ],
)
def test_bad_networks_are_named(pipes, message):
    with pytest.raises(ValueError, match=message):
        gas.Network(pipes, root="a")


@pytest.mark.parametrize(
    ("demands", "lower", "message"),
    [
        ({"b": [1], "z": [1]}, 1, "demands: .* unknown nodes: 'z'"),
        ({"b": [1], "c": [1, 2]}, 1, "as many values"),
        ({"b": ["much"]}, 1, "demands at 'b': expected numbers"),
        (pd.DataFrame([[1, 2]], columns=["b", "b"]), 1, "more than once: 'b'"),
        (np.ones((5, 2)), 1, r"expected shape \(S, 3\)"),
        (np.ones((5, 3)), [1, 2], "lower: expected one number, or 3"),
        (np.ones((5, 3)), {"c": -1}, "lower: .* at 'c', got -1"),
        (np.ones((5, 3)), {"z": 1}, "lower: .* unknown nodes: 'z'"),
    ],
)
def test_bad_demands_and_bounds_are_named(demands, lower, message):
    with pytest.raises(ValueError, match=message):
        gas.problem(CHAIN, demands, lower=lower)


def test_scenarios_of_another_width_are_refused_by_the_kernel():
    g = gas.problem(CHAIN, np.ones((99, 3))).constraints[0].g
    with pytest.raises(ValueError, match="one column of demands"):
        g(np.ones(3), np.ones((4, 2)))
