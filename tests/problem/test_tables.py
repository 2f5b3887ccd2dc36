"""Scenarios that come as a table: its saved index is no variable, and its names do not reach a function."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from chanceopt import Chance, Expectation, Problem, Sampler, solve
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.given import as_source

FRAME = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (400, 2)), columns=["wind", "load"])
FILTERED = FRAME.query("wind > 1.2")
COLUMN = "load"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "frame",
    [FRAME, FILTERED, FRAME.sort_values("load"), FILTERED.set_index([FILTERED.index % 3, FILTERED.index])],
    ids=["whole", "filtered", "sorted", "two levels"],
)
@pytest.mark.parametrize(
    "convert",
    [pa.Table.from_pandas, pa.RecordBatch.from_pandas, lambda frame: pl.from_arrow(pa.table(frame))],
    ids=["table", "batch", "polars"],
)
def test_a_saved_index_is_left_out(frame, convert):
    source = as_source(convert(frame))
    assert source.labels == ("wind", "load")
    np.testing.assert_array_equal(source.array, frame)


@pytest.mark.parametrize("index", [np.arange(400) ** 2, pd.date_range("2022", periods=400)])
def test_a_named_index_of_an_arrow_table_is_left_out(index):
    table = pa.table(FRAME.set_axis(pd.Index(index, name="day")))
    np.testing.assert_array_equal(as_source(table).array, FRAME)


@pytest.mark.parametrize(
    "table",
    [
        FILTERED.reset_index(names="run"),
        FILTERED.sort_values("load").reset_index(names="run"),
        pl.from_pandas(FRAME).with_row_index("run").filter(pl.col("wind") > 1.5),
        pa.table(FRAME.assign(run=range(1, 401))),
        pd.read_csv(io.StringIO(FRAME.head(12).to_csv())),
        pl.read_csv(io.StringIO(FRAME.head(12).to_csv())),
        pd.concat([FRAME, FRAME + 1]).reset_index(),
        FRAME.assign(customer_id=np.arange(400) ** 3),
        Sampler(lambda rng, count: pd.DataFrame(rng.random((count, 2))).reset_index(), 400),
    ],
)
def test_a_function_that_takes_row_numbers_for_data_is_refused(table):
    problem = cover(table, lambda xi: xi.sum(axis=1))
    for action in (problem.evaluate, problem.failures, lambda x: solve(problem, x, progress=False)):
        with pytest.raises(ValueError, match=r"the columns \['.*'\] look like row numbers, and g of"):
            action([0])


def cover(scenarios, demand, **options):
    return Problem(np.sum, [Chance(lambda x, xi: demand(xi) - x[0], 0.05)], scenarios, **options)


@pytest.mark.filterwarnings("error")
def test_row_numbers_may_be_ignored_or_be_meant():
    table = FRAME.reset_index()
    ignored = solve(cover(table, lambda xi: xi[:, 2]), [0], progress=False)
    assert ignored.x == pytest.approx(np.sort(FRAME.load)[379])
    meant = solve(cover(table.to_numpy(), lambda xi: xi[:, 0]), [0], progress=False)
    assert meant.x == pytest.approx(379)


@pytest.mark.filterwarnings("error")
def test_a_table_of_cases_may_count_through_its_values():
    cases = pd.DataFrame({"demand": np.arange(60), "loss": 0.5})
    problem = cover(cases, lambda xi: xi.sum(axis=1), weights=stats.poisson(20).pmf(cases.demand))
    assert solve(problem, [0], progress=False).x == pytest.approx(stats.poisson(20).ppf(0.95) + 0.5)


@pytest.mark.parametrize("size", [5, 40, 2000])
def test_whole_measurements_are_data(size):
    rng = np.random.default_rng(size)
    columns = {
        "demand": rng.poisson(100, size),
        "sorted": np.sort(rng.integers(0, 10**6, size)),
        "outage": rng.integers(0, 2, size),
        "hour": np.arange(size) % 24,
        "plant_id": rng.integers(0, 3, size),
        "unbounded": np.full(size, np.inf),
    }
    problem = cover(pd.DataFrame(columns), lambda xi: xi[:, :5].sum(axis=1))
    assert problem.evaluate([0]).failure_rates == [1]


def by_variable(x, xi, name="load"):
    return xi[name] - x[0]


BY_NAME = {
    "key": (IndexError, lambda x, xi: xi["load"] - x[0]),
    "list": (IndexError, lambda x, xi: xi[["load"]] - x[0]),
    "slice and key": (IndexError, lambda x, xi: xi[:, "load"] - x[0]),
    "variable": (IndexError, by_variable),
    "global": (IndexError, lambda x, xi: xi[COLUMN] - x[0]),
    "attribute": (AttributeError, lambda x, xi: xi.load - x[0]),
    "loc": (AttributeError, lambda x, xi: xi.loc[:, "load"] - x[0]),
    "iloc": (AttributeError, lambda x, xi: xi.iloc[:, 1] - x[0]),
}


@pytest.mark.parametrize("form", BY_NAME)
@pytest.mark.parametrize("role", ["g", "f", "grad"])
def test_a_column_by_name_is_explained(capacity, form, role):
    kind, function = BY_NAME[form]
    changes = {"objective": Expectation(function)} if role == "f" else {role: function}
    with pytest.raises(kind) as error:
        solve(capacity(scenarios=FRAME, **changes), [1, 1], progress=False)
    notes = " ".join(error.value.__notes__)
    assert notes.count("Batches of scenarios are NumPy arrays") == 1
    assert "vectorized" not in notes
    assert "'load' is xi[:, 1]" in notes


@pytest.mark.parametrize("form", BY_NAME)
def test_the_note_gives_the_position_of_the_name(form):
    kind, g = BY_NAME[form]
    function = ScenarioFunction("g", g, None, is_chance=True, labels=("wind", "load"))
    with pytest.raises(kind, match=r"'load' is xi\[:, 1\]") as error:
        function.values(np.ones(2), FRAME.to_numpy())
    assert ("wind" in error.value.__notes__[0]) == (form == "iloc")


def test_one_scenario_has_one_index(capacity):
    one_by_one = Chance(lambda x, xi: xi["load"] - x[0], 0.1, vectorized=False)
    with pytest.raises(IndexError, match=r"Scenarios are NumPy arrays.* xi\[\d\]"):
        solve(capacity(scenarios=FRAME, constraints=[one_by_one]), [1, 1], progress=False)


@pytest.mark.parametrize("g", [lambda x, xi: xi[:, 5], lambda x, xi: xi[:, 0.5], lambda x, xi: x.load])
def test_other_errors_get_no_such_note(capacity, g):
    with pytest.raises((IndexError, AttributeError)) as error:
        solve(capacity(g, scenarios=FRAME), [1, 1], progress=False)
    assert "NumPy arrays" not in " ".join(error.value.__notes__)
