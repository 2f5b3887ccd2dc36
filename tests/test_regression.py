"""`make quality` puts what got worse on top, and its record covers the catalogue."""

import pandas as pd

from benchmarks import regression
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
    assert list(regression.compared(now, record).verdict.items()) == [
        ("lost", "worse status"),
        ("dear", "worse objective"),
        ("unscored", "worse objective"),
        ("slow", "more passes"),
        ("added", "new"),
        ("quick", "better"),
        ("same", ""),
    ]


def test_the_record_has_every_run_of_the_catalogue():
    counts = pd.read_csv(regression.RECORD).problem.value_counts().to_dict()
    assert counts == {name: entry.seeds for name, entry in CATALOGUE.items()}
