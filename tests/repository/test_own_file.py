"""own_problem.ipynb solves the reader's file, shows the result, and leaves the file as it was."""

import os
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from cells import run_cells, sources

from chanceopt import Chance, Problem, frontier
from support.own_problem.parameters import Parameters

ROOT = Path(__file__).parents[2]
NOTEBOOK = ROOT / "notebooks/own_problem.ipynb"
RETURNS = np.random.default_rng(0).normal(0.5, 3, (400, 2)).round(3)
WRITERS = {
    "header.csv": lambda path: pd.DataFrame(RETURNS, columns=["gold", "wheat"]).to_csv(path, index=False),
    "no_header.csv": lambda path: np.savetxt(path, RETURNS, "%.3f", ","),
    "one_column.csv": lambda path: np.savetxt(path, RETURNS[:, 0], "%.3f"),
    "matrix.npy": lambda path: np.save(path, RETURNS),
    "vector.npy": lambda path: np.save(path, RETURNS[:, 0]),
}


FOR_A_FILE = ["def portfolio", "if params.file", "units.in_percent", "own = solve"]


def run(path, unit=None):
    return run_cells("own_problem", FOR_A_FILE, file=str(path), unit=unit)


@pytest.mark.parametrize("name", WRITERS)
def test_any_kind_of_file_is_solved_and_left_alone(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    before = path.read_bytes()
    own = run(path)["own"]
    returns = RETURNS[:, : 1 if name in ("one_column.csv", "vector.npy") else 2]
    assert own.success
    assert own.objective == pytest.approx(-returns.mean(axis=0) @ own.x)
    assert 0.03 < own.failure_rates[0] <= 0.05
    assert own.risks[0].expected_rate == pytest.approx(0.05, abs=0.01)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


DAYS = pd.DataFrame(RETURNS, pd.bdate_range("2020-01-02", periods=len(RETURNS)), ["gold", "wheat"])
FIRST_PRICES = pd.DataFrame(1.0, [pd.Timestamp("2020-01-01")], DAYS.columns)
PRICES = 50 * pd.concat([FIRST_PRICES, 1 + DAYS / 100]).cumprod()
SIGNED = DAYS.map("{:.3f}%".format)


def as_workbook(number_format):
    def write(path):
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            (DAYS / 100).to_excel(writer, sheet_name="returns")
            for row in writer.sheets["returns"].iter_rows(min_row=2, min_col=2):
                for cell in row:
                    cell.number_format = number_format

    return write


SPELLINGS = {
    "per cent": DAYS.to_csv,
    "signs": SIGNED.to_csv,
    "signs and commas": lambda path: SIGNED.replace(r"\.", ",", regex=True).to_csv(path, sep=";"),
    "signs in one column": DAYS.assign(wheat=SIGNED.wheat).to_csv,
    "cells in per cent": as_workbook("0.00%"),
    "cells in a format of their own": as_workbook("0.000%"),
    "fractions": (DAYS / 100).to_csv,
    "fractions in a workbook": as_workbook("0.000"),
    "prices": PRICES.to_csv,
    "prices, newest first": PRICES[::-1].to_csv,
    "one plus the return": (1 + DAYS / 100).to_csv,
    "basis points": (100 * DAYS).to_csv,
    "a price among returns": DAYS.assign(wheat=PRICES.wheat).to_csv,
}
UNITS = [None, "percent", "fraction", "price"]
RIGHT_UNITS = {
    "per cent": [None, "percent"],
    "signs": [None, "percent", "fraction"],
    "signs and commas": [None, "percent", "fraction"],
    "signs in one column": [None, "percent"],
    "cells in per cent": [None, "percent", "fraction"],
    "cells in a format of their own": [None, "percent", "fraction"],
    "fractions": ["fraction"],
    "fractions in a workbook": ["fraction"],
    "prices": ["price"],
    "prices, newest first": ["price"],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("unit", UNITS)
def test_every_spelling_gives_the_same_answer_or_is_refused(tmp_path, spelling, unit):
    path = tmp_path / ("returns.xlsx" if "cells" in spelling or "workbook" in spelling else "returns.csv")
    SPELLINGS[spelling](path)
    if unit in RIGHT_UNITS.get(spelling, []):
        variables = run(path, unit)
        np.testing.assert_allclose(variables["mine"], RETURNS, atol=1e-9)
        true_rate = np.mean(-RETURNS @ variables["own"].x > 2 + 1e-9)
        assert 0.03 < true_rate <= 0.05  # the design is calibrated for new days
        assert variables["own"].failure_rates[0] == true_rate
    elif "fractions" in spelling and unit == "percent":  # the reader's word counts: cash moves this little
        np.testing.assert_allclose(run(path, unit)["mine"], RETURNS / 100)
    else:
        with pytest.raises(ValueError, match="^unit: .*[Ss]et unit = ") as refusal:
            run(path, unit)
        assert all(f'"{right}"' in str(refusal.value) for right in RIGHT_UNITS.get(spelling, [])[1:2])


def test_a_workbook_with_some_cells_in_per_cent_format_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "returns.xlsx", engine="openpyxl") as writer:
        DAYS.assign(gold=DAYS.gold / 100).to_excel(writer, sheet_name="returns")
        for cell in writer.sheets["returns"]["B"]:
            cell.number_format = "0%"
    with pytest.raises(ValueError, match="Save it as CSV"):
        run(tmp_path / "returns.xlsx")


def test_what_was_read_is_shown(tmp_path, capsys):
    (DAYS / 100).to_csv(tmp_path / "returns.csv")
    variables = run(tmp_path / "returns.csv", "fraction")
    assert "400 days, read as returns as fractions, so 0.006 is 0.6%." in capsys.readouterr().out
    last_line = next(source for source in sources("own_problem") if "in_percent" in source).splitlines()[-1]
    shown = eval(last_line, variables)
    assert shown.loc["wheat", "first day"] == SIGNED.wheat.iloc[0]


def test_papermill_shows_the_result_for_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "notebooks"), prepend=os.pathsep)
    path = tmp_path / "header.csv"
    WRITERS[path.name](path)
    before = path.read_bytes()
    notebook = nbformat.read(NOTEBOOK, 4)
    needed = ["file = None", "Parameters.read", *FOR_A_FILE]  # nbval runs the rest, which reads no file
    notebook.cells = [cell for cell in notebook.cells if any(text in cell.source for text in needed)]
    executed = papermill.execute_notebook(
        notebook, None, {"file": path.name}, cwd=tmp_path, progress_bar=False
    )
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs]
    assert any(text.startswith("Converged") and "wheat" in text for text in texts)
    assert path.read_bytes() == before


def frontier_of(g, epsilons):
    problem = Problem(lambda x: -x.sum(), [Chance(g, 0.05)], RETURNS, bounds=(0, 1))
    return frontier(problem, np.zeros(2), epsilons, progress=False)


def run_frontier_cells(curve):
    """All that follow the call of `frontier`, up to the section on files."""
    returns = pd.DataFrame(RETURNS, pd.date_range("2011-06-01", periods=len(RETURNS)), ["gold", "wheat"])
    data = {"returns": returns, "past": returns.loc["2011"], "future": returns.loc["2012"]}
    cells = ["def by_year", "gains = ", "stopped = ", "def picture", "slider = ", "cautious, "]
    return run_cells("own_problem", cells, curve=curve, **data)


@pytest.mark.parametrize(("share", "has_finished_one"), [(0.1, False), (0.9, True)])
def test_an_interrupted_frontier_is_drawn_so_far_and_not_judged(capsys, share, has_finished_one):
    calls = []
    stop = None

    def g(x, xi):
        calls.append(x)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return -xi @ x - 2

    frontier_of(g, [0.05, 0.1, 0.2])
    stop = len(calls) + int(share * len(calls))
    curve = frontier_of(g, [0.05, 0.1, 0.2])
    assert any(point.success for point in curve) == has_finished_one
    notebook = run_frontier_cells(curve)
    assert len(notebook["axes"].lines[-1].get_xdata()) == len(notebook["slider"].options) == len(curve)
    shown = capsys.readouterr().out
    assert "The frontier was interrupted" in shown
    assert "does not hold" not in shown


def test_the_slider_draws_the_design_that_is_chosen(monkeypatch):
    monkeypatch.setattr("ipywidgets.Output.__init__", None)  # such a widget can hang papermill
    notebook = run_frontier_cells(frontier_of(lambda x, xi: -xi @ x - 2, [0.05, 0.1]))
    choice, image = notebook["slider"], notebook["image"]
    at_five_percent = bytes(image.value)
    assert at_five_percent.startswith(b"\x89PNG")
    choice.label = "10%"
    assert bytes(image.value) != at_five_percent
    choice.label = "5%"
    assert bytes(image.value) == at_five_percent


@pytest.mark.parametrize(
    ("folder", "file", "found"),
    [
        (".", "params.yaml", "params.yaml"),
        ("notebooks", "params.yaml", "params.yaml"),
        ("notebooks", "index.ipynb", "notebooks/index.ipynb"),
        (".", "index.ipynb", "notebooks/index.ipynb"),
        ("docs", "paper.md", "docs/paper.md"),
    ],
)
def test_a_relative_path_starts_in_the_working_folder_the_root_or_the_notebooks(
    monkeypatch, folder, file, found
):
    monkeypatch.chdir(ROOT / folder)
    assert Parameters.read("own_problem", {"file": file}).file.samefile(ROOT / found)


@pytest.mark.parametrize("file", ["none.csv", "notebooks", ""])
def test_a_missing_file_is_refused_by_name(file):
    with pytest.raises(ValueError, match=f"file: expected a file that can be found from .*, got '{file}'"):
        Parameters.read("own_problem", {"file": file})
