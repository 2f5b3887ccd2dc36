"""`make quality` puts what got worse on top, and its record covers the catalogue."""

import pandas as pd
import pytest

from benchmarks import quality
from benchmarks.catalogue import CATALOGUE


def runs(**changes):
    same = {"seed": 0, "status": "converged", "objective": -10.0, "gap": 0.0, "passes": 8.0}
    return pd.DataFrame({"problem": name, **same, **change} for name, change in changes.items())


def test_what_got_worse_comes_first():
    record = runs(same={}, quick={}, slow={}, dear={}, unscored={}, lost={})
    now = runs(
        same={"objective": -9.9999, "passes": 9},
        quick={"passes": 3},
        added={},
        slow={"passes": 12},
        dear={"objective": -9.9},
        unscored={"objective": float("nan")},
        lost={"status": "stalled", "objective": -11},
    )
    assert list(quality.compared(now, record).verdict.items()) == [
        ("lost", "worse status"),
        ("dear", "worse objective"),
        ("unscored", "worse objective"),
        ("slow", "more passes"),
        ("added", "new"),
        ("quick", "better"),
        ("same", ""),
    ]


def test_the_record_has_every_run_of_the_catalogue():
    counts = pd.read_csv(quality.RECORD).problem.value_counts().to_dict()
    assert counts == {name: entry.seeds for name, entry in CATALOGUE.items()}


def test_a_recorded_reference_is_not_run_again():
    name = "steering, 20 steps"
    afresh = quality.solved({}, name, 0)
    assert afresh["reference"] == pytest.approx(quality.recorded_references()[name, 0], rel=1e-4)
    given = quality.solved({(name, 0): afresh["objective"] / 2}, name, 0)
    assert given["gap"] == pytest.approx(1)
