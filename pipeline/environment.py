"""Makes a stage run in the project's environment, and on the library of its own copy of the repository."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def enter_environment() -> None:
    """Call it in the root of the repository, before importing any package."""
    if not (find_spec("papermill") and find_spec("chanceopt")):
        restart_in_venv()
    # A queued experiment runs in a copy of its commit, but the editable install points at the workspace.
    folders = [str(Path(folder).resolve()) for folder in ("lib", "notebooks")]
    sys.path[:0] = folders
    if inherited := os.environ.get("PYTHONPATH"):
        folders.append(inherited)
    os.environ["PYTHONPATH"] = os.pathsep.join(folders)  # for the notebook's kernel and its workers


def restart_in_venv() -> None:
    """DVC may have been called as `.venv/bin/dvc`, without activating the environment."""
    workspace = Path(os.environ.get("DVC_ROOT", "."))  # an experiment's copy has no .venv of its own
    venv = (workspace / ".venv").absolute()
    python = venv / "bin" / "python"
    if not python.exists() or Path(sys.prefix).resolve() == venv.resolve():
        sys.exit("This Python lacks papermill or chanceopt. Activate the environment, or run `make paper`.")
    os.execv(python, [str(python), *sys.argv])
