"""certify, solve with a confidence, and the frontier."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import problems, scale
from chanceopt import SGD, Chance, Problem, Sampler, certify, frontier, solve
from chanceopt.guarantees.frontier import make_monotone


def normal(rng, count):
    return rng.normal(size=count)


def level(scenarios, *epsilons):
    """The least x[c] that covers the scenario, for each epsilon. Its true failure rate is norm.sf(x[c])."""
    chances = [Chance(lambda x, xi, c=c: xi - x[c], epsilon) for c, epsilon in enumerate(epsilons)]
    return Problem(np.sum, chances, scenarios)


def test_bounds_are_exact_and_share_the_doubt():
    found = certify(level(np.zeros(9), 0.2, 0.05, 0.5), [89.5, 200, -1], np.arange(100), confidence=0.94)
    assert found.failure_rates.tolist() == [0.1, 0, 1]
    assert stats.binom.cdf([10, 0], 100, found.upper_bounds[:2]) == pytest.approx([0.02, 0.02])
    assert found.upper_bounds[2] == 1
    assert not found.holds
    assert certify(level(np.zeros(9), 0.2), [89.5], np.arange(100)).holds


def test_certify_never_uses_the_scenarios_of_the_solve():
    sampler = Sampler(normal, 1000)
    problem, x = level(sampler, 0.1), [np.median(np.asarray(sampler))]
    assert problem.evaluate(x).failure_rates == 0.5 != certify(problem, x, sampler).failure_rates


@pytest.mark.filterwarnings("error")
def test_scenarios_that_were_fitted_are_warned_of_and_discrete_ones_are_not():
    xi = np.random.default_rng(0).normal(size=4000)
    for fresh in (xi[:2000], xi[:100], xi[1900:]):
        with pytest.warns(UserWarning, match="repeat the problem's own"):
            certify(level(xi[:2000], 0.1), [0], fresh)
    for digits in (0, 2, 3, 5, 16):
        assert certify(level(xi[:2000].round(digits), 0.1), [9], xi[2000:].round(digits)).holds


def test_fresh_columns_are_matched_by_name(capacity):
    problem = capacity(scenarios=pd.DataFrame({"a": [1.0], "b": [2.0]}))
    assert certify(problem, [1, 0], pd.DataFrame({"b": [50.0], "a": [1.0]})).failure_rates == 0
    with pytest.raises(ValueError, match="fresh_scenarios: expected the columns"):
        certify(problem, [1, 0], pd.DataFrame({"b": [50.0], "c": [1.0]}))
    with pytest.raises(ValueError, match=r"fresh_scenarios: expected each of shape \(2,\), got \(3,\)"):
        certify(problem, [1, 0], np.ones((5, 3)))


def test_the_guarantee_holds_as_often_as_it_says_and_is_not_too_cautious():
    designs = [
        solve(level(Sampler(normal, 2000, seed), 0.1), [0], confidence=0.8, progress=False).x
        for seed in range(100)
    ]
    rates = stats.norm.sf(designs)
    assert 0.03 <= np.mean(rates > 0.1) <= 0.25  # without the test it would be a half
    assert rates.mean() > 0.08


def test_a_guarantee_with_twenty_variables():
    case = problems.portfolio(19, 4000)
    result = solve(case.problem, case.x0, confidence=0.95, progress=False)
    assert result.success
    assert result.certificate.holds
    assert result.certificate.size == 2000
    assert 0.03 < case.true_failure_rate(result.x) <= 0.05
    assert result.failure_rates == case.problem.evaluate(result.x).failure_rates
    assert result.risks[0].epsilon == 0.05


def test_a_guarantee_for_several_constraints_on_sorted_scenarios():
    xi = np.sort(np.random.default_rng(0).normal(size=20_000))
    result = solve(level(xi, 0.1, 0.02), [0, 0], confidence=0.99, progress=False)
    assert result.certificate.holds
    assert (stats.norm.sf(result.x) / [0.1, 0.02]).tolist() == pytest.approx([0.8, 0.8], abs=0.2)


def test_too_few_scenarios_are_counted():
    with pytest.raises(ValueError, match="needs at least 118, got 117"):
        solve(level(np.arange(117), 0.05), [0], confidence=0.95)


def test_a_design_that_fails_its_test_is_no_success():
    """The floor of g leaves no room for a margin."""
    xi = np.random.default_rng(0).normal(size=(120, 10))
    problem = Problem(np.sum, [Chance(lambda x, xi: np.maximum(xi - x, 0), 0.05)], xi)
    result = solve(problem, np.zeros(10), confidence=0.95, progress=False)
    assert (result.status, result.success, result.certificate.holds) == ("uncertified", False, False)
    assert "Try about 1,560 scenarios" in result.message


def test_the_papers_methods_refuse_a_confidence(capacity):
    with pytest.raises(ValueError, match="confidence: SGD cannot take it"):
        solve(capacity(), [1, 1], SGD(), confidence=0.95)


def test_the_frontier_is_monotone_accurate_and_cheap():
    case, epsilons = (
        problems.portfolio(20, 20_000),
        np.random.default_rng(0).permutation(np.arange(1, 11) / 100),
    )
    found = frontier(case.problem, case.x0, epsilons, progress=False)
    table = found.table()
    assert table.epsilon.tolist() == epsilons.tolist()
    assert table.sort_values("epsilon").objective.is_monotonic_decreasing
    for epsilon, result in zip(epsilons, found, strict=True):
        assert result.success
        assert (
            epsilon - 0.001
            <= case.problem.evaluate(result.x).failure_rates
            == result.failure_rates
            <= epsilon
        )
        assert result.objective == pytest.approx(
            problems.portfolio(20, 1, epsilon=epsilon).optimum, rel=0.002
        )
    assert scale.frontier_cost(case, 1)["solves, in passes"] <= 5
    assert found.plot().lines[0].get_ydata().tolist() == sorted(table.objective, reverse=True)


def test_the_frontier_varies_one_constraint_and_marks_what_is_out_of_reach():
    problem = replace(level(np.arange(1000), 0.1, 0.3), bounds=(0, 950))
    found = frontier(problem, [0, 0], [0.02, 0.2, 0.5], constraint=1, progress=False)
    assert [result.status for result in found] == ["infeasible", "converged", "converged"]
    np.testing.assert_allclose([result.x for result in found[1:]], [[899, 799], [899, 499]], rtol=1e-6)
    with pytest.raises(ValueError, match="constraint: expected one of"):
        frontier(problem, [0, 0], [0.1], constraint="risk")


def test_a_better_cautious_design_replaces_a_worse_bold_one():
    good = solve(level(np.arange(1000), 0.1), [0], progress=False)
    found = {0.1: good, 0.2: replace(good, x=good.x + 5, objective=good.objective + 5)}
    make_monotone(found, 0)
    assert (found[0.2].x, found[0.2].objective, found[0.2].risks[0].epsilon) == (good.x, good.objective, 0.2)


def test_a_g_that_mixes_its_scenarios_certifies_nothing(capacity):
    """Less its batch's mean, no row of the far heavier fresh loads would fail."""
    problem = capacity(lambda x, xi: (xi - xi.mean(axis=0) + 1.5) @ x - 10)
    with pytest.raises(ValueError, match=r"g of constraints\[0\]"):
        certify(problem, [1, 1], np.random.default_rng(1).uniform(8, 9, (500, 2)))
