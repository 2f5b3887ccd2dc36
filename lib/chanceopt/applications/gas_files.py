"""A user's gas network and its demands, from files."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chanceopt.applications.gas import Network
from chanceopt.reading.files import kind_of
from chanceopt.reading.options import Options
from chanceopt.reading.scenarios import read

__all__ = ["read_demands", "read_network"]

_PIPE_OPTIONS = ("decimal", "delimiter", "encoding", "sheet", "skip_rows", "drop_incomplete")
# A node name that a spreadsheet may have respelt as a number. A float tells apart integers of 15 digits.
_NUMBER = r"[-+]?\d{1,15}(\.\d*)?(e[-+]?\d\d?)?"

# Node names, grouped by their `_normalised` form.
_Spellings = dict[str | float, list[str]]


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
    unknown = [name for name in options if name not in _PIPE_OPTIONS]
    if unknown:
        raise TypeError(f"{unknown[0]}: expected one of the options {', '.join(_PIPE_OPTIONS)}")
    path = Path(path).expanduser()
    kind = kind_of(path)
    if kind == "npy":
        raise ValueError(f"{path}: expected a table with names, got npy, which holds numbers alone")

    from chanceopt.reading.pipes import read_pipes  # only now are pandas and pyarrow known to be there

    source, pipes = read_pipes(path, kind, Options(**options))
    nodes = dict.fromkeys(node for pipe in pipes for node in pipe[:2])
    spellings = _group_spellings(nodes)
    try:
        return Network(pipes, _match_node(root, spellings))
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
    spellings = _group_spellings(network.nodes)
    nodes = set(network.nodes)

    def is_node(name: Any) -> bool:
        return name is not None and _match_node(str(name), spellings) in nodes

    demands = read(path, Options(**options, is_variable=is_node))
    if not hasattr(demands, "columns"):
        raise ValueError(f"{path}: expected a table with node names, got npy, which holds numbers alone")
    index_name = demands.index.names[0]
    if is_node(index_name) and not options.get("index") and "columns" not in options:
        raise ValueError(
            f"{path}: the first column, {index_name!r}, is named like a node but looks like row "
            "labels; pass index=True or index=False"
        )
    columns = [_match_node(str(name), spellings) for name in demands.columns]
    _check_columns(columns, nodes, path)
    return demands.set_axis(columns, axis="columns")


def _check_columns(columns: list[str], nodes: set[str], path: str | os.PathLike[str]) -> None:
    """Every column must be a node, and no node may have two."""
    unknown = [repr(name) for name in columns if name not in nodes]
    if unknown:
        raise ValueError(
            f"{path}: expected nodes of the network, got unknown nodes: {', '.join(unknown)}; "
            "pass columns=[...] without them"
        )
    repeated = sorted(repr(name) for name, count in Counter(columns).items() if count > 1)
    if repeated:
        raise ValueError(
            f"{path}: expected one column for each node, got several for {', '.join(repeated)}; "
            "pass columns=[...] with one of each"
        )


def _group_spellings(nodes: Iterable[str]) -> _Spellings:
    """The nodes, grouped with those that differ only in case or numeric spelling."""
    spellings: _Spellings = {}
    for node in nodes:
        spellings.setdefault(_normalised(node), []).append(node)
    return spellings


def _match_node(name: Any, spellings: _Spellings) -> str:
    """The node that a name means: itself, or else the only one that differs in case or numeric spelling.

    Spreadsheets and command lines turn 007 into 7 and 1.10 into 1.1, so a name that arrives as a
    number could be any of its spellings.
    """
    candidates = spellings.get(_normalised(str(name)), [])
    if isinstance(name, int | float) and len(candidates) > 1:
        raise ValueError(
            f"the number {name} may be any of the nodes {candidates}; give it as text (papermill: -r)"
        )
    if len(candidates) == 1:
        return candidates[0]
    return str(name)


def _normalised(name: str) -> str | float:
    """The name without regard to Unicode form, case and spacing; or its value, if it is a number."""
    words = unicodedata.normalize("NFC", name).casefold().split()
    text = " ".join(words)
    if re.fullmatch(_NUMBER, text):
        return float(text)
    return text
