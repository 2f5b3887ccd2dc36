"""What the mechanisms of docs/method.md are for: each test fails without the one that it names.

A limit on passes lies between the means with the mechanism and without it.
"""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.catalogue import CATALOGUE
from benchmarks.disguises import judged
from benchmarks.models import designs
from benchmarks.on_sample import solve
from chanceopt import Chance, Cost, CVaR, Problem

SEEDS = range(3)


def solved(name, seeds=SEEDS):
    cases = [CATALOGUE[name].build(seed) for seed in seeds]
    results = [solve(case.problem, case.x0, seed=seed, progress=False) for seed, case in enumerate(cases)]
    assert all(result.success for result in results)
    return results


def passes(results):
    return np.mean([result.epochs for result in results])


def passes_in_disguise(disguise, model):
    runs = [judged(disguise, model, seed) for seed in SEEDS]
    assert [run["verdict"] for run in runs] == ["right"] * len(runs)
    return np.mean([run["passes"] for run in runs])


def test_the_cost_caps_the_scale_of_a_variable_that_hardly_affects_g():
    assert passes_in_disguise("a weak variable", "reserves") < 16


def test_a_unit_ignores_the_outliers_of_its_member():
    assert passes_in_disguise("many runs give 1e30", "reservoir") < 60


def test_a_band_is_fitted_to_its_upper_half_where_g_is_floored():
    assert passes_in_disguise("shortfall, failing start", "beam") < 80


def test_a_band_is_halved_while_it_reaches_an_outlier():
    assert passes_in_disguise("little credit for room", "wards") < 80


@pytest.mark.parametrize("seed", SEEDS)
def test_the_band_caps_the_temperature_where_scenarios_differ_in_size(seed):
    """Or the log-sum-exp would swamp the small scenarios, and add 1.5% to the smoothed objective."""
    rng = np.random.default_rng(seed)
    scenarios = np.hstack([rng.normal(10, 2, (4000, 3)), rng.lognormal(0, 2, (4000, 1))])
    short = Chance(lambda x, xi: (xi[:, :3] - x) * xi[:, 3:], 0.1)
    result = solve(Problem(lambda x: x @ [1, 2, 3], [short], scenarios), [13, 13, 13], progress=False)
    first_exact = result.history["phase"].tolist().index("discard")
    assert result.history["objective"][first_exact - 1] == pytest.approx(result.objective, rel=0.005)


@pytest.mark.parametrize("model", ["alloy", "wards"], ids=["one member", "individual members"])
def test_scenarios_that_fail_whatever_the_design_are_discarded_first(model, caplog):
    with caplog.at_level("INFO", "chanceopt"):
        gaps = [judged("failed runs give 0.001", model, seed)["gap"] for seed in range(5)]
    assert max(gaps) < 0.01
    assert not [line for line in caplog.messages if line.startswith("discard") and "infeasible" in line]


def test_scales_are_measured_again_after_a_far_start():
    assert passes(solved("start far outside")) < 12


def test_balancing_moves_all_members_at_once():
    assert passes(solved("mixed units from zero")) < 16


def test_balancing_from_afar_discards_the_outliers_of_every_member():
    assert passes(solved("steering, 20 steps", range(8))) < 15.5


def test_members_of_zero_variance_get_an_allocation_and_are_ranked_nearby():
    """A generator that takes no share of the forecast error has the same output in every scenario."""
    assert passes(solved("dispatch, 20 generators")) < 38


def test_a_log_sum_exp_rounds_the_kinks_between_members():
    assert passes(solved("many members that come in threes", [0])) < 85


def test_most_steps_are_taken_on_a_subsample():
    (result,) = solved("portfolio, N = 50", [0])
    assert np.median(result.history["epochs"]) < 1


def test_an_expectation_is_estimated_on_a_subsample():
    case = CATALOGUE["newsvendor with a service level"].build(0)
    batches = []
    mean = case.problem.objective

    def counted(x, xi):
        batches.append(len(xi))
        return mean.f(x, xi)

    result = solve(replace(case.problem, objective=replace(mean, f=counted)), case.x0, progress=False)
    assert result.success
    assert sum(batches) / result.size < 20


def test_a_narrower_band_ends_nearer_the_optimum_of_the_sample(monkeypatch):
    narrowed = [result.objective for result in solved("smallest circle", range(6))]
    monkeypatch.setattr("chanceopt.methods.auto.smoothing.descents.NARROWINGS", ())
    wide = [result.objective for result in solved("smallest circle", range(6))]
    assert np.mean(narrowed) < 0.9997 * np.mean(wide)


def test_differences_and_tolerances_allow_for_noise():
    assert passes(solved("cost in cents and g to four decimals")) < 14


def test_the_model_of_a_cvar_has_its_kinks():
    assert passes(solved("CVaR packing, n = 20", [0])) < 100


def test_a_reallocation_moves_risk_to_the_members_where_it_is_worth_most():
    for result in solved("steering, 20 steps"):
        first_choice = result.history["objective"][result.history["phase"] != "exchange"][-1]
        assert result.objective < 0.996 * first_choice


def test_swaps_exchange_whole_atoms_of_discrete_data():
    optimum = CATALOGUE["a few distinct scenarios"].build(0).optimum
    assert [result.objective for result in solved("a few distinct scenarios")] == pytest.approx([optimum] * 3)


def test_a_large_linear_model_is_not_taken_for_a_network():
    rng = np.random.default_rng(0)
    returns = rng.normal(1.1, 0.1, (2000, 200))
    rules = [Chance(lambda x, xi: 1 - xi @ x, 0.05, lambda x, xi: -xi)]
    result = solve(
        Problem(Cost(lambda x: x @ x, lambda x: 2 * x), rules, returns), np.zeros(200), progress=False
    )
    assert result.success
    assert "discard" in result.history["phase"]


def test_a_network_enforces_no_scenario():
    (result,) = solved("network, 705 weights", [0])
    assert result.history["phase"][-1] == "exact quantile"


def load(x, xi):
    return xi @ x - 10


@pytest.mark.parametrize(
    ("limit", "is_weighted"),
    [
        (Chance(load, 0.05, lambda x, xi: xi), False),
        (Chance(load, 0.05, lambda x, xi: xi), True),
        (CVaR(load, 0.95, lambda x, xi: xi), True),
        (Chance(lambda x, xi: xi[:, :4] * x[:4] - 3, 0.01, joint=False), False),
    ],
    ids=["joint", "weighted", "weighted CVaR", "individual"],
)
def test_scenarios_far_from_the_quantile_are_skipped(limit, is_weighted, monkeypatch):
    rng = np.random.default_rng(0)
    needs = rng.lognormal(0, 0.3, (100_000, 10))
    value = np.linspace(1, 1.3, 10)
    weights = rng.exponential(size=len(needs)) if is_weighted else None
    problem = Problem(Cost(lambda x: -value @ x, lambda x: -value), [limit], needs, (0, 5), weights=weights)
    result = solve(problem, np.ones(10), progress=False)
    monkeypatch.setattr("chanceopt.methods.auto.sample.screen.LARGEST_UNSCREENED_SAMPLE", np.inf)
    unskipped = solve(problem, np.ones(10), progress=False)
    assert result.success
    assert result.objective == pytest.approx(unskipped.objective, rel=5e-4)
    assert result.epochs < 0.75 * unskipped.epochs


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_the_failures_of_a_member_on_its_bound_are_discarded_first(seed):
    """They take 15 of the 25 that are allowed, and are not the worst while the other stocks are low."""
    xi = np.random.default_rng(seed).normal(size=(500, 12))
    upper = np.append(np.quantile(xi[:, 0], 0.97), np.full(11, np.inf))
    problem = Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.05)], xi, (None, upper))
    result = solve(problem, np.zeros(12), progress=False)
    assert result.success
    assert result.objective < upper[0] + xi[xi[:, 0] <= upper[0], 1:].max(axis=0).sum() - 1


def test_sentries_show_an_individual_member_whose_tail_was_skipped():
    """The first member is slack at the start, and its tail lies opposite to those of the others."""
    design = designs.two_means()
    for seed in (0, 2, 4):
        result = solve(design.problem(seed), design.x0, progress=False)
        assert result.success
        assert result.epochs < 20
