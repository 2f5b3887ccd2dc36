"""Summaries, plots, and saved results."""

import os
from dataclasses import asdict, replace

import numpy as np
import pytest

from chanceopt import Chance, Problem, Result, solve

NAMES = ["<script>alert(1)</script>", r"$\frac{$", "Žižkov \x1b[2J"]


@pytest.fixture(scope="module")
def problem():
    xi = np.random.default_rng(0).normal(size=(2000, 3))
    chance = Chance(lambda x, xi: xi - x, 0.1, name=NAMES[1] + NAMES[0], members=NAMES)
    return Problem(lambda x: x @ [1, 9, 3], [chance], xi, variables=NAMES)


@pytest.fixture(scope="module")
def result(problem):
    return solve(problem, np.zeros(3), confidence=0.9, progress=False)


def test_the_members_that_fail_most_come_first(problem, result):
    rates = (problem.scenarios > result.x).mean(axis=0)
    assert result.risks[0].worst_members == [(NAMES[j], rates[j]) for j in (1, 2, 0)]


def test_names_stay_text_in_summaries(result):
    text, page = repr(result), result._repr_html_()
    assert f"{result.objective:.7g}" in text
    assert NAMES[0] in text
    assert "\x1b" not in text
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_names_stay_text_in_plots(result):
    figure = result.plot()
    figure.canvas.draw()  # as a formula, NAMES[1] would raise
    assert figure.axes[3].get_yticklabels()[0].get_text() == NAMES[1]
    failing = sum(bar.get_height() for bar in figure.axes[2].containers[1])
    assert failing == pytest.approx(100 * result.failure_rates[0])


def test_a_saved_result_loads_whole(result, tmp_path):
    odd = replace(result, objective=-np.inf, x=np.array([np.nan, 0.1 + 0.2, 5e-324]), certificate=None)
    for saved in (result, odd):
        saved.save(tmp_path / "result.json")
        loaded = Result.load(tmp_path / "result.json")
        np.testing.assert_equal(asdict(loaded), asdict(saved))
        assert (loaded.success, repr(loaded)) == (saved.success, repr(saved))
    assert os.listdir(tmp_path) == ["result.json"]


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        result.save(tmp_path / "result.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.json", "old")]
