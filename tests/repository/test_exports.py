"""What the notebooks hand to other programs: CSV, LaTeX, PDF and curves."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from chanceopt import SGD
from support.shared import latex
from support.shared.convergence import traced
from support.shared.essay import PaperEssay, as_numbers
from support.shared.parameters import PaperParameters

FIGURES = Path(__file__).parents[2] / "figures"
PROSE = ("claims", "table1_complexity")  # the tables of sentences and of formulas
NUMERIC_TABLES = sorted(path for path in FIGURES.glob("*.csv") if path.stem not in PROSE)
# A number with a mark, a separator, a unit or a second number, such as ~33000, 1,000, 5% or 100/1000.
DECORATED_NUMBER = re.compile(r"[~±]?[-+]?\d[\d.,e+-]*(%|/[\d./]+| ± [\d.]+)?|not reached|–")


@pytest.fixture
def essay(tmp_path):
    return PaperEssay(PaperParameters.read("fishing", {"output": tmp_path}), "Title")


def test_the_csv_has_the_numbers_and_the_other_forms_round_them(essay, tmp_path):
    data = pd.DataFrame({"method": ["a", "b"], "cost": [-1 / 3, np.nan]})
    essay.table("costs", data, "Two\nlines.", {"cost": ".2f"})
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "costs.csv"), data)
    assert "-0.33 " in (tmp_path / "costs.md").read_text(encoding="utf-8")
    assert (tmp_path / "latex/fishing/costs.tex").read_text(encoding="utf-8").splitlines() == [
        "% Two lines.",
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"method & cost \\",
        r"\midrule",
        r"a & $-$0.33 \\",
        r"b & -- \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("50% & $1_a #2", r"50\% \& \$1\_a \#2"),
        ("[a]*", "{[}a]{*}"),
        ("a\n\nb^^5c", r"a b\textasciicircum{}\textasciicircum{}5c"),
        ("λ < 1", r"$\lambda$ \textless{} 1"),
    ],
)
def test_text_stays_text_in_latex(text, expected):
    assert latex.escaped(text) == expected


def test_a_figure_gives_the_same_pdf_every_time(essay, tmp_path):
    for name in "first", "second":
        figure, axes = plt.subplots()
        axes.plot([1, 2])
        essay.exporter.figure(name, figure, "A line.")
        plt.close(figure)
    content = (tmp_path / "latex/fishing/first.pdf").read_bytes()
    assert content == (tmp_path / "latex/fishing/second.pdf").read_bytes()
    assert content.startswith(b"%PDF")
    assert b"CreationDate" not in content


def test_a_curve_has_the_exact_scores_of_iterates(capacity):
    problem = capacity()
    designs = np.linspace([1, 1], [5, 5], 100)

    def along_a_line(oracle, x):
        for design in designs:
            oracle.g(design, range(oracle.size))
            yield design

    result, curve = traced(problem, [1, 1], along_a_line, seed=0, points=6)
    assert len(curve) == 6
    assert curve.iloc[-1].tolist() == [result.epochs, result.objective, result.failure_rates[0]]
    for _, point in curve.iloc[:-1].iterrows():
        score = problem.evaluate(designs[round(point.epochs - curve.epochs[0])])
        assert (point.objective, point.failure_rate) == (score.objective, score.failure_rates[0])


def test_metrics_are_plain_json(capacity):
    result, _ = traced(capacity(), [1, 1], SGD(epochs=1), seed=0)
    found = json.loads(json.dumps(as_numbers({"a run": result, "b": {"c": np.inf}}), allow_nan=False))
    expected = {"objective": result.objective, "failure_rate": result.failure_rates[0]}
    assert found == {"a_run": expected, "b": {"c": None}}


@pytest.mark.parametrize("path", NUMERIC_TABLES, ids=lambda path: path.name)
def test_committed_csvs_hold_numbers_and_words_but_no_mixture(path):
    words = pd.read_csv(path).select_dtypes(exclude=["number", "bool"])
    assert [cell for cell in words.stack().dropna() if DECORATED_NUMBER.fullmatch(cell)] == []


def test_every_committed_figure_and_table_is_ready_for_latex():
    expected = {f"{path.stem}.pdf" for path in FIGURES.glob("*.png")}
    expected |= {f"{path.stem}.tex" for path in FIGURES.glob("*.csv")}
    found = list(FIGURES.glob("latex/*/*"))
    assert {path.name for path in found} == expected
    tables = [path for path in found if path.suffix == ".tex"]
    lines = [line for path in tables for line in path.read_text(encoding="utf-8").splitlines()[1:]]
    assert [line for line in lines if not line.isascii()] == [], "pdfLaTeX may lack these: add to ESCAPES"
