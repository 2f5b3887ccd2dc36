"""One stage of the pipeline: `python pipeline/run_notebook.py NAME`, from the root of the repository.

Runs notebooks/NAME.ipynb with the section NAME of params.yaml. Results go to figures/, and the
executed notebook to build/notebooks/.
"""

import json
import sys
from pathlib import Path
from typing import Any

from environment import enter_environment


def read_sections(path: Path = Path("params.yaml")) -> dict[str, Any]:
    from ruamel.yaml import YAML  # YAML 1.2, as DVC reads it: 1e-8 is a number and not a string.

    return YAML(typ="safe").load(path)


def read_parameters(name: str, path: Path = Path("params.yaml")) -> dict[str, Any]:
    """The section of a notebook. A key that the notebook lacks is an error; papermill would only warn."""
    from support.shared.described import cell_values

    sections = read_sections(path)
    if name not in sections:
        raise ValueError(f"{path}: expected a section {name!r}, got {', '.join(sections)}")
    notebook = json.loads(Path(f"notebooks/{name}.ipynb").read_bytes())
    known = cell_values(notebook).keys() - {"output"}
    if unknown := sections[name].keys() - known:
        raise ValueError(f"{path}: expected keys of {name} among {sorted(known)}, got {sorted(unknown)}")
    return {key: as_integer(value) for key, value in sections[name].items()}


def as_integer(value: Any) -> Any:
    """YAML reads 1e5 as a float, but a count must be an integer."""
    if isinstance(value, list):
        return [as_integer(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def run(name: str) -> None:
    import papermill

    try:
        parameters = read_parameters(name)
    except ValueError as error:
        sys.exit(str(error))
    executed = Path("build/notebooks") / f"{name}.ipynb"
    executed.parent.mkdir(parents=True, exist_ok=True)
    try:
        papermill.execute_notebook(
            f"notebooks/{name}.ipynb",
            executed,
            parameters | {"output": "figures"},
            kernel_name="python3",
            progress_bar=sys.stderr.isatty(),
        )
    except papermill.PapermillExecutionError as error:
        sys.exit(f"{error.ename}: {error.evalue}\nSee cell [{error.exec_count}] of {executed}.")
    for remark in remarks(name):
        print(f"{name}: {remark}")


def remarks(name: str) -> list[str]:
    """What the notebook has to tell its reader: a changed setting, advice, and statements that fail."""
    facts = Path("figures/facts") / f"{name}.json"
    return json.loads(facts.read_bytes())["remarks"] if facts.exists() else []


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    enter_environment()
    run(sys.argv[1])
