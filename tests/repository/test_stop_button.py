"""Jupyter's stop button, pressed during a solve, shows the design so far and marks it as interrupted.

test_paper_runs.py presses it in every cell of the paper's applications.
"""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
# A real SIGINT, as the button sends, but at a known update after this cell.
PRESS = """
import itertools, signal
from chanceopt.solving.history import History

def pressing(*arguments, record=History.record, updates=itertools.count(1), **options):
    record(*arguments, **options)
    if next(updates) == 2:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.raise_signal(signal.SIGINT)

History.record = pressing
"""


def pressed(name, during, tmp_path, parameters=""):
    """The notebook, ready to run, with the stop falling in the first cell that has the text `during`."""
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in notebook.cells:
        cell.outputs = []
    notebook.cells[0].source += f"\n{parameters}"
    if "output =" in notebook.cells[0].source:
        notebook.cells[0].source += f"\noutput = {str(tmp_path)!r}"
    position = next(i for i, cell in enumerate(notebook.cells) if during in cell.source)
    notebook.cells.insert(position, nbformat.v4.new_code_cell(PRESS))
    return notebook


def run(notebook):
    NotebookClient(notebook, kernel_name="python3").execute(cwd=str(NOTEBOOKS))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.outputs]


def text(notebook):
    return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs(notebook))


@pytest.mark.parametrize(
    ("name", "during", "parameters"),
    [
        ("algorithm", "mine = ", "size = 500"),
        ("power_flow", "normal = wind(", "size = 1000"),
    ],
)
def test_a_study_stops_with_the_design_so_far(tmp_path, name, during, parameters):
    notebook = pressed(name, during, tmp_path, parameters)
    with pytest.raises(CellExecutionError):  # which is how Jupyter cancels the rest
        run(notebook)
    assert [output for output in outputs(notebook) if output.output_type == "error"] == []
    assert "kept in the variable interrupted" in text(notebook)
    assert "\nInterrupted: objective " in text(notebook)
