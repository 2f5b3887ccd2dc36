"""The stages list what they use, bad parameters stop them, and what they write is clean."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from cells import sources
from ruamel.yaml import YAML

import summary
from notebooks import strip, update_record
from run_notebook import read_parameters
from support.shared.essay import PaperEssay
from support.shared.export import markdown
from support.shared.findings import Claim, Headline, Statement
from support.shared.parameters import PaperParameters

ROOT = Path(__file__).parents[2]
STAGES = YAML(typ="safe").load(ROOT / "dvc.yaml")["stages"]
BENCHMARK_STAGES = YAML(typ="safe").load(ROOT / "benchmarks/dvc.yaml")["stages"]
each_stage = pytest.mark.parametrize("name", [name for name in STAGES if name != "summary"])


@pytest.fixture(autouse=True)
def in_root(monkeypatch):
    monkeypatch.chdir(ROOT)


def outputs(name):
    return {
        path: options
        for kind in ("outs", "metrics", "plots")
        for out in STAGES[name][kind]
        for path, options in out.items()
    }


@each_stage
def test_stage_names_the_library_its_notebook_and_its_parameters(name):
    beside = [f"{name}.ipynb", f"support/{name}", "support/shared"]
    existing = {f"notebooks/{path}" for path in beside if (ROOT / "notebooks" / path).exists()}
    assert {"lib/chanceopt", *existing} <= set(STAGES[name]["deps"])
    assert STAGES[name]["params"] == [name]


@each_stage
def test_stage_lists_all_that_its_notebook_wrote_and_dvc_deletes_none(name):
    written = {f"facts/{name}.json", f"metrics/{name}.json", f"plots/{name}.csv", f"latex/{name}"}
    for exhibit in json.loads((ROOT / f"figures/facts/{name}.json").read_bytes())["exhibits"]:
        written |= {
            exhibit["name"] + end for end in ((".csv", ".md") if "markdown" in exhibit else (".png",))
        }
    assert outputs(name).keys() == {f"figures/{path}" for path in written}
    assert all(options["persist"] and not options["cache"] for options in outputs(name).values())


def benchmarks_used_by(source, found):
    """The files of benchmarks/ that this code imports, and that those import in turn."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("benchmarks"):
            package = Path(*node.module.split("."))
            for file in (f"{package}.py", *(f"{package / alias.name}.py" for alias in node.names)):
                if Path(file).exists() and file not in found:
                    found.add(file)
                    benchmarks_used_by(Path(file).read_text(encoding="utf-8"), found)
    return found


@pytest.mark.parametrize("name", BENCHMARK_STAGES)
def test_a_benchmark_stage_depends_on_the_code_that_it_runs(name):
    stage = BENCHMARK_STAGES[name]
    module = re.search(r"-m benchmarks\.(\w+)", stage["cmd"])
    source = f"from benchmarks import {module[1]}" if module else "\n".join(sources("benchmark"))
    used = benchmarks_used_by(source, set())
    assert used
    assert [file for file in used if not any(map(Path(file).is_relative_to, stage["deps"]))] == []
    assert [path for path in stage["deps"] if not Path(path).exists()] == []


def test_a_stage_imports_the_library_of_its_own_copy(tmp_path):
    """As in a queued experiment, where the installed library is the workspace's. So does a child process."""
    (tmp_path / "lib/chanceopt").mkdir(parents=True)
    (tmp_path / "lib/chanceopt/__init__.py").write_text("print('the copy')")
    program = (
        f"import subprocess, sys; sys.path.append({str(ROOT / 'pipeline')!r}); import environment; "
        "environment.enter_environment(); import chanceopt; "
        "subprocess.run([sys.executable, '-c', 'import chanceopt'])"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["the copy", "the copy"]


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


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Records the fishing notebook with another epsilon, a new parameter, and another full size."""

    def record(anew):
        notebook = nbformat.read(ROOT / "notebooks/fishing.ipynb", 4)
        cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
        cell.source += "\nepsilon = 0.3\ndecay = 0.5"
        update_record(notebook, read_parameters("fishing") | {"size": 77, "decay": 0.9}, anew)
        nbformat.write(notebook, tmp_path / "fishing.ipynb")
        monkeypatch.setattr("support.shared.described.NOTEBOOKS", tmp_path)

    return record


def setting(**given):
    full_size, changes = PaperParameters.read("fishing", given).nearest_setting()
    return full_size, list(changes.values())


def test_adding_a_parameter_makes_no_edited_value_a_default(edited, capsys):
    full_size = read_parameters("fishing") | {"decay": 0.9}
    edited(anew=False)
    assert "--record" in capsys.readouterr().out
    assert setting(epsilon=0.3, decay=0.5) == (False, ["epsilon = 0.3 instead of 0.2"])
    assert setting(decay=0.6) == (False, ["decay = 0.6 instead of 0.5"])
    assert setting(**full_size) == (True, [])
    assert setting(**full_size | {"size": 77}) == (True, ["size = 77 instead of 100000"])


def test_edited_values_become_the_defaults_on_request(edited, capsys):
    edited(anew=True)
    assert capsys.readouterr().out == ""
    assert setting(epsilon=0.3) == (False, [])
    assert setting(epsilon=0.2) == (False, ["epsilon = 0.2 instead of 0.3"])


def test_text_stays_in_its_markdown_cell():
    header, _, row = markdown(pd.DataFrame({"|x|": ["<b>a|b\nc < 1"]})).splitlines()
    assert (header[1:-1].strip(), row[1:-1].strip()) == (r"\|x\|", r"\<b>a\|b c < 1")


def test_summary_gathers_the_facts_of_every_notebook(tmp_path):
    def section(params, holds):
        yield Claim("Table 9", "a claim", "1", "2", holds, "Because.")
        yield Statement("the stock recovers", holds, "it is 0.3")
        yield Headline(f"It is {holds}.")

    for name, holds in {"complexity": True, "fishing": False}.items():
        essay = PaperEssay(PaperParameters.read(name, {"output": tmp_path}), name.title())
        essay.check(section, holds)
        essay.table(f"of_{name}", pd.DataFrame({"cost": [1.25]}), f"A table of {name}.")
        problem = {"application": name, "n": 2} | ({} if holds else {"S": 10})
        parameters = {"application": name, "source": "ours", "step": 1e-4, "epochs": [1, 10]}
        essay.conclude({}, [problem], [parameters])
    summary.summarise(tmp_path, ["complexity", "benchmark", "fishing"])

    problems = (tmp_path / "table2_problems.csv").read_text().splitlines()
    assert problems == ["application,n,S", "complexity,2,", "fishing,2,10"]
    assert pd.read_csv(tmp_path / "table3_parameters.csv").value.tolist() == [1e-4, 1, 10] * 2
    counts = json.loads((tmp_path / "metrics/summary.json").read_text())["claims"]
    assert counts == {"reproduced": 1, "differs": 1, "not comparable": 0}
    index = (tmp_path / "README.md").read_text(encoding="utf-8")
    opening, complexity, fishing, claims = re.split("## (?:Complexity|Fishing|Claims of the paper)", index)
    assert "we reproduce 1; 1 differ, and 0" in opening
    assert opening.index("- **Fishing.** It is False.") < opening.index("|")
    assert ["the stock recovers (it is 0.3)" in part for part in (complexity, fishing)] == [False, True]
    assert "A table of fishing. ([CSV](of_fishing.csv))" in fishing
    assert claims.count("Because.") == 1
    assert json.loads((tmp_path / "facts/fishing.json").read_text())["machine"] in opening
