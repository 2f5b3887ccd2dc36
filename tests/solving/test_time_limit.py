"""`time_limit` holds with every term, on a clock that moves only as scenarios are drawn or evaluated."""

import time

import pytest

from chanceopt import Chance, CVaR, Expectation, FailureRate, Problem, Quantile, Sampler, solve

SIZE = 200_000
TERMS = {
    "Expectation constraint": lambda g: (lambda x: -x.sum(), [Expectation(g)]),
    "CVaR constraint": lambda g: (lambda x: -x.sum(), [CVaR(g, 0.9)]),
    "Expectation objective": lambda g: (Expectation(g), []),
    "CVaR objective": lambda g: (CVaR(g, 0.9), []),
    "FailureRate": lambda g: (FailureRate(lambda x, xi: g(x, xi) + 8), []),
    "restated": lambda g: (Quantile(g, 0.9), [Expectation(g), CVaR(g, 0.9), Chance(g, 0.1)]),
}


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("costly", ["g", "draw"])
@pytest.mark.parametrize("passes", [0.3, 3])
def test_the_limit_holds(monkeypatch, terms, costly, passes):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def g(x, xi):
        now[0] += 100 * len(xi) / SIZE * (costly == "g")
        return xi @ x - 10

    def draw(rng, count):
        now[0] += 100 * count / SIZE * (costly == "draw")
        return rng.normal(1, 0.2, (count, 2))

    problem = Problem(*TERMS[terms](g), Sampler(draw, SIZE), (0.5, 20))
    limit = 100 * passes * (4 if terms == "restated" else 1)  # a pass has four functions there
    result = solve(problem, [1, 1], progress=False, time_limit=limit)
    assert now[0] <= limit + 10  # a batch takes 8
    if passes > 1:
        assert result.objective == problem.evaluate(result.x).objective
