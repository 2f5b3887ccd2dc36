"""The two settings that a notebook's text describes: its defaults, and the full size of params.yaml.

A reader may edit both the first cell and params.yaml, so neither can say what the text was written for.
`make notebooks` therefore records both in the notebook's metadata, and a run is compared with that record.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

NOTEBOOKS = Path(__file__).resolve().parents[2]
METADATA_KEY = "described"


class Described(NamedTuple):
    defaults: dict[str, Any]
    full_size: dict[str, Any]  # the values of params.yaml that differ from the defaults


def described(name: str) -> Described:
    """The record in notebooks/`name`.ipynb. A notebook that has none yet describes its first cell."""
    notebook = json.loads((NOTEBOOKS / f"{name}.ipynb").read_bytes())
    record = notebook["metadata"].get(METADATA_KEY)
    if record is None:
        return Described(cell_values(notebook), {})
    return Described(**record)


def record_of(notebook: dict[str, Any], section: dict[str, Any]) -> dict[str, Any]:
    """What to record of a notebook, given its section of params.yaml."""
    defaults = cell_values(notebook)
    full_size = {name: value for name, value in section.items() if value != defaults[name]}
    return Described(defaults, full_size)._asdict()


def cell_values(notebook: dict[str, Any]) -> dict[str, Any]:
    """What the cell tagged `parameters` assigns."""
    values: dict[str, Any] = {}
    for cell in notebook["cells"]:
        if "parameters" in cell["metadata"].get("tags", []):
            exec("".join(cell["source"]), {}, values)
    return values
