"""The fishing model against its equations written out, finite differences, and Appendix F.1."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks import numpy_models
from chanceopt import SGD, Sampler, solve
from chanceopt.applications import fishing

STEPS = 25
XI = fishing.scenarios(301, STEPS)  # several blocks, and a short last one
RATES = np.random.default_rng(1).uniform(0, 1, STEPS)


def functions(problem):
    objective, (chance,) = problem.objective, problem.constraints
    return {"f": objective.f, "grad_f": objective.grad, "g": chance.g, "grad_g": chance.grad}


FUNCTIONS = functions(fishing.problem(XI))


def differences(function, h=1e-6):
    steps = h * np.eye(STEPS)
    return np.column_stack([function(RATES + e, XI) - function(RATES - e, XI) for e in steps]) / (2 * h)


def test_profit_and_stocks_follow_equations_20_and_21():
    r, capacity, x = XI[:, :3].T
    p, d, c = XI[:, 3:].reshape(len(XI), 3, STEPS).transpose(1, 2, 0)
    dt, profit, path = 10 / STEPS, 0, [x]
    for t, u in enumerate(RATES):
        profit += dt * (p[t] * u * x - d[t] * u**2 * x**2 - c[t] * u)
        x = x + dt * (r * x - r * x**2 / capacity - u * x)
        path.append(x)
    assert_allclose(FUNCTIONS["f"](RATES, XI), -profit, atol=1e-12)
    assert_allclose(fishing.stocks(RATES, XI), np.transpose(path))
    assert_allclose(fishing.problem(XI, target=1.2).constraints[0].g(RATES, XI), 1.2 - x, atol=1e-12)


def test_a_constant_rate_gives_the_logistic_curve():
    xi, u = fishing.scenarios(20, steps=5000), 0.3
    r, capacity, first = xi[:, :3].T[..., None]
    level, time = capacity * (1 - u / r), np.linspace(0, 10, 5001)
    exact = level / (1 + (level / first - 1) * np.exp(-(r - u) * time))
    assert_allclose(fishing.stocks(np.full(5000, u), xi), exact, rtol=1e-3)


def test_the_adjoint_of_the_profit_matches_finite_differences():
    assert_allclose(FUNCTIONS["grad_f"](RATES, XI), differences(FUNCTIONS["f"]).mean(axis=0), atol=1e-8)


def test_the_adjoint_of_the_final_stock_matches_finite_differences():
    assert_allclose(FUNCTIONS["grad_g"](RATES, XI), differences(FUNCTIONS["g"]), atol=1e-8)


@pytest.mark.parametrize("rows", [1, 32, 301])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_numpy_peer_agrees(name, rows):
    peer = getattr(numpy_models, f"fishing_{name}")
    assert_allclose(FUNCTIONS[name](RATES, XI[:rows]), peer(RATES, XI[:rows]), atol=1e-12, strict=True)


@pytest.mark.parametrize("name", ["f", "g", "grad_g"])
def test_a_value_does_not_depend_on_its_place_in_the_batch(name):
    alone = [FUNCTIONS[name](RATES, row[None])[0] for row in XI]
    assert_array_equal(FUNCTIONS[name](RATES, XI), alone)


def test_functions_survive_pickling():
    for name, copy in pickle.loads(pickle.dumps(FUNCTIONS)).items():
        assert_array_equal(copy(RATES, XI), FUNCTIONS[name](RATES, XI))


def test_the_stock_stays_positive_on_the_coarsest_grid():
    xi = fishing.scenarios(2000, steps=20)
    for rates in np.random.default_rng(0).integers(0, 2, (20, 20)):
        assert fishing.stocks(rates, xi).min() > 0


def test_fish_follow_appendix_f1():
    r, capacity, first = fishing.scenarios(20_000, steps=20)[:, :3].T
    assert stats.kstest(r, stats.norm(1, 0.1).cdf).pvalue > 0.001
    assert capacity.min() == 1
    assert (capacity == 1).mean() == pytest.approx(stats.norm.cdf(-2), abs=0.004)
    assert stats.kstest(capacity[capacity > 1], stats.truncnorm(-2, np.inf, 2, 0.5).cdf).pvalue > 0.001
    assert stats.kstest(first / capacity, stats.uniform(0.25, 0.75).cdf).pvalue > 0.001


def test_prices_walk_as_in_appendix_f1():
    prices = fishing.scenarios(10_000, steps=40)[:, 3:].reshape(-1, 3, 40)
    covariance = 0.01 / 40 * np.array([[1, 0.025, 0.5], [0.025, 0.05, 0.025], [0.5, 0.025, 1]])
    assert (prices[:, :, 0] == [2, 0.1, 1.5]).all()
    assert_allclose(np.cov(np.hstack(np.diff(prices))), covariance, rtol=0.06)
    assert_allclose(prices[:, :, -1].var(axis=0), 39 * covariance.diagonal(), rtol=0.05)
    assert_allclose(prices[:, :, -1].mean(axis=0), [2, 0.1, 1.5], atol=0.004)


def test_a_seed_fixes_the_scenarios_and_the_same_fish_on_every_grid():
    assert_array_equal(fishing.scenarios(301, STEPS), XI)
    assert_array_equal(fishing.scenarios(301, 50)[:, :3], XI[:, :3])
    assert not np.array_equal(fishing.scenarios(301, STEPS, seed=1), XI)


def test_drawing_needs_no_second_copy():
    tracemalloc.start()
    size = fishing.scenarios(2000, steps=1000).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * size


def test_a_sampler_solves_like_its_array():
    sampler = Sampler(lambda rng, count: fishing.scenarios(count, STEPS, rng), 500)
    problems = fishing.problem(sampler), fishing.problem(np.asarray(sampler))
    method = SGD(minibatch=50, epochs=5, step=0.01, penalties=[10])
    one, other = (solve(p, fishing.start(p), method, progress=False) for p in problems)
    assert_array_equal(one.x, other.x)


def test_the_problem_takes_its_arguments():
    problem = fishing.problem(XI.tolist(), epsilon=0.3, max_rate=0.5)
    assert problem.constraints[0].epsilon == 0.3
    assert_array_equal(problem.bounds, [[0] * STEPS, [0.5] * STEPS])
    assert_array_equal(fishing.start(problem), [0.1] * STEPS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(fishing.scenarios, 0), "size: .* got 0"),
        (partial(fishing.scenarios, 2.5), "size: .* got 2.5"),
        (partial(fishing.scenarios, 10, steps=5), "steps: .* at least 20, got 5"),
        (partial(fishing.problem, XI[:, :-1]), r"scenarios: expected shape \(S, 3 \+ 3n\).* got \(301, 77\)"),
        (partial(fishing.problem, XI[0]), "scenarios: expected shape"),
        (partial(fishing.problem, XI[:0]), "scenarios: expected at least one"),
        (partial(fishing.problem, np.vstack([XI[:2], 0 * XI[:1]])), "scenarios: expected positive .* row 2"),
        (partial(fishing.problem, XI, epsilon=20), "epsilon"),
        (partial(fishing.problem, XI, target=np.nan), "target: .* got nan"),
        (partial(fishing.problem, XI, target=np.inf), "target: .* got inf"),
        (partial(fishing.problem, XI, target="1.5"), "target: .* got '1.5'"),
        (partial(fishing.problem, XI, max_rate=3), "max_rate: .* at most 2.5, got 3"),
        (partial(fishing.stocks, RATES[1:], XI), r"rates: expected shape \(25,\).* got \(24,\)"),
        *((partial(function, np.zeros(99), XI), "rates: expected") for function in FUNCTIONS.values()),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
