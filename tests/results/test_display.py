"""What summaries and plots tell a reader in the awkward cases, and what stays on the screen."""

import io
import os
import pickle

import nbformat
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from nbclient import NotebookClient

from chanceopt import Chance, Problem, certify, solve
from chanceopt.results import plots

LONG = [f"the pressure at the far end of the pipe to node {j}" for j in range(2)]


@pytest.fixture(scope="module")
def figure():
    xi = np.random.default_rng(0).normal(size=(500, 2))
    joint, idle = Chance(lambda x, xi: xi - x, 0.1, members=LONG), Chance(lambda x, xi: xi[:, 0] - 99, 0.1)
    figure = solve(Problem(np.sum, [joint, idle], xi), np.zeros(2), progress=False).plot()
    figure.canvas.draw()
    yield figure
    plt.close(figure)


def test_a_constraint_that_never_fails_keeps_both_colours_in_its_legend(figure):
    holds, fails = figure.axes[4].get_legend().get_patches()
    assert holds.get_facecolor() == figure.axes[2].containers[0][0].get_facecolor()
    assert fails.get_facecolor() == figure.axes[2].containers[1][0].get_facecolor()


def test_long_names_stay_distinct_and_leave_room_for_the_legend(figure):
    assert len({text.get_text() for text in figure.axes[3].get_yticklabels()}) == 2
    assert figure.axes[2].get_legend().get_window_extent().x1 < figure.axes[2].get_window_extent().x1


@pytest.mark.parametrize(
    ("failures", "size", "confidence", "words"),
    [
        (1, 1000, 0.99999, "with 99.999% confidence: every failure rate is within"),
        (1, 30, 0.95, "it takes more scenarios"),
        (10, 30, 0.95, "not every epsilon is shown to hold"),
    ],
)
def test_a_certificate_says_why_it_holds_or_not(failures, size, confidence, words):
    problem = Problem(np.sum, [Chance(lambda x, xi: xi[:, 0] - x[0], 0.1)], np.zeros((10, 1)))
    fresh = (np.arange(size) < failures).astype(float)[:, None]
    assert words in certify(problem, [0.5], fresh, confidence)._repr_html_()


SET_UP = """
import numpy as np
from chanceopt import Chance, Problem, frontier, solve
demands = np.linspace(0, 1, 500)[:, None]
problem = Problem(np.sum, [Chance(lambda x, xi: xi[:, 0] - x[0], 0.1)], demands)
"""
SOLVES = ["result = solve(problem, [0.5])", "curve = frontier(problem, [0.5], [0.1, 0.2])"]
PLOTS = [
    "result.plot()",
    "figure = result.plot()",
    "display(result.plot())",
    "result.plot();",
    "curve.plot()",
]


class WatchingClient(NotebookClient):
    """Also keeps the frames that a reader would have seen while a cell ran."""

    frames = ""

    def process_message(self, msg, cell, cell_index):
        if msg["msg_type"] == "update_display_data":
            self.frames += msg["content"]["data"]["text/plain"]
        return super().process_message(msg, cell, cell_index)


@pytest.fixture(scope="module")
def jupyter():
    cells = [nbformat.v4.new_code_cell(source) for source in [SET_UP, *SOLVES, *PLOTS]]
    client = WatchingClient(nbformat.v4.new_notebook(cells=cells), kernel_name="python3")
    client.execute(env=os.environ | {"MPLBACKEND": "inline"})
    return client


def saved_outputs(jupyter, source):
    return next(cell.outputs for cell in jupyter.nb.cells if cell.source == source)


@pytest.mark.parametrize("source", PLOTS)
def test_a_plot_is_drawn_once_in_jupyter(jupyter, source):
    assert sum("image/png" in output.data for output in saved_outputs(jupyter, source)) == 1


def test_a_plot_is_an_ordinary_figure(figure):
    copy = pickle.loads(pickle.dumps(figure))
    plt.close(copy)
    assert type(copy) is Figure


@pytest.mark.parametrize(("source", "title"), list(zip(SOLVES, ["Auto: ", "frontier: "], strict=True)))
def test_progress_shows_in_jupyter_and_is_not_saved(jupyter, source, title):
    assert title in jupyter.frames
    assert [output.data for output in saved_outputs(jupyter, source)] == [{"text/plain": ""}]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_and_not_in_a_log(capacity, monkeypatch, terminal):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal)
    monkeypatch.setattr("sys.stderr", stream)
    solve(capacity(), [1, 1])
    assert ("Auto: " in stream.getvalue()) if terminal else stream.getvalue() == ""


def test_a_frontier_marks_an_interrupted_point_as_that():
    columns = {"epsilon": [0.1, 0.05], "objective": [1.0, 2.0], "status": ["converged", "interrupted"]}
    axes = plots.frontier(columns, "limit", None)
    marked = {line.get_label(): line.get_xydata().tolist() for line in axes.lines[1:]}
    assert marked == {"interrupted": [[5, 2]]}
