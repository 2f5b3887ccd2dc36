import sys
import warnings

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def undo_what_a_notebook_sets(monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)
    with plt.rc_context():
        yield
    plt.close("all")
