import sys
import warnings

import matplotlib
import pytest


@pytest.fixture(autouse=True)
def undo_what_a_notebook_sets(monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)
    with matplotlib.rc_context():
        yield
