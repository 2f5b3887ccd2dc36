"""Scenarios as a dict of arrays or of distributions reach a function by name, with their rows together."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from chanceopt import Chance, Problem, Sampler, certify, solve

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2024", periods=400)
LOAD = pd.DataFrame(RNG.normal([5, 8], 1, (400, 2)), DAYS, ["north", "south"])
WIND = pd.Series(RNG.random(400), DAYS)
LATER = {"load": pd.DataFrame(RNG.normal([5, 8], 1, (400, 2)), columns=LOAD.columns), "wind": RNG.random(400)}
SHORT = LOAD.north - 3 * WIND > 5


def problem_of(scenarios, **options):
    covered = Chance(lambda x, xi: xi["load"][:, 0] - 3 * xi["wind"] - x[0], 0.1)
    return Problem(np.sum, [covered], scenarios, **options)


def batch_of(scenarios):
    """All of them, as a function gets them."""
    source = problem_of(scenarios)._source
    return source.layout.unpack(source.read(range(source.size)))


def test_blocks_of_any_type_and_shape_arrive_as_floats():
    given = {
        "on": np.array([True, False, True]),
        "count": pl.Series([1, 2, 2**40]),
        ("field", 1): np.arange(18, dtype=np.float32).reshape(3, 2, 3).transpose(0, 2, 1),
        "column": [[0.1], [0.2], [0.3]],
        "table": pd.DataFrame({"a": [1, 2, 3], "b": 0.5}).convert_dtypes(),
        "none": np.empty((3, 0)),
    }
    for key, block in batch_of(given).items():
        np.testing.assert_array_equal(block, np.asarray(given[key], float), strict=True)


@pytest.mark.parametrize("wind", [WIND, WIND.sort_values(), WIND.to_numpy(), WIND.reset_index(drop=True)])
def test_rows_are_matched_by_their_labels_which_failures_keep(wind):
    for scenarios in ({"load": LOAD, "wind": wind}, {"wind": wind, "load": LOAD}):
        assert set(problem_of(scenarios).failures([5]).index) == set(DAYS[SHORT])


def test_weights_are_matched_to_those_labels():
    problem = problem_of({"load": LOAD, "wind": WIND}, weights=WIND.sort_values())
    assert problem.evaluate([5]).failure_rates == pytest.approx(np.average(SHORT, weights=WIND))


@pytest.mark.parametrize(
    ("wind", "message"),
    [
        (
            WIND[1:],
            r"block 'wind' of scenarios: expected 400 scenarios along the first axis, got shape \(399,\)",
        ),
        (WIND.shift(1, "D"), "block 'wind' of scenarios: expected the same labels"),
        (WIND.where(DAYS[7] != DAYS), "got NaN in row 7, wind"),
        (DAYS, "block 'wind' of scenarios: expected real numbers"),
        (0.5, "block 'wind' of scenarios: expected 400 scenarios"),
        (stats.norm(), r"Sampler\(distribution, size\) draws them"),
        (LOAD[["south", "north"]], "block 'wind' of scenarios: its labels come in another order"),
    ],
)
def test_a_bad_block_is_named(wind, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem_of({"load": LOAD, "wind": wind})


def test_row_numbers_are_refused_within_a_table_but_not_as_a_block():
    with pytest.raises(ValueError, match=r"the columns \['index'\] look like row numbers"):
        problem_of({"wind": WIND.to_numpy(), "load": LATER["load"].reset_index()}).evaluate([5])
    assert problem_of({"load": LOAD, "wind": np.arange(400)}).evaluate([5]).failure_rates < 0.01


def test_fresh_blocks_and_their_columns_are_matched_by_name():
    problem = problem_of({"load": LOAD, "wind": WIND})
    rate = np.mean(LATER["load"].north - 3 * LATER["wind"] > 5)
    for load in (LATER["load"], LATER["load"][["south", "north"]], LATER["load"].to_numpy()):
        assert certify(problem, [5], {"wind": LATER["wind"], "load": load}).failure_rates == rate
    with pytest.warns(UserWarning, match="repeat the problem's own"):
        assert not certify(problem, [9], {"wind": WIND, "load": LOAD}).holds


INPUTS = {"wind": stats.uniform(), "load": [stats.norm(5, 1), stats.norm(8, 1)]}


@pytest.mark.parametrize(
    ("fresh", "message"),
    [
        ({"load": LATER["load"]}, r"fresh_scenarios: expected every block, got none for \['wind'\]"),
        (LATER | {"sun": LATER["wind"]}, "fresh_scenarios: there is no block 'sun'"),
        (LATER | {"load": LATER["wind"]}, r"block 'load' of fresh_scenarios: expected shape \(400, 2\)"),
        (np.ones((400, 3)), "fresh_scenarios: expected a dict of the blocks"),
        (Sampler([stats.norm()] * 3, 400), "fresh_scenarios: expected a dict of the blocks"),
        (Sampler(INPUTS | {"load": stats.norm()}, 400), "block 'load' of fresh_scenarios: expected shape"),
    ],
)
def test_other_fresh_blocks_are_refused(fresh, message):
    with pytest.raises(ValueError, match=message):
        certify(problem_of({"load": LOAD, "wind": WIND}), [5], fresh)


def test_a_dict_does_not_certify_a_problem_on_an_array():
    with pytest.raises(ValueError, match="expected an array or a table"):
        certify(Problem(np.sum, [Chance(lambda x, xi: xi - x, 0.1)], LOAD), [5, 5], {"load": LATER["load"]})


def test_distributions_are_independent_and_keep_their_shapes():
    same = stats.norm(2, 3)
    inputs = {"a": same, "b": same, "pair": stats.expon([0, 10]), "new": stats.Uniform(a=1, b=2)}
    inputs["columns"] = [stats.bernoulli(0.3), stats.multivariate_normal([4, 5])]
    sampler = Sampler(inputs, 20_000)
    batch = batch_of(sampler)
    assert [block.shape[1:] for block in batch.values()] == [(), (), (2,), (), (3,)]
    matrix = np.asarray(sampler)
    assert matrix.mean(axis=0) == pytest.approx([2, 2, 1, 11, 1.5, 0.3, 4, 5], abs=0.08)
    assert np.corrcoef(matrix.T) == pytest.approx(np.eye(8), abs=0.03)


def test_a_list_gives_columns():
    sampler = Sampler([stats.gumbel_r(93, 12), stats.norm(5, 0.25)], 5000, seed=1)
    assert np.asarray(sampler).std(axis=0) == pytest.approx([12 * np.pi / 6**0.5, 0.25], rel=0.05)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler)), sampler)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load": stats.norm(), "length": 100}, "block 'length' of draw: expected a distribution"),
        ([stats.norm(), "wind"], "entry 1 of draw"),
        ({}, "draw: expected a distribution"),
    ],
)
def test_what_is_no_distribution_is_named(inputs, message):
    with pytest.raises(ValueError, match=message):
        Sampler(inputs, 100)


def test_a_design_from_distributions_has_its_closed_form():
    inputs = {"strength": stats.norm(5, 0.3), "load": stats.norm(10, 2)}
    holds = Chance(lambda x, xi: xi["load"] - x["area"] * xi["strength"], 0.05)
    problem = Problem(lambda x: x["area"], [holds], Sampler(inputs, 40_000), variables={"area": ()})
    result = solve(problem, progress=False)
    index = (5 * result["area"] - 10) / np.hypot(2, 0.3 * result["area"])
    assert index == pytest.approx(stats.norm.isf(0.05), abs=0.03)

    def table(rng, count):
        return pd.DataFrame(rng.normal([10, 5], [2, 0.3], (count, 2)), columns=["load", "strength"])

    backwards = Sampler(dict(reversed(inputs.items())), 20_000)
    for fresh in (problem.scenarios, backwards, Sampler(table, 20_000), table(RNG, 20_000)):
        assert certify(problem, result, fresh).failure_rates == pytest.approx(0.05, abs=0.007)
