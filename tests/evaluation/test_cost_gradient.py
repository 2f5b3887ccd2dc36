"""The differences of a linear cost are taken once, and those of any other at every design."""

import numpy as np
import pytest

from chanceopt import Chance, Problem, solve
from chanceopt.evaluation.cost_gradient import CostGradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction
from chanceopt.evaluation.workers import never

PRICE = np.linspace(1, 2, 200)
FIRST = np.eye(200)[0]


@pytest.mark.parametrize(
    ("extra", "slope"),
    [
        (lambda v: 0, 0),
        (lambda v: 1e-3 * v**2, 2e-3 * 5.001),
        (lambda v: 0.01 * max(v - 5, 0), 0.01),
        (lambda v: -0.01 * max(v - 5, 0), -0.01),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_one_variable_in_which_the_cost_bends_is_noticed(extra, slope, sign):
    f = PlainFunction("f", lambda x: PRICE @ x + extra(sign * x[0]), None)
    moves = Differences(np.full(200, -9), np.full(200, 9), np.ones(200))
    gradient = CostGradient(f, never)
    gradient.at(np.zeros(200), moves)
    assert gradient.at(sign * 5.001 * FIRST, moves) == pytest.approx(PRICE + sign * slope * FIRST, abs=1e-5)


def test_a_solve_of_a_linear_cost_takes_its_differences_a_few_times(monkeypatch):
    calls = []

    def cost(x):
        calls.append(None)
        return -PRICE[:40] @ x

    needs = np.random.default_rng(0).normal(1, 0.2, (20_000, 40))
    problem = Problem(cost, [Chance(lambda x, xi: xi @ x - 10, 0.1, lambda x, xi: xi)], needs, (0, 1))
    kept = solve(problem, np.zeros(40), progress=False)
    count = len(calls)
    monkeypatch.setattr(CostGradient, "predicts", lambda *_: False)
    anew = solve(problem, np.zeros(40), progress=False)
    assert kept.objective == pytest.approx(anew.objective, rel=1e-4)
    assert count < 0.7 * (len(calls) - count)
