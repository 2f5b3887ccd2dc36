"""Runs chosen cells of a notebook in this process, so that a test can call what they define."""

import json
from pathlib import Path

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def sources(notebook):
    """Of the code cells."""
    cells = json.loads((NOTEBOOKS / f"{notebook}.ipynb").read_bytes())["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run_cells(notebook, texts, **variables):
    """Runs the cell of imports, and the first cell with each text, on these variables. Returns them all."""
    code = sources(notebook)
    for text in ["Parameters.read", *texts]:
        exec(next(source for source in code if text in source), variables)
    return variables
