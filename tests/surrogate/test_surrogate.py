"""Surrogate finds Auto's design in few calls, makes none but those that it counts, and says what it knows."""

import pickle
from concurrent.futures import Executor, Future
from dataclasses import replace

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.models.designs import cantilever, two_means
from benchmarks.sora import sora
from chanceopt import (
    Auto,
    Chance,
    CVaR,
    Expectation,
    Linear,
    Problem,
    Quantile,
    Result,
    Sampler,
    Surrogate,
    frontier,
    solve,
)

XI = np.random.default_rng(0).normal(size=(5000, 2))
BOUNDS = (0, 10)
START = [8, 8]


def overload(x, xi):
    return (3 + xi[:, 0] + 0.3 * xi[:, 1]) / (np.sqrt(x[0] * x[1] + 1) + 1) - 1


def problem_of(g, **options):
    return Problem(np.sum, [Chance(g, 0.01, **options)], XI, BOUNDS)


class Recorded:
    """A g that lists its calls, and raises the `error` in place of call number `last`."""

    def __init__(self, g, last=None, error=None):
        self.g = g
        self.last = last
        self.error = error
        self.calls = []

    def __call__(self, x, xi):
        if len(self.calls) == self.last:
            raise self.error
        self.calls += [(*x, *scenario) for scenario in np.atleast_2d(xi)]
        return self.g(x, xi)


def calls_of(result):
    return round(result.epochs * result.size)


@pytest.fixture(scope="module")
def plain():
    g = Recorded(overload)
    return solve(problem_of(g), START, Surrogate()), g


@pytest.mark.parametrize(("make", "most_calls"), [(two_means, 70), (cantilever, 100)])
def test_it_reaches_autos_design_in_fewer_calls_than_sora(make, most_calls):
    design = make()
    problem = design.problem()
    result = solve(problem, design.x0, Surrogate())
    best = solve(problem, design.x0, Auto(calibrate=False))
    assert result.success
    assert result.objective == pytest.approx(best.objective, rel=0.01)
    assert problem.evaluate(result.x).failure_rates[0] <= 1.1 * design.epsilon
    peers_design, peers_calls = sora(design)
    assert design.f(peers_design) == pytest.approx(best.objective, rel=0.01)
    assert calls_of(result) <= min(most_calls, peers_calls)


def test_every_call_is_counted_and_none_is_repeated(plain, tmp_path):
    result, g = plain
    repr(result), result._repr_html_(), result.table(), result.save(tmp_path / "result.json")
    plt.close(result.plot())
    assert result.success
    assert calls_of(result) == len(g.calls) == len(set(g.calls)) == result.history["calls"][-1]


def test_a_saved_result_says_that_its_rates_are_a_models(plain, tmp_path):
    result, g = plain
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert f"those of a model of g, after {len(g.calls)} calls" in loaded.message
    assert "that it had not seen" in loaded.message
    assert repr(loaded) == repr(result)
    assert list(loaded.history["phase"][-2:]) == ["test", "look"]
    assert loaded.history["error"][-1] <= 1


@pytest.mark.parametrize("calls", [1, 8, 20])
def test_a_spent_budget_is_not_exceeded_and_gives_the_best_design_so_far(calls, tmp_path):
    g = Recorded(overload)
    result = solve(problem_of(g), START, Surrogate(calls))
    assert result.status == "out of budget"
    assert calls_of(result) == len(g.calls) <= calls
    assert np.mean(overload(result.x, XI) > 0) <= 0.013
    assert (result.objective < sum(START)) == (calls == 20)
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").message == result.message


def test_ctrl_c_and_a_callback_give_the_best_design_so_far():
    by_key = solve(problem_of(Recorded(overload, 14, KeyboardInterrupt)), START, Surrogate())
    by_callback = solve(problem_of(overload), START, Surrogate(), callback=lambda step: step.objective < 14)
    for result in (by_key, by_callback):
        assert result.status == "interrupted"
        assert result.objective < sum(START)
        assert np.mean(overload(result.x, XI) > 0) <= 0.013


def test_ctrl_c_inside_auto_ends_the_whole_search():
    g = Recorded(overload)

    def cost(x):
        if len(g.calls) > 10 and not interrupts:
            interrupts.append(len(g.calls))
            raise KeyboardInterrupt
        return x.sum()

    interrupts = []
    result = solve(replace(problem_of(g), objective=cost), START, Surrogate())
    assert result.status == "interrupted"
    assert [len(g.calls)] == interrupts


def test_the_time_limit_stops_it():
    result = solve(problem_of(overload), START, Surrogate(), time_limit=1e-9)
    assert result.status == "out of budget"
    assert "time limit" in result.message


def test_a_cache_resumes_a_crashed_run_without_repeating_a_call(plain, tmp_path):
    whole, uninterrupted = plain
    simulator = Recorded(overload, 18, RuntimeError("the licence server is down"))

    @joblib.Memory(tmp_path, verbose=0).cache
    def g(x, xi):
        return simulator(x, xi)

    with pytest.raises(RuntimeError, match="licence") as crash:
        solve(problem_of(g), START, Surrogate(calls=25))
    assert crash.value.result.objective < sum(START)
    simulator.last = None
    resumed = solve(problem_of(g), START, Surrogate())
    assert simulator.calls == uninterrupted.calls
    assert np.array_equal(resumed.x, whole.x)


class Waiting(Executor):
    """It runs its jobs, through a pickle, only when one is waited for. `rounds` counts those run together."""

    def __init__(self):
        self.jobs = []
        self.rounds = []

    def submit(self, function, *arguments):
        future = Future()
        self.jobs.append((future, pickle.dumps((function, arguments))))
        return future

    def run(self):
        self.rounds += [len(self.jobs)] if self.jobs else []
        for future, job in self.jobs:
            function, arguments = pickle.loads(job)
            future.set_result(function(*arguments))
        self.jobs = []


def test_the_calls_of_a_round_go_to_the_executor_together(plain, monkeypatch):
    from chanceopt.surrogate import simulator

    executor = Waiting()
    wait = simulator.wait
    monkeypatch.setattr(simulator, "wait", lambda *jobs, timeout: executor.run() or wait(*jobs))
    result = solve(problem_of(overload), START, Surrogate(), executor=executor)
    assert np.array_equal(result.x, plain[0].x)
    assert len(executor.rounds) == 1 + len(result.history["calls"])
    assert 1 + sum(executor.rounds) == calls_of(result)  # the first call is made here


def test_constraints_that_share_a_g_share_its_calls():
    g = Recorded(lambda x, scenario: scenario + 2 - x)
    each = Chance(g, 0.01, joint=False, vectorized=False, members=["a", "b"], name="each")
    both = Chance(g, 0.015, vectorized=False, name="both")
    result = solve(Problem(np.sum, [each, both], XI, BOUNDS), START, Surrogate())
    assert result.success
    assert calls_of(result) == len(g.calls) == len(set(g.calls))
    failing = result.x < XI + 2
    assert result.failure_rates == pytest.approx(
        [failing.mean(axis=0).max(), failing.any(axis=1).mean()], 0.05
    )
    assert result.failure_rates[1] == pytest.approx(0.015, rel=0.1)
    assert [risk.members for risk in result.risks] == [("a", "b"), ("g[0]", "g[1]")]


def test_named_blocks_and_deterministic_constraints_from_a_start_that_breaks_them():
    def g(x, xi):
        return {"short": xi["demand"] - x["stock"].sum() - x["reserve"]}

    problem = Problem(
        lambda x: x["stock"] @ [1, 2] + 3 * x["reserve"],
        [
            NonlinearConstraint(lambda x: x["reserve"] ** 2, 1, np.inf),
            Chance(g, 0.01),
            Linear(lambda x: x["stock"][0] - x["stock"][1], 1, 1),
        ],
        {"demand": 8 + XI[:, 0]},
        variables={"stock": 2, "reserve": ()},
        bounds={"stock": (0, 10), "reserve": (0.5, 5)},
    )
    result = solve(problem, method=Surrogate())
    needed = np.sort(8 + XI[:, 0])[-51]
    assert result.success
    assert result["stock"] == pytest.approx([needed / 2, needed / 2 - 1], rel=0.01)
    assert result["reserve"] == pytest.approx(1, rel=0.01)
    assert "in short of constraints[1]" in result.message


def test_a_rare_failure_in_a_sampler_that_is_not_kept_whole():
    scenarios = Sampler(stats.norm(np.zeros(2)), 400_000)
    result = solve(Problem(np.sum, [Chance(overload, 5e-5)], scenarios, BOUNDS), START, Surrogate())
    assert result.success
    assert calls_of(result) <= 70
    assert 0.7 <= np.mean(overload(result.x, np.asarray(scenarios)) > 0) / 5e-5 <= 1.1


def never(x, xi):
    raise AssertionError("g was called")


def test_contradictory_deterministic_constraints_cost_no_call():
    problem = Problem(np.sum, [Chance(never, 0.01), LinearConstraint([1, 1], 30)], XI, BOUNDS)
    assert solve(problem, START, Surrogate()).status == "infeasible"


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"objective": Expectation(never)}, "an Expectation as the objective"),
        ({"objective": Quantile(never, 0.9)}, "a Quantile as the objective"),
        ({"constraints": [CVaR(never, 0.9, name="tail")]}, "tail, a CVaR"),
        ({"constraints": [Expectation(never)]}, r"constraints\[0\], an Expectation"),
        ({"weights": 1 + np.arange(len(XI)) % 2}, "weights"),
        ({"integrality": 1}, "integrality"),
        ({"projection": np.positive}, "a projection"),
        ({"bounds": ([0, 0], [10, np.inf]), "variables": ["a", "b"]}, "b without two finite bounds"),
        ({"scenarios": np.zeros((5000, 3, 13))}, "2 variables and 39 entries .* at most 30"),
    ],
)
def test_anything_else_is_refused_by_name_before_any_call(changes, part):
    with pytest.raises(ValueError, match=f"Surrogate cannot take {part}"):
        solve(replace(problem_of(never), **changes), START, Surrogate())


def test_what_needs_true_passes_is_refused():
    with pytest.raises(ValueError, match="confidence: Surrogate cannot take it"):
        solve(problem_of(never), START, Surrogate(), confidence=0.95)
    with pytest.raises(ValueError, match="frontier takes only Auto"):
        frontier(problem_of(never), START, [0.01, 0.02], method=Surrogate())
    with pytest.raises(ValueError, match="calls: expected a whole number"):
        Surrogate(calls=0)
