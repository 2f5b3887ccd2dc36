"""The gradients of a wide linear g come from a few scenarios, and those of any other g stay right."""

import numpy as np
import pytest

from chanceopt import Chance, Cost, Problem
from chanceopt.solving.run import Run

N, MEMBERS, COLUMNS, SIZE = 120, 4, 3, 400
RNG = np.random.default_rng(0)
LOADS = RNG.normal(size=(COLUMNS, MEMBERS, N)) * (RNG.random((COLUMNS, MEMBERS, N)) < 0.3)
XI = RNG.integers(0, 4, (SIZE, COLUMNS)).astype(float)
CHOSEN = RNG.integers(0, MEMBERS, SIZE)
START, LATER = RNG.uniform(1, 2, N), RNG.uniform(5, 6, N)


def identity(values):
    return values


class Model:
    """g = of_xi(xi) @ LOADS @ of_x(x), less a term that is not linear in the scenario."""

    def __init__(self, of_x=identity, slope=np.ones_like, of_xi=identity, with_vjp=False, bounds=None):
        self.of_x, self.slope, self.of_xi, self.calls = of_x, slope, of_xi, 0
        chance = Chance(self.g, 0.1, vjp=self.vjp if with_vjp else None)
        self.run = Run.of(Problem(Cost(np.sum, np.ones_like), [chance], XI, bounds), START)

    def g(self, x, xi):
        self.calls += 1
        return self.of_xi(xi) @ (LOADS @ self.of_x(x)) - np.exp(xi[:, :1])

    def vjp(self, x, xi, w):
        self.calls += 1
        return np.einsum("sj,sjn->n", w, self.exact(x, xi))

    def exact(self, x, xi=XI):
        return np.tensordot(self.of_xi(xi), LOADS, 1) * self.slope(x)

    def arguments(self, x):
        self.calls = 0
        return self.run.evaluator.g[0], x, self.run.goal.rows, self.run.region.differences()

    def assert_right_at(self, x):
        found = np.concatenate(list(self.run.evaluator.gradients(*self.arguments(x), CHOSEN)))
        expected = self.exact(x)[np.arange(SIZE), CHOSEN]
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
        np.testing.assert_array_equal(found != 0, expected != 0)


@pytest.mark.parametrize("with_vjp", [False, True])
def test_a_linear_g_takes_two_calls_at_any_later_design(with_vjp):
    model = Model(with_vjp=with_vjp)
    model.assert_right_at(START)
    model.assert_right_at(LATER)
    assert model.calls == 2


def test_so_does_a_weighted_sum_without_a_derivative():
    model, members, weights = Model(), np.array([1, 3]), np.random.default_rng(1).normal(size=(SIZE, 2))
    for x in START, LATER:
        found = model.run.evaluator.summed_gradient(*model.arguments(x), members, weights)
        np.testing.assert_allclose(
            found, np.einsum("sj,sjn->n", weights, model.exact(x)[:, members]), atol=1e-8
        )
    assert model.calls == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"of_x": np.square, "slope": lambda x: 2 * x},
        {"of_x": lambda x: np.maximum(x, 3 * x - 9), "slope": lambda x: np.where(x > 4.5, 3, 1)},
        {"of_xi": np.square},
        {"of_xi": lambda xi: xi * (1 + (xi == XI[7]).all(axis=1, keepdims=True))},
        {
            "with_vjp": True,
            "bounds": (np.where(np.arange(N) == 0, START, 0), np.where(np.arange(N) == 0, START, 9)),
        },
    ],
    ids=["curved", "a kink far from the start", "curved in xi", "one odd scenario", "a fixed variable"],
)
def test_any_other_g_gets_its_own_gradients(changes):
    model = Model(**changes)
    for x in START, LATER:
        model.assert_right_at(model.run.region.clip(x))
    assert model.calls > N


def test_differences_evaluate_a_scenario_once_for_all_its_members():
    model = Model(of_x=np.square, slope=lambda x: 2 * x)
    g, x, rows, differences = model.arguments(START)
    positions, members = np.divmod(np.arange(5 * MEMBERS), MEMBERS)
    count = model.run.meter.count
    batches = model.run.evaluator.gradients(g, x, rows.subset(positions), differences, members)
    np.testing.assert_allclose(np.concatenate(list(batches)), model.exact(x)[positions, members], atol=1e-4)
    assert model.run.meter.count - count < 2 * 5 * differences.calls
