"""Far from its defaults, each notebook runs to its end, draws everything, and tells the reader."""

from pathlib import Path

import nbformat
import papermill
import pytest
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]
SETTINGS = YAML(typ="safe").load(ROOT / ".ci/far_settings.yaml")
CASES = [
    pytest.param(name, notebook["small"] | case["set"], case["told"], id=f"{name}-{'-'.join(case['set'])}")
    for name, notebook in SETTINGS.items()
    for case in notebook["cases"]
]
ALWAYS_COMPARABLE = "reproduced: Merging changes nothing but the time"


def execute(name, parameters, folder):
    if name not in ("own_problem", "power_flow", "storage", "cantilever"):  # which write nothing
        parameters = parameters | {"output": str(folder)}
    source = ROOT / f"notebooks/{name}.ipynb"
    return papermill.execute_notebook(source, folder / "out.ipynb", parameters, cwd=ROOT, progress_bar=False)


def shown(notebook, kind):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


@pytest.mark.parametrize(("name", "parameters", "told"), CASES)
def test_notebook_draws_everything_and_tells_the_reader(tmp_path, name, parameters, told):
    executed, saved = execute(name, parameters, tmp_path), nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4)
    assert len(shown(executed, "image/png")) == len(shown(saved, "image/png"))
    text = "\n".join(shown(executed, "text/plain"))
    assert "The text describes the defaults, but" in text
    assert told in text
    compared = [line for line in text.splitlines() if line.startswith(("reproduced: ", "differs: "))]
    assert [line for line in compared if not line.startswith(ALWAYS_COMPARABLE)] == []
    assert "updates/s" not in text


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"epochs": [1, 2, 3]}, "minibatches, epochs: expected"),
        ({"epsilom": 0.3}, "epsilom: no such parameter"),
    ],
)
def test_nonsense_stops_the_first_cell_after_the_parameters(tmp_path, parameters, message):
    with pytest.raises(papermill.PapermillExecutionError, match=message) as caught:
        execute("fishing", parameters, tmp_path)
    assert caught.value.exec_count == 3


def test_own_network_is_solved_and_drawn_without_the_study(tmp_path):
    (tmp_path / "pipes.csv").write_text("from,to,phi\n7,north,0.5\n7,south,2\n")
    (tmp_path / "demands.csv").write_text(
        "north,south\n" + "".join(f"{i % 7 + 2.5},{i % 13}\n" for i in range(100))
    )
    files = {name: str(tmp_path / f"{name}.csv") for name in ("pipes", "demands")}
    execute("gas_network", files | {"root": 7}, tmp_path)
    written = {path.name for path in tmp_path.iterdir()} - {"pipes.csv", "demands.csv", "out.ipynb"}
    assert written == {"own_network.png", "own_bounds.csv", "own_bounds.md", "latex"}
