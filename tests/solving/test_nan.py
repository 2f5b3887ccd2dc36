"""NaN at the start is refused with its row, unless it is so rare that it can count as a failure."""

import numpy as np
import pytest

from chanceopt import SGD, Chance, CVaR, Expectation, Problem, solve


@pytest.mark.parametrize("term", [Expectation, lambda f: CVaR(f, 0.9)])
def test_a_constraint_that_is_undefined_at_the_start_is_named(term):
    def f(x, xi):
        return np.where(xi > 0.5, np.nan, xi - x[0])

    with pytest.raises(ValueError, match=r"f of constraints\[0\]: expected .* at the start"):
        solve(Problem(np.sum, [term(f)], np.linspace(0, 1, 500)), [1], progress=False)


RARELY_UNDEFINED = {
    "a mean as the objective": lambda f: (Expectation(f), []),
    "a mean": lambda f: (np.sum, [Expectation(f)]),
    "a CVaR": lambda f: (np.sum, [CVaR(f, 0.9)]),
    "a chance that cannot afford it": lambda f: (np.sum, [Chance(f, 1e-5)]),
}


def undefined_in_one_row(x, xi):
    return np.where(xi == 4321, np.nan, xi / 5000 - x[0])


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
@pytest.mark.parametrize("terms", RARELY_UNDEFINED.values(), ids=list(RARELY_UNDEFINED))
def test_a_rare_nan_that_leaves_no_design_is_named(terms):
    with pytest.raises(ValueError, match="NaN for the scenario in row 4321"):
        solve(Problem(*terms(undefined_in_one_row), np.arange(5000), (0, 9)), [1], progress=False)


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
def test_the_papers_methods_name_it_too():
    problem = Problem(np.sum, [Chance(undefined_in_one_row, 1e-5)], np.arange(5000))
    with pytest.raises(ValueError, match="NaN for the scenario in row 4321"):
        solve(problem, [1], SGD(), progress=False)


def test_a_rare_nan_that_epsilon_allows_is_a_failure():
    problem = Problem(np.sum, [Chance(undefined_in_one_row, 0.1)], np.arange(5000), (0, 9))
    assert solve(problem, [1], progress=False).x == pytest.approx([4500 / 5000], abs=1e-5)
