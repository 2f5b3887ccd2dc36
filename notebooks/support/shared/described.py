"""The two settings that a notebook's text describes: its defaults, and the full size of params.yaml.

A reader may edit both the first cell and params.yaml, so neither can say what the text was written for.
Both are therefore recorded in the notebook's metadata, and a run is compared with that record.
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


def current(notebook: dict[str, Any], section: dict[str, Any]) -> Described:
    """The first cell and the notebook's section of params.yaml, as they stand."""
    defaults = cell_values(notebook)
    return Described(defaults, {name: value for name, value in section.items() if value != defaults[name]})


def extended(record: Described, now: Described) -> Described:
    """The record with the parameters that there are now. Those that it had keep their recorded values."""
    defaults = {}
    full_size = {}
    for name in now.defaults:
        source = record if name in record.defaults else now
        defaults[name] = source.defaults[name]
        if name in source.full_size:
            full_size[name] = source.full_size[name]
    return Described(defaults, full_size)


def cell_values(notebook: dict[str, Any]) -> dict[str, Any]:
    """What the cell tagged `parameters` assigns."""
    values: dict[str, Any] = {}
    for cell in notebook["cells"]:
        if "parameters" in cell["metadata"].get("tags", []):
            exec("".join(cell["source"]), {}, values)
    return values
