"""What the summary says of the error, the risk and the limits, and when it is silent."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from chanceopt import Result
from chanceopt.results.explanation import with_error
from chanceopt.results.risk import Risk

EXAMPLE = Result.load(Path(__file__).parents[1] / "result_version_2.json")


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-9.428282, 0.0543, "-9.428 ± 0.054"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (82243.97, 351.0, "82240 ± 350"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (-1.100968e-8, 2.22e-11, "-1.1010e-08 ± 2.2e-11"),
        (1.100409e10, 2.25001e8, "1.100e+10 ± 2.3e+08"),
        (-9.428282, np.nan, "-9.428282"),
        (3950.000001, 0.0, "3950"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_an_objective_has_the_digits_that_its_error_leaves(value, error, text):
    assert with_error(value, error) == text


def test_the_summary_explains_the_solution():
    text = words(EXAMPLE)
    assert "objective 15.01 ± 0.25 " in text
    assert "One more point of risk in demand, 11% for 10%, would lower the objective by about 0.12." in text
    assert "north of demand, 2; row 1 of constraints[0], 0.75; the upper bound of imports, 0.5." in text


@pytest.mark.parametrize(
    ("epsilon", "sentence"),
    [
        (0.01, "1.1% for 1%, would lower the objective by about 0.012."),
        (1e-6, "0.00011% for 0.0001%, would lower the objective by about 1.2e-06."),
    ],
)
def test_a_small_epsilon_gets_a_smaller_step(epsilon, sentence):
    text = words(replace(EXAMPLE, risks=(replace(EXAMPLE.risks[0], epsilon=epsilon),)))
    assert sentence in text
    assert "point" not in text


def test_a_result_made_with_the_released_arguments_is_silent():
    risk = Risk("demand", 0.1, 0.05, ("g[0]",), np.array([0.05]), np.zeros(3))
    shared = (EXAMPLE.status, "", (risk,), 200, "mine", 1.0, EXAMPLE.history, EXAMPLE.timings)
    result = Result(np.ones(1), 15.01234, *shared, ("stock",), None)
    assert "objective 15.01234 " in words(result)
    assert not any(word in words(result) for word in ("±", "nan", "risk", "limits"))
    assert result.table().value.tolist() == [1]
