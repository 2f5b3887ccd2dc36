"""A reduction makes another problem and leaves the first alone. The objective of the docs is added by one."""

import re
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize_scalar

from chanceopt import SGD, Chance, CVaR, Expectation, Problem, Quantile, check_gradients, frontier, solve
from chanceopt.evaluation import statistics
from chanceopt.methods.auto import layers
from chanceopt.methods.auto.reductions.epigraphs import CVaREpigraph, QuantileEpigraph
from chanceopt.methods.auto.reductions.integers import FixedIntegers, RelaxedIntegers
from chanceopt.methods.auto.reductions.reduction import Reduced, Restart
from chanceopt.problem import terms
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run

DOCS = Path(__file__).parents[3] / "docs" / "development.md"
DEMAND = np.random.default_rng(0).gamma(9, [1, 2], (600, 2))
X = np.array([12.0, 20.0])


def cost(x, xi):
    return x.sum() + 3 * np.maximum(xi - x, 0).sum(axis=1)


def short(x, xi):
    return xi[:, 0] - x[0]


EVERY_CONSTRAINT = [
    Chance(short, 0.2),
    Expectation(short),
    CVaR(short, 0.5),
    LinearConstraint([1, 1], ub=40),
    NonlinearConstraint(np.prod, 0, 900),
]


def incumbent_of(objective=np.sum, **options):
    return Incumbent(Run.of(Problem(objective, EVERY_CONSTRAINT, DEMAND, (0, 50), **options), X))


@pytest.mark.parametrize(("term", "reduction"), [(Quantile, QuantileEpigraph()), (CVaR, CVaREpigraph())])
def test_an_epigraph_holds_where_t_is_at_least_the_objective(term, reduction):
    outer = incumbent_of(term(cost, 0.9))
    accepting = [each for each in layers.OBJECTIVE_REDUCTIONS if each.accepts(outer.run)]
    assert list(map(type, accepting)) == [type(reduction)]
    reduced = Reduced(reduction, outer)
    assert not reduction.accepts(reduced.inner.run)
    value = outer.score(X).objective
    above, below = (reduced.inner.score(np.append(X, value + move)) for move in (1e-4, -1e-4))
    assert (above.feasible, below.feasible) == (True, False)
    assert reduced.invert(above.x).tolist() == X.tolist()

    outside = np.array([1.0, 49.0])
    assert reduced.inner.score(np.append(outside, 1e3)).violations == outer.score(outside).violations
    assert len(outer.score(outside).violations) == 4


def test_integers_are_relaxed_or_fixed_and_the_problem_keeps_its_own():
    outer = incumbent_of(integrality=[1, 0])
    fractional = X + 0.5
    assert Reduced(RelaxedIntegers(), outer).inner.score(fractional).feasible
    fixed = Reduced(FixedIntegers(np.array([13, 20.5])), outer).inner.run
    assert (fixed.region.lower.tolist(), fixed.region.upper.tolist()) == ([13, 0], [13, 50])
    assert not RelaxedIntegers().accepts(fixed)
    assert outer.score(fractional).violations == ["integrality does not hold, by 0.5"]
    assert outer.run.region.start.tolist() == X.tolist()


def test_a_reduction_calls_no_function_and_so_may_start_where_one_is_undefined():
    calls = []
    outer = incumbent_of(lambda x: calls.append(x) or (np.nan if x[0] > 20 else x.sum()))
    before = len(calls), outer.run.meter.count
    assert Reduced(Restart(np.array([30.0, 99])), outer).inner.run.region.start.tolist() == [30, 50]
    assert (len(calls), outer.run.meter.count) == before


def test_every_constraint_follows_the_rows_of_the_form():
    run = incumbent_of().run
    low = np.flatnonzero(DEMAND[:, 0] < 6)
    on_low_rows = replace(run, form=replace(run.form, rows=run.form.rows.subset(low)))
    assert Incumbent(on_low_rows).score(np.array([6.0, 1])).feasible
    assert len(Incumbent(run).score(np.array([6.0, 1])).violations) == 3


@pytest.fixture
def objective(monkeypatch):
    """The term of docs/development.md, after the steps that it gives."""
    section = DOCS.read_text(encoding="utf-8").split("### Add an objective")[1].split("\n### ")[0]
    term, reduction = map(textwrap.dedent, re.findall(r"```python\n(.*?) *```", section, re.DOTALL))
    names = dict(vars(terms))
    exec(term, names)
    monkeypatch.setattr(statistics, "MeanAndTail", names["MeanAndTail"], raising=False)
    exec(reduction, names)
    monkeypatch.setattr(
        layers, "OBJECTIVE_REDUCTIONS", [*layers.OBJECTIVE_REDUCTIONS, names["TailEpigraph"]()]
    )
    return names["MeanPlusCVaR"](cost, level=0.9, weight=0.5)


def by_sorting(x):
    costs = np.sort(cost(np.asarray(x), DEMAND))
    return costs.mean() + 0.5 * costs[-60:].mean()


def best_with_first(stock):
    return minimize_scalar(lambda other: by_sorting([stock, other]), bounds=(0, 50)).fun


def test_the_objective_of_the_docs_is_solved_and_explained(objective):
    problem = Problem(objective, [Chance(short, 0.02)], DEMAND, (0, 50))
    stock = np.sort(DEMAND[:, 0])[-13]
    result = solve(problem, [1, 1], progress=False)
    assert result.success
    assert result.objective == pytest.approx(by_sorting(result.x))
    assert result.objective == pytest.approx(best_with_first(stock), rel=1e-3)
    slope = (best_with_first(stock + 0.01) - best_with_first(stock - 0.01)) / 0.02
    assert result.multipliers[0] == pytest.approx([-slope], rel=0.05)
    assert np.isnan(result.standard_error)


def test_the_objective_of_the_docs_works_with_the_rest(objective):
    problem = Problem(objective, [Chance(short, 0.1)], DEMAND, (0, 50))
    whole = solve(replace(problem, integrality=1), [1, 1], progress=False)
    least = int(np.ceil(np.sort(DEMAND[:, 0])[-61]))
    assert whole.objective == pytest.approx(
        min(by_sorting([a, b]) for a in range(least, 20) for b in range(40))
    )
    weighted = replace(problem, weights=np.random.default_rng(0).uniform(0.9, 1.1, 600), normalize=False)
    assert solve(weighted, [1, 1], progress=False).success
    assert all(point.success for point in frontier(problem, [1, 1], [0.05, 0.1], progress=False))
    assert solve(problem, [1, 1], progress=False, confidence=0.8).success
    assert check_gradients(problem, X).ok
    with pytest.raises(ValueError, match="SGD cannot take a MeanPlusCVaR"):
        solve(problem, X, SGD())
