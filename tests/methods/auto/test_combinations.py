"""Each way to state a problem, with each thing that can be done to one."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, linprog

from chanceopt import (
    SGD,
    Chance,
    Expectation,
    FailureRate,
    Problem,
    Quantile,
    Result,
    Sampler,
    certify,
    frontier,
    solve,
)

XI, FRESH = np.random.default_rng(0).normal(1, 0.2, (2, 1000, 2))
WEIGHTS = np.random.default_rng(1).uniform(0, 1, 1000)


def revenue(x):
    return -x[0] - 1.2 * x[1]


def load(x, xi):
    return xi @ x - 10


def load_in_one(x, scenario):
    assert scenario.shape == (2,)
    return scenario @ x - 10


def loss(x, xi):
    return 8 - xi[:, ::-1] @ x


def second_uses_three(x, xi):
    return xi[:, 1] * x[1] - 3


FITS, NINE = Chance(load, 0.1), LinearConstraint([1, 1], 9, 9)


def stated(objective=revenue, constraints=(FITS,), scenarios=XI, **more):
    return Problem(objective, constraints, scenarios, (0, 20), **more)


PROBLEMS = {
    "quantile": stated(Quantile(loss, 0.9)),
    "rate": stated(FailureRate(loss)),
    "quantile alone": stated(Quantile(load_in_one, 0.9, vectorized=False), [NINE]),
    "rate alone": stated(FailureRate(load), [NINE]),
    "whole": stated(integrality=1),
    "weights": stated(weights=WEIGHTS),
    "mean": stated(constraints=[FITS, Expectation(second_uses_three)]),
    "one by one": stated(constraints=[Chance(load_in_one, 0.1, vectorized=False)]),
    "distribution": stated(scenarios=Sampler(stats.norm([1, 1], 0.2), 1000)),
    "all": stated(
        Quantile(loss, 0.9), [FITS, Expectation(second_uses_three)], weights=WEIGHTS, integrality=[1, 0]
    ),
}
NO_GUARANTEE = {
    "quantile alone": "Chance",
    "rate alone": "Chance",
    "weights": "weights",
    "all": "weights",
    "mean": "Expectation",
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_result_is_the_same_on_processes_and_can_be_shown_and_saved(name, pool, tmp_path):
    result = solve(PROBLEMS[name], [1, 1], progress=False)
    assert result.success
    assert result.objective == PROBLEMS[name].evaluate(result.x).objective
    np.testing.assert_array_equal(solve(PROBLEMS[name], [1, 1], progress=False, executor=pool).x, result.x)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert (repr(loaded), loaded._repr_html_()) == (repr(result), result._repr_html_())
    assert (figure := loaded.plot()).axes
    plt.close(figure)


@pytest.mark.parametrize("name", PROBLEMS)
def test_certify_counts_failures_on_new_scenarios(name):
    problem, x = PROBLEMS[name], np.array([4.0, 5.0])
    limit = problem.evaluate(x).objective if name == "quantile alone" else 0
    certificate = certify(problem, x, FRESH)
    assert certificate.failure_rates.tolist() == [np.mean(load(x, FRESH) > limit)]
    assert certificate.upper_bounds[0] > certificate.failure_rates[0]


def test_certify_refuses_weighted_rows():
    with pytest.raises(ValueError, match="weights"):
        certify(PROBLEMS["weights"], [4, 5], XI)


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - NO_GUARANTEE.keys()))
def test_confidence_holds_for_the_true_distribution(name):
    result = solve(PROBLEMS[name], [1, 1], progress=False, confidence=0.99)
    assert result.success
    assert 0.005 < stats.norm.sf((10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x))) < 0.1
    assert name != "whole" or (result.x == result.x.round()).all()


@pytest.mark.parametrize("name", NO_GUARANTEE)
def test_confidence_without_a_sound_meaning_is_refused(name):
    with pytest.raises(ValueError, match=f"confidence: .*{NO_GUARANTEE[name]}"):
        solve(PROBLEMS[name], [1, 1], confidence=0.95)


@pytest.mark.parametrize("name", PROBLEMS)
def test_frontier(name):
    if "alone" in name:
        with pytest.raises(ValueError, match="epsilon of a Chance"):
            frontier(PROBLEMS[name], [1, 1], [0.1])
        return
    cautious, bold = frontier(PROBLEMS[name], [1, 1], [0.02, 0.3], progress=False)
    assert (cautious.success, bold.success) == (True, True)
    assert bold.objective < cautious.objective
    assert cautious.failure_rates[0] <= 0.02 < bold.failure_rates[0] <= 0.3


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("quantile", "Quantile"),
        ("rate", "FailureRate"),
        ("whole", "integrality"),
        ("weights", "weights"),
        ("mean", "Expectation"),
    ],
)
def test_the_papers_method_refuses_by_name(name, word):
    with pytest.raises(ValueError, match=word):
        solve(PROBLEMS[name], [1, 1], SGD(100, 1, 1e-3, [1.0]))


def test_a_linear_mean_agrees_with_the_linear_programme():
    means = [Expectation(load), Expectation(second_uses_three, lambda x, xi: xi * [0, 1])]
    result = solve(
        stated(constraints=[Chance(lambda x, xi: load(x, xi) - 50, 0.1), *means]), [1, 1], progress=False
    )
    assert result.success
    np.testing.assert_allclose(
        result.x, linprog([-1, -1.2], XI.mean(axis=0) * [[1, 1], [0, 1]], [10, 3]).x, 1e-6
    )


@pytest.mark.parametrize(
    "g", [lambda x, s: s[0] * x[0] + s[1] * x[1] - 10, lambda x, s: float(s @ x), lambda x, s: (s * x).sum()]
)
def test_the_error_for_a_g_of_one_scenario_suggests_the_option(g):
    with pytest.raises((ValueError, TypeError), match="vectorized=False"):
        solve(stated(constraints=[Chance(g, 0.1)]), [1, 1])


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [
        (stats.expon(), ()),
        (stats.poisson(1), ()),
        (stats.norm([1, 1, 1], 0.2), (3,)),
        (stats.multivariate_normal([1, 1]), (2,)),
        (stats.dirichlet([1]), (1,)),
        (stats.Normal(mu=1.0), ()),
    ],
)
def test_a_distribution_is_sampled(distribution, shape):
    def g(x, xi):
        assert xi.shape[1:] == shape
        return xi.reshape(len(xi), -1)[:, 0] - x[0]

    problem = Problem(Expectation(g), [Chance(g, 0.1)], Sampler(distribution, 16_385))
    assert problem.evaluate([0]).objective == pytest.approx(1, abs=0.04)
    with pytest.raises(TypeError, match="Sampler"):
        stated(scenarios=distribution)
