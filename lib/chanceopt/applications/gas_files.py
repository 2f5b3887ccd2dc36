"""A user's gas network and its demands, from files."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chanceopt.applications.gas import Network
from chanceopt.reading.formats import kind_of
from chanceopt.reading.options import Options
from chanceopt.reading.scenarios import read

__all__ = ["read_demands", "read_network"]

_PIPE_OPTIONS = ("decimal", "delimiter", "encoding", "sheet", "skip_rows", "drop_incomplete")


def read_network(path: str | os.PathLike[str], root: str | int, **options: Any) -> Network:
    """Read a tree from a table with a row for each pipe and the columns from, to and phi.

    Parameters
    ----------
    path : str or path-like
        CSV, TSV, xlsx or Parquet. The columns may come in any order and letter case, among others.
        A table of three columns needs no header.
    root : str or int
        The entry node.
    **options
        `decimal`, `delimiter`, `encoding`, `sheet`, `skip_rows` and `drop_incomplete`,
        as for `read_scenarios`.
    """
    if unknown := [name for name in options if name not in _PIPE_OPTIONS]:
        raise TypeError(f"{unknown[0]}: expected one of the options {', '.join(_PIPE_OPTIONS)}")
    path = Path(path).expanduser()
    kind = kind_of(path)
    if kind == "npy":
        raise ValueError(f"{path}: expected a table with names, got npy, which holds numbers alone")

    from chanceopt.reading.pipes import read_pipes  # only now are pandas and pyarrow known to be there

    source, pipes = read_pipes(path, kind, Options(**options))
    nodes = _by_key(dict.fromkeys(node for pipe in pipes for node in pipe[:2]))
    try:
        return Network(pipes, _match(root, nodes))
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def read_demands(path: str | os.PathLike[str], network: Network, **options: Any) -> Any:
    """Read a table with a row for each scenario and a column for each node that draws or feeds gas.

    Parameters
    ----------
    path : str or path-like
        CSV, TSV, xlsx or Parquet, with a header of node names in any letter case.
    network : Network
    **options
        As for `read_scenarios`.

    Returns
    -------
    pandas.DataFrame
        Its columns are spelt as in ``network.nodes``.
    """
    options.setdefault("header", True)
    nodes, known = _by_key(network.nodes), set(network.nodes)

    def is_node(name: Any) -> bool:
        return name is not None and _match(str(name), nodes) in known

    demands = read(path, Options(**options, is_variable=is_node))
    if not hasattr(demands, "columns"):
        raise ValueError(f"{path}: expected a table with node names, got npy, which holds numbers alone")
    if is_node(first := demands.index.names[0]) and not options.get("index") and "columns" not in options:
        raise ValueError(
            f"{path}: the first column, {first!r}, is named like a node but looks like row "
            "labels; pass index=True or index=False"
        )
    matched = [_match(str(name), nodes) for name in demands.columns]
    if unknown := [repr(name) for name in matched if name not in known]:
        raise ValueError(
            f"{path}: expected nodes of the network, got unknown nodes: {', '.join(unknown)}; "
            "pass columns=[...] without them"
        )
    if repeated := sorted(repr(name) for name, count in Counter(matched).items() if count > 1):
        raise ValueError(
            f"{path}: expected one column for each node, got several for {', '.join(repeated)}; "
            "pass columns=[...] with one of each"
        )
    return demands.set_axis(matched, axis="columns")


def _by_key(nodes: Iterable[str]) -> dict[str | float, list[str]]:
    """The nodes, grouped with those that differ only in case or numeric spelling."""
    groups: dict[str | float, list[str]] = {}
    for node in nodes:
        groups.setdefault(_key(node), []).append(node)
    return groups


def _match(name: Any, nodes: dict[str | float, list[str]]) -> str:
    """The node that a name means: itself, or else the only one that differs in case or numeric spelling.

    Spreadsheets and command lines turn 007 into 7 and 1.10 into 1.1, so a name that arrives as a
    number could be any of its spellings.
    """
    alike = nodes.get(_key(str(name)), [])
    if isinstance(name, int | float) and len(alike) > 1:
        raise ValueError(
            f"the number {name} may be any of the nodes {alike}; give it as text (papermill: -r)"
        )
    return alike[0] if len(alike) == 1 else str(name)


def _key(name: str) -> str | float:
    text = " ".join(unicodedata.normalize("NFC", name).casefold().split())
    return float(text) if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?(e[-+]?\d\d?)?", text) else text
