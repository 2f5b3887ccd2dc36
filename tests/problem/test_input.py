"""Bad input is named; ordinary input works and is left as it was."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from chanceopt import SGD, Auto, Chance, Cost, Expectation, check_gradients, solve
from chanceopt.arguments import allowed_failures

HOLED = np.ones((300, 2))
HOLED[123, 1] = np.nan
COUNTS = np.random.default_rng(0).integers(100, 120, (300, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"epsilon": 5}, "epsilon: .*got 5; for 5%, write 0.05"),
        ({"epsilon": 0}, "epsilon: .*strictly between 0 and 1, got 0"),
        ({"epsilon": np.nan}, "epsilon: .*got nan"),
        ({"epsilon": "0.1"}, "epsilon: expected a number"),
        ({"scenarios": np.empty((0, 2))}, r"scenarios: expected at least one.*\(0, 2\)"),
        ({"scenarios": None}, "scenarios: expected an array"),
        ({"scenarios": "data.csv"}, "read_scenarios"),
        ({"scenarios": HOLED}, "scenarios: .*NaN in row 123, column 1"),
        ({"scenarios": np.ma.masked_invalid(HOLED)}, "NaN in row 123"),
        ({"scenarios": pd.DataFrame(HOLED, columns=["a", "b"]).convert_dtypes()}, r"row 123.*\(123, b\)"),
        ({"scenarios": pd.DataFrame({"day": ["Mon"], "a": [1]})}, r"scenarios: .*\['day'\]"),
        ({"scenarios": [[1, 2], [3]]}, "scenarios: expected a rectangular"),
        ({"scenarios": np.ones((9, 2)) * 1j}, "scenarios: expected real"),
        ({"bounds": ([0, 3], [1, 2])}, "bounds: expected lower <= upper, got 3.0 and 2.0 at index 1"),
        ({"bounds": (np.nan, 1)}, "bounds: expected lower <= upper"),
        ({"bounds": ([0, 0, 0], 1)}, "x0: expected 3 values, as in bounds, got 2"),
        ({"bounds": [(0, 1)] * 3}, "x0: expected 3 values, as in bounds, got 2"),
        ({"bounds": [0, 1, 2]}, r"bounds: expected \(lower, upper\)"),
        (
            {"g": lambda x, xi: (xi @ x).max()},
            r"g of constraints\[0\]: expected shape \(7,\) or \(7, m\).*got \(\)",
        ),
        ({"g": lambda x, xi: (xi * x).T}, r"got \(2, 7\)"),
        ({"g": lambda x, xi: xi[:7] @ x}, r"g of constraints\[0\]: expected shape \(24,\), got \(7,\)"),
        ({"g": lambda x, xi: xi @ x <= 10}, "got booleans"),
        ({"g": lambda x, xi: None}, "got None"),
        ({"g": lambda x: x}, r"g: expected a function of \(x, xi\), got one of \(x\)"),
        ({"g": lambda x, xi: np.log(xi[:, 0] - 1.1)}, "got NaN for the scenario in row [12]"),
        (
            {"grad": lambda x, xi: xi.T},
            r"gradient of g of constraints\[0\]: expected shape \(7, 2\), got \(2, 7\)",
        ),
        ({"objective": lambda x: x}, r"objective f: expected shape \(\) or \(1,\), got \(2,\)"),
        ({"objective": lambda x: np.nan}, "objective f: expected a finite value at the start"),
        ({"objective": lambda x, xi: x}, "goes in Expectation"),
        ({"objective": 3}, "objective: expected a Cost"),
        ({"objective": Cost(np.sum, lambda x: 1.0)}, r"gradient of the objective f: expected shape \(2,\)"),
        ({"objective": Expectation(lambda x, xi: x.sum())}, r"objective f: expected shape \(7,\), got \(\)"),
        (
            {"objective": Expectation(lambda x, xi: xi[:, 0] * np.nan)},
            "objective f: .*NaN for the scenario in row",
        ),
        ({"projection": lambda x: x[:1]}, r"projection: expected shape \(2,\), got \(1,\)"),
        ({"constraints": []}, "at least one Chance"),
        ({"others": [{"type": "ineq"}]}, r"constraints\[1\]: expected a Chance"),
        ({"others": [LinearConstraint([1, 1, 1], 0, 1)]}, r"constraints\[1\]: expected 2 columns"),
        ({"others": [NonlinearConstraint(np.sum, 2, 1)]}, r"constraints\[1\]: expected lower <= upper"),
        ({"variables": ["a"]}, "x0: expected 1 values"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_bad_problem_is_named(capacity, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(capacity(**changes), [1, 1], progress=False)


@pytest.mark.parametrize(
    "arguments",
    [
        {"x0": [1, np.nan]},
        {"x0": [[1, 1]]},
        {"method": Auto},
        {"method": "sgd"},
        {"seed": -1},
        {"time_limit": 0},
        {"callback": 3},
        {"executor": 4},
        {"confidence": 95},
        {"confidence": 0.05},
    ],
)
def test_a_bad_argument_of_solve_is_named(capacity, arguments):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(arguments))}: expected"):
        solve(capacity(), **{"x0": [1, 1]} | arguments)


def test_doubtful_risk_levels_are_warned_of(capacity):
    with pytest.warns(UserWarning, match="write epsilon = 0.05"):
        capacity(epsilon=0.95)
    with pytest.warns(UserWarning, match="only 0 of 500 scenarios may fail.*at least 10,000"):
        assert solve(capacity(epsilon=0.001), [1, 1], progress=False).success


def test_allowed_failures_survive_rounding():
    assert [allowed_failures(k / 100, 100) for k in range(1, 100)] == list(range(1, 100))
    assert allowed_failures(Chance(np.add, np.float32(0.01)).epsilon, 1000) == 10
    assert allowed_failures(0.0999999, 100) == 9


@pytest.mark.parametrize(
    "scenarios",
    [
        COUNTS.tolist(),
        COUNTS.astype("i1"),
        COUNTS.astype("f4"),
        np.asfortranarray(COUNTS),
        pd.DataFrame(COUNTS),
    ],
    ids=["list", "int8", "float32", "fortran", "frame"],
)
def test_every_kind_of_array_gives_the_same_design(capacity, scenarios):
    def squared(x, xi):
        return (xi * xi) @ x - 1e4

    expected = solve(capacity(squared, scenarios=COUNTS * 1.0), [1.0, 1.0], progress=False)
    found = solve(capacity(squared, scenarios=scenarios, bounds=Bounds(0)), pd.Series([1, 1]), progress=False)
    np.testing.assert_array_equal(found.x, expected.x)


@pytest.mark.parametrize("method", [Auto(), SGD(epochs=2)])
def test_functions_that_write_to_their_arguments_or_reuse_a_buffer_change_nothing(capacity, method):
    buffer = np.empty(500)

    def careless(x, xi):
        xi *= x
        x[:] = 0
        return np.subtract(xi.sum(axis=1), 10, out=buffer[: len(xi)])

    problem, x0 = capacity(careless), np.array([9.0, -1.0])
    found = solve(problem, x0, method, progress=False)
    tidy = capacity(lambda x, xi: (xi * x).sum(axis=1) - 10)
    np.testing.assert_array_equal(found.x, solve(tidy, x0, method, progress=False).x)
    np.testing.assert_array_equal(problem.scenarios, tidy.scenarios)
    assert x0.tolist() == [9, -1]
    assert problem.scenarios.flags.writeable


def test_numba_functions_with_a_signature_work(capacity):
    from numba import njit

    g = njit("f8[:](f8[:], f8[:, :])")(lambda x, xi: xi[:, 0] * x[0] + xi[:, 1] * x[1] - 10)
    assert solve(capacity(g), [1, 1], progress=False).failure_rates <= 0.1


def test_a_sparse_constraint_works(capacity):
    problem = capacity(others=[LinearConstraint(sparse.csr_array([[1.0, 0.0]]), ub=1)])
    assert solve(problem, [1, 1], progress=False).x[0] == pytest.approx(1)


def test_the_gradient_checker_says_which_gradient_is_wrong_and_where(capacity):
    def jacobian(x, xi):
        rows = xi[:, :, None] * np.eye(2) * [1e9, 1]
        rows[xi[:, 0] > 1.5, 1, 1] *= 1.01
        return rows

    problem = capacity(
        lambda x, xi: xi * x * [1e9, 1] - 3,
        jacobian,
        objective=Expectation(lambda x, xi: xi @ x**2, lambda x, xi: 2 * x * xi.mean(axis=0)),
        others=[NonlinearConstraint(lambda x: x @ x, 0, 9, jac=lambda x: x * [1, 2])],
    )
    check = check_gradients(problem, [0.1, 2])
    assert not check.ok
    assert len(check.checked) == 3
    chance, curve = check.mismatches
    assert (chance.function, chance.member, chance.variables) == ("g of constraints[0]", 1, (1,))
    assert chance.expected == pytest.approx(problem.scenarios[chance.scenario, 1])
    assert (curve.function, curve.variables) == ("constraints[1]", (0,))
    assert "g of constraints[0] is wrong in x[1], member 1, scenario" in repr(check)


def test_the_gradient_checker_accepts_a_kink_and_a_bound(capacity):
    problem = capacity(lambda x, xi: xi @ np.abs(x - [1, -1]), lambda x, xi: xi * np.sign(x - [1, -1]))
    assert check_gradients(problem, [1, 0]).ok


def test_a_solve_loads_no_heavy_library():
    code = (
        "import sys, chanceopt as c\n"
        "problem = c.Problem(lambda x: x[0], [c.Chance(lambda x, xi: xi - x, 0.1)], range(200))\n"
        "print(round(c.solve(problem, 0).objective), {'numba', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "179 set()\n"
    )
