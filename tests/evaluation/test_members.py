"""With `joint=False` each member has a risk of its own, wherever a risk is counted or shown."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import towns
from scipy import stats

from benchmarks.models.control import steering
from benchmarks.on_sample import frontier, solve
from chanceopt import SGD, BatchGradient, Chance, Problem, Result, certify


def stocks(demands, epsilon=0.1, **options):
    """The least stock of each good that meets its demand: the solution is a quantile of each column."""
    chance = Chance(lambda x, xi: xi - x, epsilon, joint=False, **options)
    return Problem(np.sum, [chance], demands)


def largest_but(demands, failures):
    return np.sort(demands, axis=0)[-failures - 1]


def rates(x, xi):
    return (towns.g(x, xi) > 0).mean(axis=0)


@pytest.fixture(scope="module")
def result():
    return solve(towns.problem(vjp=towns.vjp, joint=False), towns.START, progress=False)


@pytest.mark.parametrize("given", [{}, {"vjp": lambda x, xi, w: -w.sum(axis=0)}], ids=["differences", "vjp"])
@pytest.mark.parametrize(
    "demands",
    [
        towns.draw(),
        towns.draw() * [1e-3, 1, 1, 10, 1e3],
        np.random.default_rng(0).poisson([1, 3, 20], (1000, 3)),
        np.column_stack([towns.draw()[:, [0, 0]], np.full(1000, 2.0)]),
        towns.draw(50_000),
    ],
    ids=["plain", "unlike units", "ties", "repeated and certain", "several batches"],
)
def test_each_stock_is_the_quantile_of_its_own_demand(demands, given):
    found = solve(stocks(demands, **given), np.zeros(demands.shape[1]), progress=False)
    assert found.success
    assert found.x == pytest.approx(largest_but(demands, len(demands) // 10), rel=1e-4)


def test_it_is_the_same_as_a_chance_for_each_column(result):
    columns = [Chance(lambda x, xi, j=j: towns.g(x, xi)[:, j], 0.1) for j in range(4)]
    apart = solve(replace(towns.problem(), constraints=columns), towns.START, progress=False)
    assert (result.status, apart.status) == ("converged", "converged")
    assert result.x == pytest.approx(apart.x, abs=1e-3)
    assert result.risks[0].member_failure_rates == pytest.approx(apart.failure_rates, abs=0.002)


def test_the_rate_is_the_worst_members_and_all_are_kept(result):
    expected = rates(result.x, towns.draw())
    assert result.risks[0].member_failure_rates.tolist() == expected.tolist()
    assert result.failure_rates.tolist() == [expected.max()]
    assert expected.max() <= 0.1 < (towns.g(result.x, towns.draw()) > 0).any(axis=1).mean()


def test_a_joint_and_an_individual_chance_keep_their_own_rules():
    demands = towns.draw()
    each = Chance(lambda x, xi: xi[:, :3] - x[:3], 0.1, joint=False)
    both = Chance(lambda x, xi: xi[:, 3:] - x[3], 0.2)
    found = solve(Problem(np.sum, [each, both], demands), np.zeros(4), progress=False)
    expected = np.append(largest_but(demands[:, :3], 100), largest_but(demands[:, 3:].max(axis=1), 200))
    assert found.success
    assert found.x == pytest.approx(expected, rel=1e-4)


def test_one_member_that_cannot_hold_makes_it_infeasible():
    problem = replace(stocks(towns.draw()), bounds=(0, [9, 9, 1, 9, 9]))
    found = solve(problem, np.zeros(5), progress=False)
    assert found.status == "infeasible"
    assert found.risks[0].member_failure_rates[2] > 0.4


def test_evaluate_counts_each_column_and_nan_as_a_failure():
    def undefined(x, xi):
        return np.where((xi[:, :4] < 1) & [False, True, False, False], np.nan, towns.g(x, xi))

    for g in towns.g, undefined:
        expected = (~(g(towns.POINT, towns.draw()) <= 0)).mean(axis=0).max()
        assert towns.problem(g=g, joint=False).evaluate(towns.POINT).failure_rates.tolist() == [expected]


def test_certify_shares_its_doubt_among_the_columns():
    problem, fresh = towns.problem(joint=False), towns.draw(2000, seed=1)
    problem = replace(problem, constraints=[*problem.constraints, Chance(towns.g, 0.3)])
    fails = towns.g(towns.POINT, fresh) > 0
    counts = np.array([fails.sum(axis=0).max(), fails.any(axis=1).sum()])
    found = certify(problem, towns.POINT, fresh, confidence=0.9)
    assert found.failure_rates.tolist() == (counts / 2000).tolist()
    assert stats.binom.cdf(counts, 2000, found.upper_bounds) == pytest.approx(0.1 / (4 + 1))


def test_a_confidence_holds_for_the_true_rate_of_every_member():
    problem = stocks(np.random.default_rng(0).normal(size=(8000, 4)), vjp=lambda x, xi, w: -w.sum(axis=0))
    found = solve(problem, np.zeros(4), progress=False, confidence=0.99)
    assert found.success
    assert found.certificate.holds
    assert stats.norm.sf(found.x).max() <= 0.1
    assert stats.norm.sf(found.x).min() > 0.05, "a joint design would leave each about 0.025"


def test_the_frontier_follows_the_quantiles():
    demands = towns.draw()
    problem = stocks(demands, vjp=lambda x, xi, w: -w.sum(axis=0))
    curve = frontier(problem, np.zeros(5), [0.05, 0.3, 0.1], progress=False)
    for point, failures in zip(curve, [50, 300, 100], strict=True):
        assert point.success
        assert point.x == pytest.approx(largest_but(demands, failures), rel=1e-4)
        assert point.failure_rates[0] == (demands > point.x).mean(axis=0).max()


def test_the_summary_says_whose_rate_it_gives(result):
    remark = "The rate given for supply is that of its worst member."
    assert remark in repr(result)
    assert remark in result._repr_html_()
    assert remark not in repr(solve(towns.problem(), towns.START, progress=False))


def test_the_plot_shows_the_member_that_fails_most(result):
    expected, figure = rates(result.x, towns.draw()), result.plot()
    *_, distribution, members = figure.axes
    plt.close(figure)
    failing = sum(bar.get_height() for bar in distribution.patches if bar.get_center()[0] > 0)
    assert failing == pytest.approx(100 * expected.max())
    labels = [label.get_text() for label in members.get_yticklabels()]
    drawn = dict(zip(labels, (bar.get_width() for bar in members.patches), strict=True))
    assert drawn == pytest.approx(dict(zip(towns.NAMES, 100 * expected, strict=True)))


def test_a_saved_result_reads_the_same(result, tmp_path):
    result.save(tmp_path / "design.json")
    loaded = Result.load(tmp_path / "design.json")
    assert repr(loaded) == repr(result)
    assert loaded.risks[0].member_failure_rates.tolist() == rates(result.x, towns.draw()).tolist()


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


@pytest.mark.parametrize("joint", [True, False])
def test_an_executor_changes_no_bit(executor, joint):
    problem, fresh = towns.problem(40_000, vjp=towns.vjp, joint=joint), towns.draw(40_000, seed=1)

    def numbers(**options):
        found = solve(problem, towns.START, progress=False, **options)
        bounds = certify(problem, found.x, fresh, **options).upper_bounds
        return [*found.x, *found.risks[0].member_failure_rates, *found.risks[0].values, *bounds]

    assert numbers(executor=executor) == numbers()


@pytest.mark.parametrize("method", [SGD(), BatchGradient()], ids=["SGD", "BatchGradient"])
def test_the_papers_methods_refuse_it_by_name(method):
    with pytest.raises(ValueError, match="joint=False") as refusal:
        solve(towns.problem(joint=False), towns.START, method, progress=False)
    assert type(method).__name__ in str(refusal.value)


@pytest.mark.parametrize("joint", ["no", None, 0.5, [True, False]])
def test_joint_must_be_true_or_false(joint):
    with pytest.raises((TypeError, ValueError), match="joint: expected"):
        Chance(towns.g, 0.1, joint=joint)


def test_the_member_that_cannot_hold_is_named():
    chance = Chance(lambda x, xi: xi[:, None] - x, 0.1, joint=False, name="cover", members=["north", "south"])
    result = solve(Problem(np.sum, [chance], np.arange(100), (0, [99, 50])), [0, 0], progress=False)
    assert "south of cover fails in 49 of 100" in result.message


@pytest.mark.parametrize("seed", [2, 6, 7])
def test_beside_a_joint_chance_the_bands_are_not_chased_to_their_last_digit(seed):
    case = steering(6, 1000, seed)
    g = case.problem.constraints[0].g
    walls = [
        Chance(lambda x, xi: g(x, xi)[:, ::2], 0.01),
        Chance(lambda x, xi: g(x, xi)[:, 1::2], 0.05, joint=False),
    ]
    result = solve(replace(case.problem, constraints=walls), case.x0, progress=False)
    assert result.success
    assert result.epochs < 65
