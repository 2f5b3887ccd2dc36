"""The notebooks refuse nonsense by name, judge without raising, and hold what they say at their defaults."""

import json
import statistics
import symtable
from functools import partial
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from cells import run_cells, sources
from pypower.case39 import case39
from pypower.ext2int import ext2int
from pypower.makeBdc import makeBdc
from scipy import stats

from chanceopt.quantile import MergeQuantile
from run_notebook import read_parameters
from support.shared.described import cell_values, described
from support.shared.essay import PaperEssay
from support.shared.findings import Claim, Statement
from support.shared.parameters import PaperParameters

ROOT = Path(__file__).parents[2]
NOTEBOOKS = [
    "algorithm",
    "complexity",
    "fishing",
    "separator",
    "gas_network",
    "own_problem",
    "power_flow",
    "storage",
    "cantilever",
]
# At the defaults, every other claim of the paper that can be compared is reproduced.
DIFFERING = {
    "algorithm": {"the delayed index becomes the exact one"},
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
    "storage": set(),
    "cantilever": set(),
}
each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)


def parameters_of(name):
    return import_module(f"support.{name}.parameters").Parameters


def read(name, **given):
    return parameters_of(name).read(name, given)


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
def test_the_text_is_recorded_as_written_for_the_parameters_cell(name):
    assert code_cells(name)[0].metadata.tags == ["parameters"]
    defaults = cell_values(nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4))
    assert described(name).defaults == defaults, "undo the edit, or run `make notebooks RECORD=yes`"
    assert parameters_of(name).model_fields.keys() - {"notebook"} <= defaults.keys()


@each_notebook
def test_the_saved_verdicts_bear_out_the_text(name):
    """nbval ties the saved verdicts to a fresh run. This keeps `make notebooks` from saving a broken one."""
    lines = saved_lines(name)
    assert "This run has the defaults, which the text describes." in lines
    assert [line for line in lines if line.startswith("does not hold")] == []
    differing = [line for line in lines if line.startswith("differs: ")]
    assert {line.removeprefix("differs: ").rpartition(" (")[0] for line in differing} == DIFFERING[name]


@each_notebook
def test_cells_are_short_and_raise_no_assertion(name):
    _, _, *work = sources(name)  # after the parameters and the imports
    lengths = [len(source.splitlines()) for source in work]
    assert statistics.median(lengths) <= 12
    assert max(lengths) <= 25
    assert [source for source in work if "assert " in source] == []
    assert [line for line in saved_lines(name) if "/s]" in line] == [], "a dead progress bar"


@pytest.mark.parametrize("name", [*NOTEBOOKS, "benchmark"])
def test_no_later_cell_overwrites_a_parameter(name):
    """Or running the second cell again would quietly change the setting."""
    symbols = symtable.symtable("\n".join(sources(name)[1:]), name, "exec").get_symbols()
    assigned = {symbol.get_name() for symbol in symbols if symbol.is_assigned()}
    assert assigned & described(name).defaults.keys() == set()


@pytest.mark.parametrize("name", NOTEBOOKS[:5])
def test_params_yaml_can_be_read(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    section = read_parameters(name)
    assert read(name, **section).model_dump(include=set(section)).keys() == section.keys()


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
        ("separator", {"final_time": 3}, "final_time: .* 2, got 3"),
        ("algorithm", {"momentum": 1}, "momentum: .* less than 1, got 1"),
    ],
)
def test_nonsense_is_refused_by_name(name, given, message):
    with pytest.raises(ValueError, match=message):
        read(name, **given)


FIRST_CELL = code_cells("fishing")[0].source
IMPORTS = code_cells("fishing")[1].source
MISSPELT = FIRST_CELL.replace("epsilon = 0.2", "epsilom = 0.3")


@pytest.mark.parametrize(
    "history",
    [
        [MISSPELT],
        [FIRST_CELL + "\nepsilom = 0.3"],
        [FIRST_CELL, "# Parameters\nepsilom = 0.3\n"],
        [FIRST_CELL, IMPORTS, MISSPELT, "not Python", "size, results = 1, 2"],
    ],
)
def test_a_misspelt_parameter_is_refused_wherever_it_was_set(history):
    with pytest.raises(ValueError, match="epsilom: no such parameter; expected epsilon\\."):
        read("fishing", In=["", *history, IMPORTS])


@pytest.mark.parametrize(
    "history",
    [
        [MISSPELT, IMPORTS, FIRST_CELL],
        [FIRST_CELL + "\nn = 50\nsteps = [n, 2 * n]"],
        [FIRST_CELL, "mine = 1"],
    ],
)
def test_a_mended_misspelling_and_the_readers_own_variables_pass(history):
    assert read("fishing", In=["", *history, IMPORTS], epsilon=0.3).epsilon == 0.3


def test_a_parameter_needs_no_declared_type():
    params = PaperParameters.read("fishing", {"steps": "[20, 30]"})
    assert (params.steps, params.size) == ([20, 30], 10_000)
    assert params.nearest_setting() == (False, {"steps": "steps = [20, 30] instead of [100, 300]"})


def test_what_papermill_passes_is_understood():
    given = {
        "size": 1e5,
        "steps": "[300, 50]",
        "minibatches": "10,20",
        "epochs": 3,
        "penalties": 10,
        "step": "1e-8",
    }
    params = read("fishing", **given)
    assert repr((params.size, params.steps, params.pairs)) == "(100000, [50, 300], [(10, 3), (20, 3)])"
    assert (params.penalties, params.step) == ([10], 1e-8)


def test_lower_bounds_keep_their_nodes():
    assert read("gas_network", lower=pd.Series({"3": 50.0})).lower == {"3": 50.0}


def two_claims(params, holds=True):
    yield Statement("a statement", holds, "1")
    yield Claim("Table 1", "on everything", "1", "1", holds, "A measured cause.")
    yield Claim("Table 1", "on the step", "1", "1", holds, rests_on=("step",))


def concluded(essay):
    essay.conclude({})
    return json.loads((essay.folder / "facts/fishing.json").read_bytes())


@pytest.mark.parametrize(
    ("given", "verdicts", "remark"),
    [
        ({}, ["reproduced", "reproduced"], None),
        (described("fishing").full_size, ["reproduced", "reproduced"], None),
        ({"seed": 1}, ["reproduced", "reproduced"], "seed = 1 instead of 0"),
        ({"epsilon": 0.3}, ["not comparable", "reproduced"], "epsilon = 0.3 instead of 0.2"),
        ({"step": 0.1}, ["not comparable", "not comparable"], "step = 0.1 instead of 0.01"),
        ({"size": 100_000}, ["not comparable", "reproduced"], "size = 100000 instead of 10000"),
    ],
)
def test_only_the_papers_setting_is_compared_with_the_paper(tmp_path, given, verdicts, remark):
    essay = PaperEssay(read("fishing", output=tmp_path, **given), "fishing")
    essay.check(two_claims)
    facts = concluded(essay)
    assert [claim["verdict"] for claim in facts["claims"]] == verdicts
    assert [f"describes the defaults, but this run has {remark}." in text for text in facts["remarks"]] == (
        [True] if remark else []
    )


def test_running_a_cell_again_replaces_its_findings(tmp_path):
    essay = PaperEssay(read("fishing", output=tmp_path), "fishing")
    essay.check(two_claims, False)
    assert [claim["why"] for claim in concluded(essay)["claims"]] == ["A measured cause.", ""]
    essay.check(two_claims, True)
    facts = concluded(essay)
    assert [(claim["verdict"], claim["why"]) for claim in facts["claims"]] == [("reproduced", "")] * 2
    assert facts["remarks"] == []


@pytest.mark.parametrize(("holds", "shown"), [(True, False), (None, False), (False, True)])
def test_only_a_statement_that_fails_is_shown(tmp_path, capsys, holds, shown):
    essay = PaperEssay(read("fishing", output=tmp_path), "fishing")
    capsys.readouterr()
    essay.check(two_claims, holds)
    assert bool(capsys.readouterr().out) == shown


def test_a_finding_of_a_cell_is_shown_while_it_fails(tmp_path, capsys):
    essay = PaperEssay(read("fishing", output=tmp_path), "fishing")
    capsys.readouterr()
    essay.holds("Stocks recover", np.False_, pd.Series({"<cod>": 1 / 3, "eel": np.nan}))
    essay.advise("Fish less.", needed=True)
    assert "&lt;cod&gt;: 0.333" in capsys.readouterr().out
    assert concluded(essay)["remarks"] == [
        "Does not hold in this run: Stocks recover (<cod>: 0.333; eel: undefined).",
        "Fish less.",
    ]
    essay.holds("Stocks recover", np.True_, 1.0)
    essay.advise("Fish less.", needed=False)
    assert (capsys.readouterr().out, concluded(essay)["remarks"]) == ("", [])


def test_the_delay_is_measured_at_the_iterate_that_the_update_began_at(tmp_path):
    """A method that evaluates every scenario has no delay, and one that never does has nothing else."""
    notebook = run_cells("algorithm", ["def build", "def delay"], size=300, output=tmp_path)
    problem, start, _ = notebook["build"]("gas network", seed=0)

    def method(oracle, x, refresh):
        z = oracle.g(x, range(oracle.size))
        for _ in range(200):
            tracker = MergeQuantile(oracle.g(x, range(oracle.size)) if refresh else z, 0.15)
            x = x + 0.01 * np.arange(len(x))
            yield x, {"quantile": tracker.value, "index": tracker.index, "ties": 1 + refresh}

    fresh, stale = (notebook["delay"](problem, start, partial(method, refresh=r), 5) for r in (True, False))
    assert (fresh.error.max(), fresh.same_index.min(), fresh.ties.min()) == (0, 1, 2)
    late = stale[stale.late]
    assert (len(late), late.error.min() > 0.1, late.same_index.max(), stale.ties.max()) == (21, True, 0, 1)


def test_the_grids_limits_are_those_of_a_power_flow_solved_for_its_angles():
    grid = run_cells("power_flow", ["case39())", "M = "], farms=[2, 19], wind_share=0.1, rating=0.9)
    case = ext2int(case39())
    errors = np.array([30.0, -80.0])
    output = case["gen"][:, 8] / case["gen"][:, 8].sum() * (0.9 * case["bus"][:, 2].sum() - errors.sum())
    fed = -case["bus"][:, 2]
    fed[[1, 18]] += 0.05 * case["bus"][:, 2].sum() + errors
    fed[29:] += output
    by_bus, by_line, *_ = makeBdc(case["baseMVA"], case["bus"], case["branch"])
    flows = by_line @ np.linalg.lstsq(by_bus.toarray(), fed, rcond=1e-10)[0]
    ratings = 0.9 * case["branch"][:, 5]
    expected = np.concatenate([flows - ratings, -flows - ratings, output - case["gen"][:, 8], -output])
    assert grid["M"] @ output + grid["W"] @ errors - grid["r"] == pytest.approx(expected)
    assert (grid["names"][0], grid["names"][46]) == ("line 1 to 2", "line 2 to 1")


@pytest.mark.parametrize("skewness", [0, -1.5])
def test_skewness_changes_neither_mean_nor_covariance_of_the_wind(skewness):
    notebook = run_cells("power_flow", ["def wind"], error=0.25, sites=[0, 1], forecast=np.array([4, 8]))
    errors = notebook["wind"](200_000, skewness)
    assert errors.mean(axis=0) == pytest.approx([0, 0], abs=0.02)
    assert np.cov(errors.T) == pytest.approx(np.array([[1, 1], [1, 4]]), rel=0.03)
    assert stats.skew(errors) == pytest.approx(skewness / np.sqrt(2), abs=0.05)
