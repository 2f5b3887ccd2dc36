"""`problem.failures(x)`, against g on all scenarios at once."""

import numpy as np
import pandas as pd
import pytest

from chanceopt import Chance, CVaR, Problem, Sampler

X = np.ones(2)
DAYS = pd.date_range("2024-03-01", periods=4, name="day")
LOADS = pd.DataFrame({"north": [0.5, 3, 0.5, 1.5], "south": [1, 2, 0.5, 4]}, index=DAYS)
LINES = Chance(lambda x, xi: xi - x, 0.1, name="lines", members=["north", "south"])
TOTAL = Chance(lambda x, xi: xi.sum(axis=1) - 2.6 * x.sum(), 0.1)


def failures(constraints, scenarios, x=X, **options):
    return Problem(np.sum, constraints, scenarios, **options).failures(x)


def test_a_row_for_each_failing_scenario_and_chance():
    expected = pd.DataFrame(
        {
            "constraint": ["lines", "lines", "constraints[1]"],
            "member": ["north", "south", "g[0]"],
            "amount": [2, 3, 0.3],
        },
        index=DAYS[[1, 3, 3]],
    )
    pd.testing.assert_frame_equal(failures([LINES, TOTAL], LOADS), expected)


@pytest.mark.parametrize(
    "index", [list("abab"), [7, 5, 3, 1], pd.MultiIndex.from_product([["x", "y"], [1, 2]])], ids=str
)
def test_a_series_keeps_its_own_index(index):
    series = LOADS["north"].set_axis(index)
    table = failures(Chance(lambda x, xi: xi - x[0], 0.1), series)
    assert table.index.equals(series.index[[1, 3]])


def test_nan_is_the_worst_failure():
    def g(x, xi):
        return np.column_stack([xi[:, 0] - 1, np.where(xi[:, 1] < 3, np.nan, -1)])

    table = failures(Chance(g, 0.1), LOADS.to_numpy())
    assert table.member.tolist() == ["g[1]", "g[1]", "g[1]", "g[0]"]
    assert table.amount.isna().tolist() == [True, True, True, False]


def test_scenarios_without_weight_are_left_out_and_keep_their_numbers():
    assert failures(LINES, LOADS.to_numpy(), weights=[1, 0, 1, 1]).index.tolist() == [3]


@pytest.mark.parametrize("joint", [True, False])
def test_a_sampler_is_read_in_batches(joint):
    sampler = Sampler(lambda rng, count: rng.normal(-1, 1, (count, 2)), 100_000)
    sizes = []

    def g(x, xi):
        sizes.append(len(xi))
        return xi - x

    table = failures(Chance(g, 0.1, joint=joint), sampler)
    worst = (np.asarray(sampler) - X).max(axis=1)
    assert table.index.tolist() == np.flatnonzero(worst > 0).tolist()
    assert table.amount.tolist() == worst[worst > 0].tolist()
    assert max(sizes) <= sampler.block


@pytest.mark.parametrize("constraint", [LINES, CVaR(lambda x, xi: xi @ x, 0.9)])
def test_it_is_empty_with_the_same_columns(constraint):
    empty = failures(constraint, LOADS, x=[9, 9])
    pd.testing.assert_frame_equal(empty, failures(LINES, LOADS).iloc[:0], check_freq=False)


def test_the_design_is_checked():
    with pytest.raises(ValueError, match="x: expected 2 values"):
        failures(LINES, LOADS, x=[1, 2, 3], variables=["a", "b"])
