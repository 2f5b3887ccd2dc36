"""`Linear` reads the exact matrix off a function in few calls, and refuses one that is not affine."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import Chance, CVaR, Linear, Problem, solve
from chanceopt.problem.standard_form import domain_of

NEEDS = np.random.default_rng(0).normal(5, 1, 400)
COVERED = Chance(lambda x, xi: xi - x[0], 0.1)


def region_of(linear, size):
    return domain_of(Problem(np.sum, [COVERED, linear], NEEDS), np.zeros(size))


@pytest.mark.parametrize("seed", range(20))
def test_the_matrix_is_exact_in_any_units(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 60, 2)
    entries = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-20, 20, (rows, columns))
    matrix = np.where(rng.random((rows, columns)) < rng.choice([0.02, 0.2, 1]), entries, 0)
    constant = rng.normal(size=rows) * 10.0 ** rng.integers(-20, 20, rows)
    region = region_of(Linear(lambda x: matrix @ x + constant, ub=0), columns)
    np.testing.assert_array_equal(region.linear_rows.toarray(), matrix)
    np.testing.assert_array_equal(region.high, -constant)


BUFFER = np.zeros(4)


def overwriting(x):
    x[1:] -= x[:-1].copy()
    return x


@pytest.mark.parametrize(
    ("h", "matrix"),
    [
        (lambda x: (x[0] + 5) - x[0] + x[1], [[0, 1, 0, 0]]),
        (lambda x: (x + 1e8).sum() - 4e8, [[1, 1, 1, 1]]),
        (lambda x: x - x.mean(), np.eye(4) - 0.25),
        (lambda x: x[0] - x[1], [[1, -1, 0, 0]]),
        (lambda x: [x[3], 2], [[0, 0, 0, 1], [0, 0, 0, 0]]),
        (lambda x: x[:0], np.empty((0, 4))),
        (lambda x: np.multiply(x, 3, out=BUFFER), 3 * np.eye(4)),
        (lambda x: x.astype(np.float32).cumsum() + np.float32(0.1), np.tri(4)),
        (lambda x: pd.DataFrame(x.reshape(2, 2).T), np.eye(4)[[0, 2, 1, 3]]),
        (overwriting, np.eye(4) - np.eye(4, k=-1)),
    ],
)
def test_affine_functions_as_users_write_them(h, matrix):
    np.testing.assert_array_equal(region_of(Linear(h, ub=9), 4).linear_rows.toarray(), matrix)


@pytest.mark.parametrize(
    "term",
    [
        np.abs,
        np.square,
        np.tanh,
        np.sqrt,
        np.round,
        lambda v: np.maximum(v, 0),
        lambda v: np.maximum(v, -1e9),
        lambda v: np.clip(v, -1e6, 1e6),
        lambda v: v + 1e-15 * v**3,
        lambda v: v + np.sin(v) - 1e7,
        lambda v: v[0] * v[1],
        lambda v: v.max(),
        lambda v: v[0] / v[1],
        lambda v: v - np.inf,
    ],
)
def test_a_row_that_is_not_affine_is_named(term):
    linear = Linear(lambda x: {"sound": x, "odd": [x[0], x.sum() + np.sum(term(x[7:9]))]}, ub=1, name="rules")
    with pytest.raises(ValueError, match=r"^odd\[1\] of rules: expected a finite, affine function"):
        region_of(linear, 500)


def test_an_error_far_out_is_explained():
    with pytest.raises(OverflowError, match="growth is a Linear, so it must be affine"):
        region_of(Linear(lambda x: math.exp(x[0]), ub=1, name="growth"), 2)


def test_a_wide_one_takes_few_calls():
    calls = []

    def h(x):
        calls.append(None)
        by_day = x.reshape(-1, 24)
        return {"energy": by_day.sum(axis=1), "ramp": np.diff(by_day)}

    matrix = region_of(Linear(h, ub=1), 24_000).linear_rows
    days = sparse.eye_array(1000)
    expected = sparse.vstack([sparse.kron(days, np.ones((1, 24))), sparse.kron(days, np.diff(np.eye(24)).T)])
    assert (matrix != expected).nnz == 0
    assert len(calls) < 4 * math.sqrt(24_000)


def test_limits_follow_the_answer():
    region = region_of(Linear(lambda x: x.reshape(2, 2) + 1, [0, None], [[3], [4]]), 4)
    assert (region.low.tolist(), region.high.tolist()) == ([-1, -np.inf] * 2, [2, 2, 3, 3])
    assert region.names[1] == "row[0, 1] of constraints[1]"
    region = region_of(Linear(lambda x: {"a": x, "b": x.sum()}, {"b": 1}, 2, name="both"), 2)
    assert (region.low.tolist(), region.high.tolist()) == ([-np.inf, -np.inf, 1], [2, 2, 2])
    assert region.names == ("a[0] of both", "a[1] of both", "b of both")


USAGE = pd.DataFrame(np.eye(2), index=["steel", "wood"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda x: x,), "expected lb or ub"),
        ((lambda x, xi: x, 0), r"h: expected a function of \(x\)"),
        ((lambda x: x <= 1, 0), "cap: expected numbers, got booleans"),
        ((lambda x: x, [1, 2, 3]), r"lb of cap: expected shape \(2,\)"),
        ((lambda x: x, [0, 2], 1), r"cap: expected lower <= upper, got 2.0 and 1.0 for cap\[1\]"),
        ((lambda x: {"a": x}, None, {"b": 1}), "ub of cap: there is no block 'b'"),
        ((lambda x: USAGE @ x, pd.Series({"wood": 1, "steel": 2})), "lb of cap: its labels come in another"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        region_of(Linear(*arguments, name="cap"), 2)


def test_multipliers_keep_the_order_of_constraints_that_share_a_name():
    constraints = [
        NonlinearConstraint(lambda x: x[1] ** 3, 1, np.inf),
        CVaR(lambda x, xi: xi - x[4], 0.9, name="limit"),
        Linear(lambda x: 2 * x[2] - 1, lb=0, name="limit"),
        COVERED,
        LinearConstraint([0, 0, 0, 4, 0], lb=1),
        Linear(lambda x: x[:2], ub=99, name="limit"),
    ]
    result = solve(Problem(np.sum, constraints, NEEDS), np.ones(5), progress=False)
    assert np.concatenate(result.multipliers) == pytest.approx([1 / 3, -1, 1 / 2, -1, 1 / 4, 0, 0], rel=0.01)


def test_the_worst_few_violations_are_named_with_their_amounts():
    too_much = Linear(lambda x: x, lb=np.arange(40), name="cycle")
    problem = Problem(np.sum, [COVERED, too_much], NEEDS, bounds=(0, 9))
    result = solve(problem, np.zeros(40), progress=False)
    misses = np.arange(40) - result.x
    worst = [f"cycle[{i}] does not hold, by {misses[i]:.4g}" for i in np.argsort(-misses)[:5]]
    assert f"infeasible: {'; '.join(worst)}; and " in result.message
