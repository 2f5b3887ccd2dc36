"""Each descent gives a line on the logger "chanceopt", and the history names the phase of each step."""

import logging
import re

import numpy as np

from chanceopt import SGD, Chance, Problem, Quantile, Result, solve

LINE = re.compile(r"([a-z ]+) on ([\d,]+) scenarios: (\d+) steps?, ([a-z ]+), objective \S+")
DEMAND = np.random.default_rng(0).normal(10, 2, (20_000, 3))
STOCKS = Problem(lambda x: x @ [1, 2, 3], [Chance(lambda x, xi: xi - x, 0.05)], DEMAND, (0, None))


def test_each_descent_gives_a_line(caplog):
    with caplog.at_level(logging.INFO, "chanceopt"):
        result = solve(STOCKS, np.zeros(3), progress=False)
    phases, sizes, steps, endings = zip(
        *(LINE.fullmatch(line).groups() for line in caplog.messages), strict=True
    )
    assert (phases[0], sizes[0]) == ("balance", "2,000")
    assert {"smooth", "discard"} < set(phases)
    assert (sizes[-1], endings[-1]) == ("20,000", "converged")
    assert set(result.history["phase"]) <= set(phases)
    assert 0 < len(result.history["phase"]) <= sum(map(int, steps))  # the history has no rejected steps


def test_the_steps_and_the_closing_checks_show_at_debug(caplog):
    with caplog.at_level(logging.DEBUG, "chanceopt"):
        solve(STOCKS, np.zeros(3), progress=False)
    assert caplog.messages[0].startswith("step 1: objective")
    assert caplog.messages[-2:] == ["confirm: every constraint holds", "outside check: no better design"]


def test_nothing_is_logged_unasked(caplog):
    solve(STOCKS, np.zeros(3), progress=False)
    assert not caplog.messages


def test_the_phases_pass_through_a_reduction_and_a_saved_file(tmp_path):
    problem = Problem(Quantile(lambda x, xi: np.abs(xi[:, 0] - x[0]), 0.9), [], DEMAND[:1000])
    result = solve(problem, [0], progress=False)
    result.save(tmp_path / "result.json")
    assert result.history["phase"][0] == "smooth"
    assert Result.load(tmp_path / "result.json").history["phase"].tolist() == result.history["phase"].tolist()


def test_the_papers_methods_have_no_phases(capacity):
    assert "phase" not in solve(capacity(), [1, 1], SGD(epochs=1), progress=False).history
