"""A function that mixes its scenarios is refused. One that only rounds, or is noisy, is solved."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from chanceopt import SGD, Chance, CVaR, Expectation, FailureRate, Problem, Quantile, frontier, solve

pytestmark = pytest.mark.filterwarnings("error")

XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
RNG = np.random.default_rng(1)


def load(x, xi):
    return xi @ x - 10


def loss(x):
    return -x.sum()


def problem_of(g):
    return Problem(loss, [Chance(g, 0.05)], XI, (0, 20))


def carried(x, xi):
    stock, values = 0.0, []
    for row in xi:
        stock = 0.5 * stock + row @ x
        values.append(stock - 20)
    return np.array(values)


def centred(x, xi):
    return (xi - xi.mean(axis=0) + 1) @ x - 10


MIXING = {
    "max": lambda x, xi: load(x, xi) + np.max(xi),
    "max alone": lambda x, xi: np.max(xi * x) - 10 + 0 * xi[:, 0],
    "mean": centred,
    "a slight mean": lambda x, xi: load(x, xi) + xi.mean(),
    "a mean of large values": lambda x, xi: 1000 + xi[:, 0] + 5 * xi.mean() + x.sum() - 1014,
    "one member": lambda x, xi: np.column_stack([load(x, xi), np.cumsum(xi[:, 0]) * x[0] - 100]),
    "sort": lambda x, xi: np.sort(load(x, xi)),
    "roll": lambda x, xi: load(x, (xi + np.roll(xi, 1, axis=0)) / 2),
    "state": carried,
    "seeded inside": lambda x, xi: load(x, xi) + np.random.default_rng(0).normal(size=len(xi)),
    "single precision": lambda x, xi: centred(x, xi).astype("f4"),
    "noisy": lambda x, xi: centred(x, xi) + 1e-4 * RNG.normal(size=len(xi)),
}


@pytest.mark.parametrize("form", MIXING)
def test_a_g_that_mixes_its_scenarios_is_refused(form):
    problem = problem_of(MIXING[form])
    message = r"g of constraints\[0\] mixes its scenarios.*axis=1"
    with pytest.raises(ValueError, match=message) as error:
        solve(problem, [0, 0], progress=False)
    assert not error.value.result.success
    for action in (problem.evaluate, problem.failures, lambda x: solve(problem, x, SGD(), progress=False)):
        with pytest.raises(ValueError, match=message):
            action([4, 4])


@pytest.mark.parametrize(
    "term", [Expectation(centred), CVaR(centred, 0.9), Quantile(centred, 0.9), FailureRate(centred)]
)
def test_every_term_is_checked(term):
    with pytest.raises(ValueError, match="the objective.* mixes its scenarios"):
        frontier(Problem(term, [Chance(load, 0.05)], XI, (1, 20)), [4, 4], [0.05, 0.1], progress=False)
    if isinstance(term, Expectation | CVaR):
        with pytest.raises(ValueError, match=r"f of constraints\[0\] mixes its scenarios"):
            solve(Problem(loss, [term], XI, (0, 20)), [0, 0], progress=False)


def test_a_random_g_can_score_a_design_but_not_choose_one():
    rng = np.random.default_rng(0)
    problem = problem_of(lambda x, xi: load(x, xi) + rng.normal(size=len(xi)))
    assert problem.evaluate([5, 5]).failure_rates == pytest.approx([0.5], abs=0.06)
    with pytest.raises(ValueError, match="does not repeat its own answers"):
        solve(problem, [0, 0], progress=False)


SOUND = {
    "single precision": lambda x, xi: xi.astype("f4") @ x.astype("f4") - np.float32(10),
    "rounding by batch": lambda x, xi: (xi @ x) * (1 + 2e-16 * (len(xi) % 5)) - 10,
    "single precision by batch": lambda x, xi: (load(x, xi) * (1 + 1e-7 * (len(xi) % 5))).astype("f4"),
    "rounded": lambda x, xi: load(x, xi).round(3),
    "noise": lambda x, xi: load(x, xi) + 1e-3 * RNG.normal(size=len(xi)),
    "noise by position": lambda x, xi: load(x, xi) + 1e-3 * np.random.default_rng(0).normal(size=len(xi)),
    "noise in a fixed member": lambda x, xi: np.column_stack(
        [load(x, xi), x[0] - 4 + 1e-7 * RNG.normal(size=len(xi))]
    ),
}


@pytest.mark.parametrize("form", SOUND)
@pytest.mark.parametrize("x0", [(0, 0), (1, 2)])
def test_rounding_and_noise_are_no_mixing(form, x0):
    result = solve(problem_of(SOUND[form]), x0, progress=False)
    assert result.x.sum() == pytest.approx(10 / (1 + 1.645 * 0.2 / 2**0.5), rel=0.02)


def test_an_ode_solver_may_share_its_steps_unless_its_error_rivals_the_spread():
    def largest(stiffness, rtol):
        def g(x, rates):
            rhs = lambda t, y: -stiffness * rates * (y - np.cos(t))  # noqa: E731
            return -solve_ivp(rhs, (0, 3), np.ones(len(rates)), rtol=rtol).y[:, -1] * x[0] - 10

        rates = np.random.default_rng(0).normal(1, 0.2, 400)
        return solve(Problem(loss, [Chance(g, 0.05)], rates, (0, 20)), [1], progress=False).x[0]

    assert largest(3, 1e-3) == pytest.approx(largest(3, 1e-8), rel=0.005)
    with pytest.raises(ValueError, match="tighten its tolerance"):
        largest(50, 1e-2)
    assert largest(50, 1e-7) == pytest.approx(-10 / np.cos(3), rel=0.005)
