"""The benchmarks' own machinery: a ratio must come from a fair contest."""

from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np
import pandas as pd
import pytest

from benchmarks import contenders, harness, papers, problems, tables, vector_check
from benchmarks.harness import Contest
from benchmarks.models import control, logistics, power, town
from chanceopt import SGD, Auto, solve

small_portfolio = partial(problems.portfolio, 5)


def test_a_contest_scores_each_design_itself():
    ours, peers = {"Auto": contenders.ours}, {"peer": contenders.baseline}
    found = harness.run(Contest("portfolio", small_portfolio, 20_000, ours, peers, level=True), repeats=1)
    optimum = small_portfolio(1).optimum
    assert [found.objective[0], found.levelled[1]] == pytest.approx([optimum] * 2, rel=0.003)
    assert found["failure rate"].tolist() == pytest.approx([0.05, 0.05], abs=0.002)
    assert (found.passes > 1).all()


def endless(case):
    if len(case.problem.scenarios) > 100:  # not while warming up
        Event().wait()


def at_the_start(case):
    return contenders.Answer(case.x0)


def test_a_stopped_peer_gives_a_bound_and_the_others_go_on():
    contest = Contest("portfolio", small_portfolio, 200, {"ours": at_the_start}, {"peer": endless}, limit=3)
    found = harness.run(contest, repeats=2)
    assert found.turns.tolist() == [2, 1]
    (row,) = tables.ratios([found]).to_dict("records")
    assert row["its time over ours"].startswith("over ")
    assert row["our objective against its"] == "unknown"


def test_the_literal_peer_makes_the_iterates_of_sgd():
    case, method = papers.gas_case(2000), SGD(100, 2, 1e-4, [1e-3, 1e-2])
    np.testing.assert_allclose(
        contenders.literal_sgd(case, method).x, contenders.ours(case, method).x, rtol=1e-12
    )


@pytest.mark.parametrize("build", [small_portfolio, partial(problems.norm, 4)])
def test_the_baseline_ends_at_the_same_design_with_a_vjp(build):
    case = build(5000)
    chance, *others = case.problem.constraints
    plain = replace(case, problem=replace(case.problem, constraints=[replace(chance, vjp=None), *others]))
    np.testing.assert_allclose(contenders.baseline(case).x, contenders.baseline(plain).x, atol=1e-5)


@pytest.mark.parametrize(("level", "expected"), [(True, "+20.0000%"), (False, "-25.0000%")])
def test_a_ratio_has_its_range_and_the_quality_beside_it(level, expected):
    contest = Contest("case", small_portfolio, 10, {"ours": endless}, {"peer": endless}, level=level)
    ours = harness.summary(contest, "ours", {"objective": -1.0, "status": "stalled"}, [1, 2, 4])
    peer = harness.summary(contest, "peer", {"objective": -0.8, "levelled": -1.25, "status": ""}, [8])
    shown = tables.ratios([pd.DataFrame([ours, peer])]).iloc[0].tolist()
    assert shown[-3:] == ["4 (2 to 8)", expected, "stalled"]


@pytest.mark.parametrize("build", [partial(power.dispatch, 4), partial(logistics.transport, 3, 4)])
def test_an_exact_reference_is_just_below_our_objective(build):
    case = build(400)
    result = solve(case.problem, case.x0, Auto(polish=True), progress=False)
    assert -1e-5 <= result.objective / case.reference() - 1 <= 0.01


@pytest.mark.parametrize(
    "build",
    [
        partial(power.dispatch, 4),
        partial(control.steering, 3),
        partial(logistics.transport, 3, 4),
        logistics.week,
    ],
)
def test_the_vjp_of_a_model_is_the_gradient_of_its_g(build):
    case, rng = build(20), np.random.default_rng(0)
    chance, xi, x = case.problem.constraints[0], case.problem.scenarios, case.x0
    w, move = rng.normal(size=chance.g(x, xi).shape), rng.normal(size=len(x))
    change = (w * (chance.g(x + move, xi) - chance.g(x, xi))).sum()  # each g is linear in x
    assert chance.vjp(x, xi, w) @ move == pytest.approx(change)


def test_the_check_of_vectorisation_can_call_each_kernel():
    assert {"fishing._simulate", "separator._fall"} < set(vector_check.packed_instructions())


def test_only_the_houses_of_the_town_draw_gas():
    demands = town.town_gas(100, 20).problem.scenarios
    assert demands.shape == (20, 100)
    assert demands.any(axis=0).sum() == 59
