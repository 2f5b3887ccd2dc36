"""The notebooks refuse nonsense by name, judge without raising, and hold what they say at their defaults."""

import json
import statistics
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from pypower.case39 import case39
from pypower.ext2int import ext2int
from pypower.makeBdc import makeBdc
from scipy import stats

from chanceopt import SGD, solve
from chanceopt.applications import gas, separator
from run_notebook import read_parameters
from support.complexity import epoch_costs
from support.gas_network import grid
from support.own_problem import findings as portfolio_findings
from support.power_flow.grid import new_england
from support.power_flow.wind import Wind
from support.separator import free_fall
from support.shared.advice import Trial, advise
from support.shared.comparison import compare, risk_reached
from support.shared.essay import PaperEssay
from support.shared.findings import FAILS, HOLDS, UNTESTED, Claim, Statement
from support.shared.runs import descend

ROOT = Path(__file__).parents[2]
NOTEBOOKS = ["complexity", "fishing", "separator", "gas_network", "own_problem", "power_flow"]
# At the defaults, every other claim of the paper that can be compared is reproduced.
DIFFERING = {
    "complexity": set(),
    "fishing": {"one step serves every penalty", "mean prices change the gradient as a whole much"},
    "separator": {
        "one step serves every penalty",
        "failure on new data at S = 1,000",
        *(
            f"{name} at S = {size}"
            for name in ("voltage (V)", "gap (m)", "field (100 kV/m)")
            for size in ("1,000", "10,000")
        ),
    },
    "gas_network": {
        "the published step and first penalty suffice",
        "the objective blows up with too few updates",
    },
    "own_problem": set(),
    "power_flow": set(),
}
each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)


def parameters_of(name):
    return import_module(f"support.{name}.parameters").Parameters


def code_cells(name):
    cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def saved_lines(name):
    """The plain text of the cells that nbval compares with a fresh run."""
    compared = [
        cell for cell in code_cells(name) if "nbval-ignore-output" not in cell.metadata.get("tags", [])
    ]
    texts = [output.get("data", {}).get("text/plain", "") for cell in compared for output in cell.outputs]
    return "\n".join(texts).splitlines()


@each_notebook
def test_the_parameters_cell_holds_the_defaults(name):
    variables, parameters = {}, parameters_of(name)
    exec(code_cells(name)[0].source, {}, variables)
    assert code_cells(name)[0].metadata.tags == ["parameters"]
    assert variables.keys() == parameters.model_fields.keys()
    assert parameters.read(variables) == parameters()


@each_notebook
def test_the_saved_verdicts_bear_out_the_text(name):
    """nbval ties the saved verdicts to a fresh run. This keeps `make notebooks` from saving a broken one."""
    lines = saved_lines(name)
    assert "This run has the defaults, which the text describes." in lines
    assert sum(line.startswith(f"{HOLDS}: ") for line in lines) >= 5
    assert [line for line in lines if line.startswith(FAILS)] == []
    assert [line for line in lines if line.startswith(UNTESTED) and "S = 100,000" not in line] == []
    differing = [line for line in lines if line.startswith("differs: ")]
    assert {line.rpartition(": ")[2].rpartition(" (")[0] for line in differing} == DIFFERING[name]


@each_notebook
def test_cells_are_short_and_raise_no_assertion(name):
    sources = [cell.source for cell in code_cells(name)]
    assert statistics.median(len(source.splitlines()) for source in sources) <= 4
    assert [source for source in sources if "assert " in source] == []
    assert [line for line in saved_lines(name) if "/s]" in line] == [], "a dead progress bar"


@pytest.mark.parametrize("name", NOTEBOOKS[:4])
def test_params_yaml_can_be_read(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    section = read_parameters(name)
    assert parameters_of(name).read(section).model_dump(include=set(section)).keys() == section.keys()


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("fishing", {"epochs": [1, 2, 3]}, "minibatches, epochs: .* got 2 in minibatches, 3 in epochs"),
        ("fishing", {"epsilon": 20}, "epsilon: .* less than 1, got 20"),
        ("fishing", {"steps": [100, 5]}, "steps: .* 20, got 5"),
        ("fishing", {"size": 10.5}, "size: .* got 10.5"),
        ("fishing", {"size": True}, "size: expected a number, got True"),
        ("fishing", {"step": float("nan")}, "step: .* finite"),
        ("fishing", {"step": 1e300}, "step: expected a number from"),
        ("fishing", {"penalties": []}, "penalties: .* at least 1"),
        ("fishing", {"target": "high", "seed": -1}, "seed: .* got -1\ntarget: .* got 'high'"),
        ("separator", {"sizes": [100]}, "got 1 in sizes, 2 in minibatches, 2 in repeats"),
        ("separator", {"workers": 0}, "workers: "),
        ("complexity", {"patience": 0}, "patience: "),
        ("gas_network", {"root": "a"}, "got no pipes and no demands"),
        ("gas_network", {"pipes": "none.csv", "demands": __file__, "root": 0}, "pipes: .* got 'none.csv'"),
        ("gas_network", {"lower": {"99": 2}}, "lower: .* unknown nodes: '99'"),
        ("gas_network", {"file_options": {"pipe": {}}}, "file_options: .*'pipes' or 'demands', got 'pipe'"),
        ("own_problem", {"confidence": 0.05}, "confidence: "),
        ("own_problem", {"last_fitted": 2022}, "last_fitted: "),
        ("power_flow", {"farms": [2, 40]}, "farms: .* 39, got 40"),
        ("power_flow", {"wind_share": 20, "rating": 0}, "wind_share: .* got 20\nrating: .* got 0"),
        ("fishing", {"In": ["# Parameters\nepsilom = 0.1\n", ""]}, "epsilom: .* expected epsilon$"),
    ],
)
def test_nonsense_is_refused_by_name(name, given, message):
    with pytest.raises(ValueError, match=message):
        parameters_of(name).read(given)


def test_what_papermill_passes_is_understood():
    given = {
        "size": 1e5,
        "steps": "[300, 50]",
        "minibatches": "10,20",
        "epochs": 3,
        "penalties": 10,
        "step": "1e-8",
    }
    params = parameters_of("fishing").read(given)
    assert repr((params.size, params.steps, params.pairs)) == "(100000, [50, 300], [(10, 3), (20, 3)])"
    assert (params.penalties, params.step) == ([10], 1e-8)


def test_lower_bounds_keep_their_nodes():
    assert parameters_of("gas_network").read({"lower": pd.Series({"3": 50.0})}).lower == {"3": 50.0}


def two_claims(params, holds=True):
    yield Statement("a statement", holds, "1")
    yield Claim("Table 1", "on everything", "1", "1", holds, "A measured cause.")
    yield Claim("Table 1", "on the step", "1", "1", holds, rests_on=("step",))


def concluded(essay):
    essay.conclude()
    return json.loads((essay.report.folder / "facts/fishing.json").read_bytes())


@pytest.mark.parametrize(
    ("given", "verdicts", "remark"),
    [
        ({}, ["reproduced", "reproduced"], None),
        (parameters_of("fishing").FULL_SIZE, ["reproduced", "reproduced"], None),
        ({"seed": 1}, ["reproduced", "reproduced"], "seed = 1 instead of 0"),
        ({"epsilon": 0.3}, ["not comparable", "reproduced"], "epsilon = 0.3 instead of 0.2"),
        ({"step": 0.1}, ["not comparable", "not comparable"], "step = 0.1 instead of 0.01"),
        ({"size": 100_000}, ["not comparable", "reproduced"], "size = 100000 instead of 10000"),
    ],
)
def test_only_the_papers_setting_is_compared_with_the_paper(tmp_path, given, verdicts, remark):
    essay = PaperEssay(parameters_of("fishing")(output=tmp_path, **given), "fishing")
    essay.check(two_claims)
    facts = concluded(essay)
    assert [claim["verdict"] for claim in facts["claims"]] == verdicts
    assert [f"describes the defaults, but this run has {remark}." in text for text in facts["remarks"]] == (
        [True] if remark else []
    )


def test_running_a_cell_again_replaces_its_findings(tmp_path):
    essay = PaperEssay(parameters_of("fishing")(output=tmp_path), "fishing")
    essay.check(two_claims, False)
    assert [claim["why"] for claim in concluded(essay)["claims"]] == ["A measured cause.", ""]
    essay.check(two_claims, True)
    facts = concluded(essay)
    assert [(claim["verdict"], claim["why"]) for claim in facts["claims"]] == [("reproduced", "")] * 2
    assert facts["remarks"] == []


def test_own_problem_is_checked_whatever_the_reader_has_removed(capacity):
    variables = {"result": solve(capacity(), [1, 1], progress=False), "curve": "something else", "later": []}
    found = list(portfolio_findings.text(parameters_of("own_problem")(), variables))
    assert [statement.verdict for statement in found] == [HOLDS] + [UNTESTED] * 6


@pytest.mark.parametrize(
    ("changes", "step", "words"),
    [
        ({}, 1e-12, "hardly left its start"),
        ({}, 100, "diverged"),
        ({"bounds": (4, 5)}, 1e-3, "Auto finds no design within epsilon"),
        ({"bounds": (0, 1)}, 1e-3, "does not bind"),
    ],
)
def test_advice_names_what_went_wrong(capacity, changes, step, words):
    problem, start = capacity(**changes), np.ones(2)
    result = descend(problem, start, [SGD(50, 3, step, [10])], seed=0)
    (advice,) = advise([Trial("a step", problem, start, result)], seed=0)
    assert words in advice.text


def test_a_run_that_meets_epsilon_gets_no_advice(capacity):
    problem, start = capacity(), np.ones(2)
    assert list(advise([Trial("Auto", problem, start, solve(problem, start, progress=False))], seed=0)) == []


@pytest.mark.parametrize(("share", "advised"), [(0.99, False), (0.9, True)])
def test_a_design_that_meets_the_risk_but_earns_much_less_gets_advice(capacity, share, advised):
    auto = solve(capacity(), [1, 1], progress=False)
    _, *advice = compare({0: replace(auto, objective=share * auto.objective)}, {0: auto})
    assert ["up to 10% worse" in found.text for found in advice] == [True] * advised


@pytest.mark.filterwarnings("ignore:epsilon")
@pytest.mark.parametrize(("bound", "failures"), [(0, 0), (100, 499)])
def test_a_failure_rate_of_zero_or_one_can_be_handed_on(capacity, bound, failures):
    result = solve(capacity(bounds=(bound, bound + 1)), [bound, bound], SGD(epochs=1), progress=False)
    assert int(500 * capacity(epsilon=risk_reached(result)).constraints[0].epsilon) == failures


@pytest.mark.parametrize("workers", [1, 2])
def test_the_gas_grid_is_that_of_plain_solves_on_any_number_of_workers(workers):
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(400))
    starts = {"ours": gas.start(problem), "cold": problem.bounds[0]}

    def sgd(problem, settings, epochs, minibatch):
        return descend(problem, starts[settings], [SGD(minibatch, epochs)], seed=0)

    params = parameters_of("gas_network")(minibatches=[20, 50], epochs=[1, 2], workers=workers)
    runs = grid.run(params, problem, sgd)
    assert len({result.objective for result in runs.values()}) == 8
    for cell, result in runs.items():
        plain = sgd(problem, *cell)
        assert (result.x.tolist(), result.failure_rates[0]) == (plain.x.tolist(), plain.failure_rates[0])


def test_the_straight_line_settles_only_what_the_simulation_confirms():
    particles = separator.scenarios(20_000)
    problem = separator.problem(particles)
    lower, upper = problem.bounds
    inside = np.random.default_rng(0).uniform(lower, upper, (20, 3))
    for design in [[0.25, -0.08, 0.11], [0.5, -0.06, 0.06], [0.05, -0.25, 0.25], *inside]:
        simulated = problem.constraints[0].g(design, particles) <= 0
        assert np.array_equal(free_fall.sorted_right(particles, np.array(design)), simulated)


def test_an_epoch_is_counted_as_in_table_1(capacity):
    method = SGD(minibatch=20, epochs=1, quantile="select")
    problem = capacity(grad=lambda x, xi: xi)
    assert epoch_costs.count_epoch(problem, np.full(2, 9.0), method) == pytest.approx(500 + 500**2 / 20)


def test_the_grids_limits_are_those_of_a_power_flow_solved_for_its_angles():
    network, case = new_england([2, 19], wind=0.1, rating=0.9), ext2int(case39())
    errors = np.array([30.0, -80.0])
    output = network.capacity / network.capacity.sum() * (network.demand - errors.sum())
    fed = -case["bus"][:, 2]
    fed[[1, 18]] += 0.05 * case["bus"][:, 2].sum() + errors
    fed[29:] += output
    by_bus, by_line, *_ = makeBdc(case["baseMVA"], case["bus"], case["branch"])
    flows = by_line @ np.linalg.lstsq(by_bus.toarray(), fed, rcond=1e-10)[0]
    ratings = 0.9 * case["branch"][:, 5]
    expected = np.concatenate([flows - ratings, -flows - ratings, output - case["gen"][:, 8], -output])
    assert network.by_output @ output + network.by_wind @ errors - network.room == pytest.approx(expected)
    assert (network.names[0], network.names[46]) == ("line 1 to 2", "line 2 to 1")


@pytest.mark.parametrize("skewness", [0, -1.5])
def test_skewness_changes_neither_mean_nor_covariance_of_the_wind(skewness):
    errors = Wind(np.array([1.0, 2.0])).draw(200_000, skewness, np.random.default_rng(0))
    assert errors.mean(axis=0) == pytest.approx([0, 0], abs=0.02)
    assert np.cov(errors.T) == pytest.approx(np.array([[1, 1], [1, 4]]), rel=0.03)
    assert stats.skew(errors) == pytest.approx(skewness / np.sqrt(2), abs=0.05)
