"""A generator of iterates is a method: the oracle that it is given, and what `solve` makes of its yields."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from chanceopt import SGD, BatchGradient, Chance, Expectation, Problem, Result, Sampler, frontier, solve

XI = np.random.default_rng(0).normal(1, 0.3, (300, 2))
CHANCES = [Chance(lambda x, xi: xi @ x - 10, 0.1), Chance(lambda x, xi: xi * x**2 - 30, 0.2)]
PROBLEM = Problem(Expectation(lambda x, xi: -xi @ x), CHANCES, XI, (0, 9))


def solved(method, problem=PROBLEM, **options):
    return solve(problem, [1, 20], method, progress=False, **options)


def asked(question, problem=PROBLEM, **options):
    answers = []

    def method(oracle, x):
        answers.append(question(oracle))
        yield x

    solved(method, problem, **options)
    return answers[0]


ROWS = [
    7,
    [7],
    -1,
    [3, -2],
    [5, 2, 2],
    np.array([9, 1], np.uint8),
    slice(3, 40, 2),
    range(9),
    range(300),
    np.arange(300),
]


@pytest.mark.parametrize("rows", ROWS, ids=str)
def test_the_oracle_gives_means_and_largest_members_on_the_rows(rows):
    x = np.array([2.0, 1.9])
    xi = XI[rows].reshape(-1, 2)
    members = xi * x**2 - 30
    is_largest = members == members.max(axis=1, keepdims=True)
    assert asked(lambda oracle: oracle.f(x, rows)) == pytest.approx(-(xi @ x).mean())
    assert asked(lambda oracle: oracle.grad_f(x, rows)) == pytest.approx(-xi.mean(axis=0), rel=1e-5)
    assert asked(lambda oracle: oracle.g(x, rows)) == pytest.approx(xi @ x - 10)
    assert asked(lambda oracle: oracle.g(x, rows, constraint=1)) == pytest.approx(members.max(axis=1))
    assert asked(lambda oracle: oracle.grad_g(x, rows)) == pytest.approx(xi.mean(axis=0), rel=1e-5)
    expected = (2 * xi * x * is_largest).mean(axis=0)
    assert asked(lambda oracle: oracle.grad_g(x, rows, 1)) == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_the_oracle_has_the_size_the_risks_the_seed_and_the_projection():
    facts = asked(lambda o: (o.size, o.epsilons, o.rng.random(), o.project([-1, 10]).tolist()), seed=4)
    assert facts == (300, (0.1, 0.2), np.random.default_rng(4).random(), [0, 9])


def test_rows_that_are_changed_in_place_are_read_again():
    def twice(oracle):
        rows = np.array([0, 1])
        oracle.g([1, 1], rows)
        rows += 2
        return oracle.g([1, 1], rows)

    assert asked(twice) == pytest.approx(XI[2:4].sum(axis=1) - 10)


@pytest.mark.parametrize(
    ("question", "error"),
    [
        (lambda oracle: oracle.g([1, 1], [300]), "rows: expected scenario numbers from 0 to 299, got 300"),
        (lambda oracle: oracle.g([1, 1], [4, 999]), "rows: expected scenario numbers from 0 to 299, got 999"),
        (lambda oracle: oracle.g([1, 1], []), "rows: expected at least one"),
        (lambda oracle: oracle.g([1, 1], XI[:, 0] > 1), "flatnonzero"),
        (lambda oracle: oracle.grad_f([1, 1], [0.5]), "rows: expected integers"),
        (lambda oracle: oracle.g([1, 1, 1], [0]), r"x: expected shape \(2,\), got \(3,\)"),
        (
            lambda oracle: oracle.grad_g([1, 1], [0], 2),
            "constraint: expected the position of a Chance, 0 to 1",
        ),
    ],
)
def test_a_bad_question_is_named(question, error):
    with pytest.raises((ValueError, TypeError, IndexError), match=error):
        asked(question)


def test_the_last_iterate_is_scored_and_the_yielded_numbers_join_the_history(tmp_path):
    def walk(oracle, x):
        assert x.tolist() == [1, 9]  # the projected start
        for k in range(4):
            x -= [0, 1]  # in place
            values = oracle.g(x, range(150))
            yield x, {"quantile": values.max(), "index": values.argmax(), **({"late": k} if k > 1 else {})}

    seen = []
    result = solved(walk, callback=seen.append)
    assert [step.x[1] for step in seen] == [8, 7, 6, 5]
    assert result.method == "walk"
    assert result.objective == PROBLEM.evaluate([1, 5]).objective
    assert np.diff(result.history["epochs"]) == pytest.approx(0.5)
    assert result.history["quantile"][-1] == pytest.approx((XI[:150] @ [1, 5]).max() - 10)
    assert result.history["index"][-1] == (XI[:150] @ [1, 5]).argmax()
    result.save(tmp_path / "result.json")
    np.testing.assert_array_equal(
        Result.load(tmp_path / "result.json").history["late"], [np.nan, np.nan, 2, 3]
    )


def yielding(*iterates):
    def method(oracle, x):
        yield from iterates

    return method


def test_the_verdict_is_not_the_methods_to_give():
    best = solve(PROBLEM, [1, 1], progress=False).x
    assert solved(yielding(best)).success
    assert solved(yielding(0.9 * best)).status == "stalled"
    assert solved(yielding(1.1 * best)).status == "infeasible"
    assert "a bound of x[0] does not hold, by 1" in solved(yielding([-1, 1])).message
    diverged = solved(yielding(best, [np.nan, 1]))
    assert diverged.status == "diverged"
    assert np.array_equal(diverged.x, best)
    diverged.plot()


@pytest.mark.parametrize(
    ("method", "error"),
    [
        (yielding(), "at least one iterate, got none"),
        (yielding(None), "yielded: expected real numbers, got None"),
        (yielding([1, 2, 3]), r"yielded: expected shape \(2,\), got \(3,\)"),
        (yielding((np.ones(2), 0.5)), "x and a dict of numbers"),
        (yielding(([1, 1], {"z": XI[0]})), "a single number as 'z'"),
        (yielding(([1, 1], {"epochs": 1})), "other than"),
        (lambda oracle, x: x, "write `yield x`"),
        (lambda x: x, r"method: expected a function of \(oracle, x\)"),
    ],
)
def test_a_method_that_breaks_the_protocol_is_told_how(method, error):
    with pytest.raises((ValueError, TypeError), match=error):
        solved(method)


def for_ever(oracle, x):
    while True:
        yield x


def test_stops_end_a_method_that_never_would():
    assert solved(for_ever, callback=lambda step: True).status == "interrupted"
    assert solved(for_ever, time_limit=0.05).status == "out of budget"
    assert " at 0x" not in solved(partial(for_ever), time_limit=0.05).method


def test_a_confidence_and_a_frontier_are_refused():
    with pytest.raises(ValueError, match="confidence: for_ever cannot take it"):
        solved(for_ever, confidence=0.9)
    with pytest.raises(ValueError, match="frontier takes only Auto"):
        frontier(PROBLEM, [1, 1], [0.1], method=for_ever)


def test_a_full_pass_uses_the_executor_and_needs_no_memory(monkeypatch):
    monkeypatch.setattr("chanceopt.solving.minibatches.HELD_BYTES", 0)
    sampler = Sampler(lambda rng, count: rng.normal(1, 0.3, (count, 2)), 5000)
    problem = Problem(np.sum, CHANCES, sampler)
    with ThreadPoolExecutor(2) as pool:
        values = asked(lambda oracle: oracle.g([1, 1], range(5000)), problem, executor=pool)
    assert values == pytest.approx(np.asarray(sampler).sum(axis=1) - 10)
    with pytest.raises(ValueError, match="method cannot take a Sampler"):
        asked(lambda oracle: oracle.g([1, 1], [3, 1]), problem)


@pytest.mark.parametrize("kind", [partial(SGD, 100, 1), partial(BatchGradient, 3)])
def test_the_step_may_be_a_function_of_the_update_and_the_penalty(kind):
    calls = []
    result = solved(kind(lambda k, penalty: calls.append((k, penalty)) or 0.01, [1, 10]))
    assert calls == [(k, penalty) for penalty in (1, 10) for k in range(3)]
    assert np.array_equal(result.x, solved(kind(0.01, [1, 10])).x)
    with pytest.raises(ValueError, match="step: expected a finite number"):
        solved(kind(lambda k, penalty: None))
    with pytest.raises(TypeError, match=r"step: expected a function of \(k, penalty\)"):
        kind(lambda k: 1)


def test_the_page_on_algorithms_runs_and_its_method_is_the_papers():
    page = (Path(__file__).parents[2] / "docs" / "algorithms.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert names["mine"].x == pytest.approx(names["papers"].x, rel=1e-12)
    assert names["with_momentum"].objective < names["mine"].objective
