"""A user's network: its two files, and the notebook run on them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from papermill.cli import papermill

from chanceopt.applications.gas import Network
from chanceopt.applications.gas_files import read_demands, read_network

PIPES = "from,to,phi\n007,1.10,0.5\nEast,007,0\nEast,3,2\n"
TREE = (("007", "1.10", "East", "3"), [0, 0, 0, 2], [0, 0.5, 0, 2])


@pytest.fixture
def file(tmp_path):
    def file(text, name="pipes.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


def described(network):
    return network.nodes, network.parent.tolist(), network.phi.tolist()


@pytest.mark.parametrize(
    "text",
    [
        PIPES,
        PIPES.partition("\n")[2],
        PIPES.replace("phi\n", "phi\n,,-\n"),
        PIPES.replace("phi\n", "phi\n-,-,[bar2 h2/m6]\n"),
        "\ufeffMy network\n\n PHI ;Note;From;TO\n0,5;old;007;1.10\n0;;East;007\n2;;East;3\n",
    ],
)
@pytest.mark.parametrize("root", ["007", 7])
def test_forms_of_one_network(file, text, root):
    assert described(read_network(file(text), root)) == TREE


@pytest.mark.parametrize(("suffix", "write"), [("xlsx", "to_excel"), ("parquet", "to_parquet")])
def test_typed_files_with_numbers_for_names(tmp_path, suffix, write):
    pipes, demands = tmp_path / f"pipes.{suffix}", tmp_path / f"demands.{suffix}"
    getattr(pd.DataFrame({"From": [1, 2], "To": [2.0, 3.0], "Phi": [1.234, 0]}), write)(pipes, index=False)
    getattr(pd.DataFrame({3: [5, 1], 2: [7, 8]}), write)(demands, index=False)
    network = read_network(pipes, 1)
    assert described(network) == (("1", "2", "3"), [0, 0, 1], [0, 1.234, 0])
    assert read_demands(demands, network).to_dict("list") == {"3": [5, 1], "2": [7, 8]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PIPES + "3,1.10,1\n", "loop: '007' - 'East' - '3' - '1.10' - '007'"),
        (PIPES + "x,y,1\n", "detached: 'x', 'y'"),
        (PIPES + "3,x,-1\n", "row 5, column 3 .* from '3' to 'x' has a negative coefficient"),
        (PIPES + "3,,1\n", "row 5, column 2 .* expected a node"),
        (PIPES + "3,x\n", "row 5, column 3 .* missing"),
        (PIPES + "3,x,1,5\n", "row 5, column 4: expected 3 cells"),
        (PIPES.replace("phi", "length"), "row 1, .* expected the columns from, to and phi"),
        (PIPES.replace("007", "8"), "root: expected one of the nodes .* got '7'"),
        (PIPES + "3,7,1\n", r"may be any of the nodes \['007', '7'\]"),
        ("from,to,phi\n", "at least one pipe"),
    ],
)
def test_bad_networks_are_named(file, text, message):
    with pytest.raises(ValueError, match=f"pipes.csv.*{message}"):
        read_network(file(text), 7)


def test_demands_match_nodes_in_any_case_or_numeric_spelling(file):
    demands = read_demands(file("Day,EAST,1.1,3\n1,4,5,6\n", "demands.csv"), read_network(file(PIPES), 7))
    assert demands.to_dict("list") == {"East": [4], "1.10": [5], "3": [6]}


def test_a_node_may_be_named_like_a_calendar_or_an_id(file):
    network = Network([("entry", "station", 1), ("entry", "hour", 1)], "entry")
    text = "date,period,station,hour\n2024-01-01,1,5,1\n2024-01-01,2,5,2\n"
    assert read_demands(file(text), network).to_dict("list") == {"station": [5, 5], "hour": [1, 2]}


def test_rows_that_are_no_pipes_can_be_dropped(file):
    path = file(PIPES + "Total,,2.5\nSource: a survey\n")
    with pytest.raises(ValueError, match="row 5, column 2 .*drop_incomplete=True"):
        read_network(path, 7)
    with pytest.warns(UserWarning, match="dropped 2 rows of 5"):
        assert described(read_network(path, 7, drop_incomplete=True)) == TREE


def test_pipes_among_comments(file):
    assert described(read_network(file("# a tree\n# " + PIPES + "# 3,x,1\n"), 7)) == TREE


def test_nodes_that_differ_only_in_case_stay_apart(file):
    demands = read_demands(file("A,a\n1,2\n"), Network([("a", "A", 1)], "a"))
    assert demands.to_dict("list") == {"A": [1], "a": [2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("East,West\n1,2\n", "unknown nodes: 'West'"),
        ("West,East\n1.5,2\n", "unknown nodes: 'West'"),
        ("East,EAST\n1,2\n", "several for 'East'"),
        ("EAST,3\nmuch,2\n", "named like a node"),
    ],
)
def test_bad_demands_are_named(file, text, message):
    with pytest.raises(ValueError, match=f"demands.csv.*{message}"):
        read_demands(file(text, "demands.csv"), read_network(file(PIPES), 7))


def test_the_notebook_solves_a_users_network(file, tmp_path, monkeypatch):
    pipes = file("FROM;To;Phi\n007;=A1;0\n=A1;12;4,0\n")
    flows = np.random.default_rng(0).permutation(200) + 1
    demands = file("Day;12\n" + "".join(f"{day};{flow}\n" for day, flow in enumerate(flows)), "demands.csv")
    given = {"pipes": str(pipes), "demands": str(demands), "root": "007", "output": str(tmp_path / "out")}
    options = [word for name, value in given.items() for word in ("-p", name, value)]
    monkeypatch.chdir(Path(__file__).parents[2])
    papermill(["notebooks/gas_network.ipynb", str(tmp_path / "out.ipynb"), *options], standalone_mode=False)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "latex",
        "own_bounds.csv",
        "own_bounds.md",
        "own_network.png",
    ]
    bounds = pd.read_csv(tmp_path / "out" / "own_bounds.csv", dtype={"node": str})
    assert bounds.node.tolist() == ["007", "'=A1", "12"]
    needed = np.sqrt(1 + 4 * 170**2)  # 30 of the 200 days may fail, so a flow of 170 must pass
    # Auto stops well within the sampling error, and one more day's flow would need 0.6% more.
    np.testing.assert_allclose(bounds["upper bound"], [needed, needed, 1], rtol=1e-4)
    assert (bounds["upper bound"] >= [needed, needed, 1]).all()
    assert (bounds["upper bound"][:2] >= needed).all()
