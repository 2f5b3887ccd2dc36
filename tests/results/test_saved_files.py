"""Every version of the format opens whole, and a damaged file is refused with the name of its field."""

import json
from dataclasses import asdict
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from chanceopt import SGD, Result, solve

TESTS = Path(__file__).parents[1]
VERSION_1 = sorted(TESTS.glob("result_version_1*.json"))
VERSION_2 = TESTS / "result_version_2.json"
VERSION_3 = TESTS / "result_version_3.json"
MISSING = object()


def saved_again(path, folder):
    Result.load(path).save(folder / "again.json")
    return json.loads((folder / "again.json").read_text())


def contains(new, old):
    if isinstance(old, dict):
        return all(contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == old


@pytest.mark.parametrize("path", VERSION_1, ids=lambda path: path.stem)
def test_version_1_opens_whole_and_is_saved_as_version_3(path, tmp_path):
    old = json.loads(path.read_text())
    assert old["version"] == 1
    assert contains(saved_again(path, tmp_path), old | {"version": 3})
    loaded = Result.load(tmp_path / "again.json")
    assert np.isnan([loaded.standard_error, loaded.risks[0].sensitivity]).all()
    assert loaded.multipliers == ()
    assert loaded.table().value.to_dict() == {"stock": old["x"][0]}
    assert loaded.table().drop(columns="value").isna().all(axis=None)
    assert "nan" not in repr(loaded)


def test_version_1_keeps_a_certificates_doubts(tmp_path):
    record = json.loads(VERSION_1[0].read_text())
    record["certificate"]["doubts"] = ["The failures come in clusters."]
    (tmp_path / "old.json").write_text(json.dumps(record))
    assert Result.load(tmp_path / "old.json").certificate.doubts == ("The failures come in clusters.",)


@pytest.mark.parametrize("path", [VERSION_2, VERSION_3], ids=lambda path: path.stem)
def test_the_examples_pin_the_later_versions(path, tmp_path):
    example = json.loads(path.read_text())
    again = saved_again(path, tmp_path)
    assert contains(again, example | {"version": 3})
    assert again.keys() == example.keys() | {"blocks"}
    assert again["risks"] == [{"expected_rate": "nan"} | risk for risk in example["risks"]]
    assert Result.load(path).table().loc["imports"].tolist() == [2, -np.inf, 2, -0.5]


@pytest.mark.parametrize(
    "options", [{}, {"method": SGD()}, {"time_limit": 1e-9}, {"callback": lambda step: True}]
)
def test_whatever_a_solve_returns_comes_back(capacity, tmp_path, options):
    rows = [] if "method" in options else [LinearConstraint(np.eye(2), ub=[2, 9])]
    result = solve(capacity(others=rows), [1, 1], progress=False, **options)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    np.testing.assert_equal(asdict(loaded), asdict(result))
    assert loaded.table().equals(result.table())
    assert repr(loaded) == repr(result)


def damaged(source, keys, value, folder):
    record = json.loads(source.read_text())
    parent = reduce(getitem, keys[:-1], record)
    if value is MISSING:
        del parent[keys[-1]]
    else:
        parent[keys[-1]] = value
    (folder / "result.json").write_text(json.dumps(record))
    return folder / "result.json"


IN_BOTH = [
    (["x"], [1.0, 2.0, 3.0]),
    (["x"], []),
    (["x"], "75"),
    (["x", 0], "7.5"),
    (["x", 0], [7.5]),
    (["x", 0], True),
    (["x", 0], 10**400),
    (["objective"], None),
    (["objective"], MISSING),
    (["status"], "done"),
    (["status"], ["converged"]),
    (["message"], 3),
    (["size"], 200.5),
    (["size"], 0),
    (["epochs"], -1),
    (["variables"], "stock"),
    (["variables", 0], 1),
    (["risks"], MISSING),
    (["risks"], {}),
    (["risks", 0], 1),
    (["risks", 0, "epsilon"], 5),
    (["risks", 0, "failure_rate"], -0.1),
    (["risks", 0, "failure_rate"], "inf"),
    (["risks", 0, "member_failure_rates"], [0.1] * 3),
    (["risks", 0, "member_failure_rates", 0], 1.5),
    (["history", "objective"], [1.0]),
    (["history", "epochs"], MISSING),
    (["timings", "total"], MISSING),
    (["timings", "total"], "0.25"),
    (["certificate"], MISSING),
    (["certificate"], {}),
    (["certificate"], False),
    (["certificate", "upper_bounds"], []),
    (["certificate", "confidence"], 95),
    (["certificate", "size"], -100),
    (["certificate", "doubts"], "none"),
]
IN_VERSION_2 = [
    (["standard_error"], MISSING),
    (["standard_error"], -1),
    (["risks", 0, "sensitivity"], MISSING),
    (["risks", 0, "sensitivity"], 3),
    (["multipliers"], MISSING),
    (["multipliers"], [0.5, 1]),
    (["multipliers"], []),
    (["multipliers", 1], [-2.0]),
    (["limits"], MISSING),
    (["limits", "upper"], [1.0]),
    (["limits", "upper", 0], -1),
    (["limits", "chances"], [2]),
    (["limits", "chances"], []),
]


@pytest.mark.parametrize(
    ("source", "keys", "value"),
    [(VERSION_1[0], *case) for case in IN_BOTH]
    + [(VERSION_2, *case) for case in IN_BOTH + IN_VERSION_2]
    + [(VERSION_3, ["history", "phase"], phases) for phases in (["smooth"], ["smooth", None], "smooth")],
)
def test_a_damaged_field_is_named(source, keys, value, tmp_path):
    with pytest.raises(ValueError, match=rf"result.json: .* damaged one \(.*{keys[0]}"):
        Result.load(damaged(source, keys, value, tmp_path))


@pytest.mark.parametrize("version", [0, 4, "2", True, None])
def test_another_version_is_refused(version, tmp_path):
    with pytest.raises(ValueError, match="expected format version 1 to 3"):
        Result.load(damaged(VERSION_2, ["version"], version, tmp_path))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (VERSION_2.read_bytes()[:-20], "not JSON"),
        (b"", "not JSON"),
        (b"\xff\x00\xfe", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b"[1]", "other JSON"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_result_is_named(content, words, tmp_path):
    (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"result.json: .*{words}"):
        Result.load(tmp_path / "result.json")
