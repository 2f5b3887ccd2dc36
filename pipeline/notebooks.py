"""Re-execute notebooks in place with their defaults, keeping nothing of this machine or this moment.

`python pipeline/notebooks.py [NOTEBOOK ...]`, from the root of the repository. Without arguments it
takes all but the benchmark, which needs the peers installed. It also records the setting that each text
describes; see notebooks/support/shared/described.py.
"""

import sys
from pathlib import Path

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


def record_setting(name: str, notebook: nbformat.NotebookNode) -> None:
    """From now on, the first cell and the section of params.yaml count as what the text describes."""
    from support.shared.described import METADATA_KEY, record_of

    section = read_parameters(name) if name in read_sections() else {}
    record = record_of(notebook, section)
    if not record["defaults"]:
        return
    if record != notebook.metadata.get(METADATA_KEY):
        print(f"The text now counts as written for {record['defaults']}, and for {record['full_size']}.")
    notebook.metadata[METADATA_KEY] = record


def refresh(path: Path) -> None:
    """Execute a notebook in its folder. If a cell fails, the file stays as it was."""
    before = path.read_bytes()
    notebook = nbformat.read(path, as_version=4)
    record_setting(path.stem, notebook)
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


if __name__ == "__main__":
    enter_environment()
    everything = sorted(path for path in ROOT.glob("notebooks/*.ipynb") if path.stem != "benchmark")
    for path in [Path(argument) for argument in sys.argv[1:]] or everything:
        print(f"Executing {path.name}", flush=True)
        refresh(path)
