"""The measurements and the advice behind the notebooks of the paper's three applications."""

from dataclasses import replace
from itertools import combinations
from threading import Event

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cells import run_cells

from chanceopt import SGD, solve
from chanceopt.applications import gas, separator
from support.shared.advice import Trial, advise
from support.shared.comparison import compare, risk_reached
from support.shared.runs import in_parallel, in_turn
from support.shared.stopping import Interrupted


@pytest.mark.parametrize(
    ("changes", "step", "words"),
    [
        ({}, 1e-12, "hardly left its start"),
        ({}, 100, "diverged"),
        ({"bounds": (4, 5)}, 1e-3, "Auto finds no design within epsilon"),
        ({"bounds": (0, 1)}, 1e-3, "does not bind"),
    ],
)
def test_advice_names_what_went_wrong(capacity, changes, step, words):
    problem, start = capacity(**changes), np.ones(2)
    result = solve(problem, start, SGD(50, 3, step, [10]))
    (advice,) = advise([Trial("a step", problem, start, result)], seed=0)
    assert words in advice.text


def test_a_run_that_meets_epsilon_gets_no_advice(capacity):
    problem, start = capacity(), np.ones(2)
    assert list(advise([Trial("Auto", problem, start, solve(problem, start, progress=False))], seed=0)) == []


@pytest.mark.parametrize(("share", "advised"), [(0.99, False), (0.9, True)])
def test_a_design_that_meets_the_risk_but_earns_much_less_gets_advice(capacity, share, advised):
    auto = solve(capacity(), [1, 1], progress=False)
    _, *advice = compare(None, {0: replace(auto, objective=share * auto.objective)}, {0: auto})
    assert ["up to 10% worse" in found.text for found in advice] == [True] * advised


@pytest.mark.filterwarnings("ignore:epsilon")
@pytest.mark.parametrize(("bound", "failures"), [(0, 0), (100, 499)])
def test_a_failure_rate_of_zero_or_one_can_be_handed_on(capacity, bound, failures):
    result = solve(capacity(bounds=(bound, bound + 1)), [bound, bound], SGD(epochs=1), progress=False)
    assert int(500 * capacity(epsilon=risk_reached(result)).constraints[0].epsilon) == failures


def test_answers_come_in_the_order_of_the_tasks_and_not_as_they_finish():
    second_is_done = Event()

    def square(number):
        if number == 3:
            second_is_done.wait(60)
        elif number == 1:  # the thread has gone on from the second task to the third
            second_is_done.set()
        return number**2

    assert list(in_parallel(square, [3, 2, 1], workers=2, threads=True).items()) == [(3, 9), (2, 4), (1, 1)]


@pytest.mark.parametrize(("last", "kept"), [(1, {}), (3, {1: 1, 2: 4})])
def test_a_stop_outside_a_solve_keeps_the_answers_so_far(last, kept):
    def square(number):
        if number == last:
            raise KeyboardInterrupt
        return number**2

    with pytest.raises(Interrupted, match="2 of 4 runs had" if kept else "No run had") as caught:
        in_turn(square, [1, 2, 3, 4])
    assert caught.value.kept == kept


def test_the_straight_line_is_the_simulation_where_no_electrode_is_touched(tmp_path):
    notebook = run_cells("separator", ["def build", "def astray"], test_size=5000, output=tmp_path)
    design = np.array([0.5, -0.25, 0.25])
    paths = separator.trajectories(design, notebook["unseen"])
    untouched = abs(paths[:, :, 0]).max(axis=1) < 0.24
    missed = notebook["test"].constraints[0].g(design, notebook["unseen"]) > 0
    assert missed[untouched].sum() > 500
    assert np.array_equal(notebook["astray"](1.0)[untouched], missed[untouched])


@pytest.mark.parametrize("reach", [3, 1000])  # long chains, then a bush
def test_no_two_labels_overlap_in_a_drawing(tmp_path, reach):
    draw_network = run_cells("gas_network", ["def draw_network"], output=tmp_path)["draw_network"]
    rng = np.random.default_rng(0)
    pipes = [(f"$node_{rng.integers(max(0, i - reach), i)}^$", f"$node_{i}^$", 1) for i in range(1, 80)]
    figure, axes = draw_network(gas.Network(pipes, "$node_0^$"), np.arange(80.0))
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    plt.close(figure)
    assert len(boxes) == 80
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
