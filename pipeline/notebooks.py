"""`make notebooks`: execute notebooks in place, keeping nothing of this machine or this moment.

Run it from the root of the repository. A new parameter joins the record of what the text was written for
(see notebooks/support/shared/described.py). An edited value does not, unless you say so with --record.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

from environment import enter_environment
from run_notebook import read_parameters, read_sections

ROOT = Path(__file__).resolve().parents[1]
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


def strip(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Remove timestamps, widget state and the paths in outputs."""
    from support.shared.described import METADATA_KEY

    # With the kernel described as JupyterLab does it, merely opening a notebook leaves the file as it is.
    kept = {key: value for key, value in notebook.metadata.items() if key in (METADATA_KEY, "language_info")}
    notebook.metadata = {"kernelspec": KERNEL, **kept}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        cell.metadata.pop("papermill", None)
        for output in cell.get("outputs", []):
            # Without its state a widget would show as an error. Its plain text stays, for nbval.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            for holder, key in ((output, "text"), (output.get("data", {}), "text/plain")):
                if key in holder:
                    holder[key] = holder[key].replace(sys.prefix, ".venv").replace(str(ROOT), ".")
    return notebook


def update_record(notebook: nbformat.NotebookNode, section: dict[str, Any], anew: bool) -> None:
    """`section` is the notebook's part of params.yaml."""
    from support.shared.described import METADATA_KEY, Described, current, extended

    now = current(notebook, section)
    if not now.defaults:
        return
    if anew or METADATA_KEY not in notebook.metadata:
        record = now
    else:
        record = extended(Described(**notebook.metadata[METADATA_KEY]), now)
    if record != now:
        print(
            "Its first cell or params.yaml has been edited, and the text still counts as written for the "
            "earlier values. If you have rewritten it for these, add --record (with make: RECORD=yes)."
        )
    notebook.metadata[METADATA_KEY] = record._asdict()


def refresh(path: Path, record_anew: bool) -> None:
    """Execute a notebook in its folder. If a cell fails, the file stays as it was."""
    before = path.read_bytes()
    notebook = nbformat.read(path, as_version=4)
    section = read_parameters(path.stem) if path.stem in read_sections() else {}
    update_record(notebook, section, record_anew)
    try:
        write(notebook, path)  # the run reads its record from the file
        client = NotebookClient(notebook, kernel_name="python3", coalesce_streams=True)
        client.execute(cwd=str(path.parent))
    except BaseException:
        path.write_bytes(before)
        raise
    write(strip(notebook), path)


def write(notebook: nbformat.NotebookNode, path: Path) -> None:
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")


def main() -> None:
    everything = sorted(path for path in ROOT.glob("notebooks/*.ipynb") if path.stem != "benchmark")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default all but the benchmark")
    parser.add_argument("--record", action="store_true", help="the text is written for today's values")
    options = parser.parse_args()
    for path in options.paths or everything:
        if not path.is_file():
            parser.error(f"expected a notebook, got {path}")
        print(f"Executing {path.name}", flush=True)
        refresh(path, options.record)


if __name__ == "__main__":
    enter_environment()
    main()
