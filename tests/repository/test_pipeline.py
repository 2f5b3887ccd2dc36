"""The stages list what they use, bad parameters stop them, and what they write is clean."""

import json
import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from ruamel.yaml import YAML

import summary
from refresh_notebooks import strip
from report import Report
from run_notebook import read_parameters
from support.shared.essay import PaperEssay
from support.shared.findings import Claim, Statement
from support.shared.parameters import PaperParameters

ROOT = Path(__file__).parents[2]
STAGES = YAML(typ="safe").load(ROOT / "dvc.yaml")["stages"]
each_stage = pytest.mark.parametrize("name", summary.NOTEBOOKS)


@pytest.fixture(autouse=True)
def in_root(monkeypatch):
    monkeypatch.chdir(ROOT)


def outputs(name):
    return {path: options for out in STAGES[name]["outs"] for path, options in out.items()}


@each_stage
def test_stage_names_the_library_its_notebook_and_its_parameters(name):
    beside = {
        f"notebooks/{path}" for path in (f"{name}.ipynb", f"support/{name}", "support/shared", "report.py")
    }
    assert {"lib/chanceopt", *beside} <= set(STAGES[name]["deps"])
    assert STAGES[name]["params"] == [name]


def test_index_shows_every_output_and_dvc_deletes_none():
    written = {path: options for name in STAGES for path, options in outputs(name).items()}
    assert all(options == {"cache": False, "persist": True} for options in written.values())
    shown = {f"figures/{file}" for *_, files in summary.SECTIONS for file in files}
    assert shown == {path for path in written if path.endswith((".md", ".png"))} - {"figures/README.md"}
    read = {path for path in written.keys() - outputs("summary") if path.endswith((".md", ".json"))}
    assert read == {dep for dep in STAGES["summary"]["deps"] if dep.startswith("figures/")}


@each_stage
def test_committed_parameters_are_known_and_seeded(name):
    assert isinstance(read_parameters(name)["seed"], int)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("complexity: {sead: 1}", r"among .*'seed'.* got \['sead'\]"),
        ("complexity: {output: elsewhere}", r"got \['output'\]"),
        ("complexty: {seed: 1}", "expected a section 'complexity', got complexty"),
    ],
)
def test_misspelt_parameter_is_an_error(tmp_path, text, message):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_parameters("complexity", tmp_path / "params.yaml")


def test_scientific_notation_arrives_as_a_number(tmp_path):
    (tmp_path / "params.yaml").write_text("complexity: {patience: 1e-8, scenarios: 1e5, sizes: [1e3, 2.5]}")
    found = read_parameters("complexity", tmp_path / "params.yaml")
    assert repr(found) == "{'patience': 1e-08, 'scenarios': 100000, 'sizes': [1000, 2.5]}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_is_committed_executed_and_clean(path):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1)), "run `make notebooks`"
    assert "widgets" not in notebook.metadata
    assert not any({"execution", "papermill"} & cell.metadata.keys() for cell in code)
    assert not re.search(r"site-packages|ipykernel_\d|widget-view", path.read_text(encoding="utf-8"))


def test_strip_removes_what_belongs_to_one_run():
    v4, widget = nbformat.v4, {"application/vnd.jupyter.widget-view+json": {}, "text/plain": "bar"}
    shown = [v4.new_output("stream", text=f"{ROOT.resolve()}/figures"), v4.new_output("display_data", widget)]
    cell = v4.new_code_cell(outputs=shown, metadata={"execution": {}, "tags": ["parameters"]})
    notebook = strip(v4.new_notebook(cells=[cell], metadata={"widgets": {}}))
    assert "widgets" not in notebook.metadata
    assert notebook.cells[0].metadata == {"tags": ["parameters"]}
    assert notebook.cells[0].outputs[0].text == "./figures"
    assert notebook.cells[0].outputs[1].data == {"text/plain": "bar"}


def test_text_stays_in_its_markdown_cell(tmp_path):
    Report(tmp_path, "test").table("t", pd.DataFrame({"|x|": ["<b>a|b\nc < 1"]}), "Caption.")
    header, _, row = (tmp_path / "t.md").read_text().splitlines()[2:]
    assert (header[1:-1].strip(), row[1:-1].strip()) == (r"\|x\|", r"\<b>a\|b c < 1")


def test_summary_gathers_the_facts_of_every_notebook(tmp_path, monkeypatch):
    def section(params, holds):
        yield Claim("Table 9", "a claim", "1", "2", holds, "Because.")
        yield Statement("the stock recovers", holds, "it is 0.3")

    sections = [("First", "complexity", ["table2_problems.md"]), ("Second", "fishing", ["claims.md"])]
    monkeypatch.setattr(summary, "SECTIONS", sections)
    for k, name in enumerate(summary.NOTEBOOKS):
        essay = PaperEssay(PaperParameters(output=tmp_path), name)
        essay.check(section, k == 0)
        problem = {"application": name, "n": k} | ({"S": 10} if k else {})
        essay.conclude([problem], [{"application": name, "step": 1e-4}])
    summary.summarise(tmp_path)
    lines = (tmp_path / "table2_problems.csv").read_text().splitlines()
    assert lines[:3] == ["application,n,S", "complexity,0,", "fishing,1,10"]
    index = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert "reproduced: 1, differs: 3, not comparable: 0" in index
    assert index.count("Because.") == 3
    assert ["the stock recovers (it is 0.3)" in part for part in index.split("## Second")] == [False, True]
    assert json.loads((tmp_path / "facts/fishing.json").read_text())["machine"] in index
