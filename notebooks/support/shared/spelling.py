"""Refuses a misspelt parameter, which Python would take for a new variable, and papermill only warn of."""

import ast
from collections.abc import Collection, Sequence
from difflib import get_close_matches

PAPERMILL_HEADING = "# Parameters\n"  # the first line of the cell that papermill adds


class BadParameter(ValueError):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, which would point at our code and not at the fault."""
        return [str(self)]


def check_spelling(notebook: str, history: Sequence[str], known: Collection[str]) -> None:
    """`history` is IPython's `In`, the source of every cell that has been run."""
    for name in sorted(set_by_reader(history, known) - set(known)):
        expected = get_close_matches(name, known, n=1) or known
        raise BadParameter(
            f"{name}: no such parameter; expected {' or '.join(expected)}. A variable of your own belongs in "
            "another cell. To add a parameter, save the notebook, run "
            f"`make notebooks ONLY={notebook}`, and reload the notebook from disk."
        )


def set_by_reader(history: Sequence[str], known: Collection[str]) -> set[str]:
    """The names in the latest run of the parameters cell, and in what papermill added after it."""
    names: set[str] = set()
    for source in reversed(history):
        assigned = assigned_and_unused(source)
        if source.startswith(PAPERMILL_HEADING):
            names |= assigned
        elif 2 * len(assigned & set(known)) > len(known):  # no other cell assigns most of the parameters
            return names | assigned
    return names


def assigned_and_unused(source: str) -> set[str]:
    """A name that its own cell reads, as n in `steps = [n, 2 * n]`, has an effect and is no misspelling."""
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return set()
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    read = {node.id for node in names if isinstance(node.ctx, ast.Load)}
    return assigned - read
