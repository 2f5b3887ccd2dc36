"""Row numbers and calendars are told by their values, whatever their names, and measurements are not."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from chanceopt import read_scenarios

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng
DAYS = pd.date_range("2021-11-20", periods=500)
HOURS = pd.date_range("2021-12-20", periods=1200, freq="h")
RUNS = np.arange(200)


def measured(size):
    return pd.DataFrame(rng(0).lognormal(2, 0.5, (size, 2)).round(3), columns=["a", "b"])


def beside_measurements(columns):
    frame = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    return frame.join(measured(len(frame)))


def calendar(times, **fields):
    return {name: getattr(times, field) for name, field in fields.items()}


def some(values, share):
    return values[rng(1).random(len(values)) < share]


@pytest.fixture(params=["csv", "spaces", "parquet"])
def reread(request, tmp_path):
    def reread(frame, **options):
        path = tmp_path / "table"
        if request.param == "parquet":
            frame.to_parquet(path, index=False)
        else:
            frame.to_csv(path, index=False, sep="," if request.param == "csv" else " ")
        return read_scenarios(path, **options)

    return reread


LABELS = {
    "runs": {"realisation": RUNS},
    "runs sorted by a result": {"sim": rng(0).permutation(RUNS)},
    "seconds of a simulator": {"t": RUNS * 0.05},
    "days as MATLAB counts them": {"datenum": 737791 + RUNS / 24},
    "ids without any order": {"id": rng(0).integers(10**5, 10**6, 200)},
    "runs with two gaps": {"real_name": np.delete(RUNS[:60], [3, 17])},
    "runs from one": {"Lauf": some(RUNS + 1, 0.9)},
    "most of the runs": {"sim": some(RUNS, 0.6)},
    "runs after a burn-in": {"draw": some(RUNS + 10, 0.8)},
    "runs as floats": {"iter": some(RUNS, 0.9) * 1.0},
    "twenty runs": {"case": np.delete(RUNS[1:23], [4, 9])},
    "row names that R read back": {"X": some(RUNS + 1, 0.7)},
    "two saved indexes": {"level_0": RUNS[:139], "index": np.delete(RUNS, rng(0).permutation(200)[:61])},
    "years with gaps": {"anno": some(np.arange(1950, 2020), 0.9)},
    "French days": calendar(DAYS, annee="year", mois="month", jour="day"),
    "day first": calendar(DAYS, dia="day", mes="month", ano="year"),
    "month first": calendar(DAYS[50:110], c1="month", c2="day", c3="year"),
    "newest first": calendar(DAYS[::-1], vuosi="year", kk="month", pv="day"),
    "working days": calendar(DAYS[DAYS.day_of_week < 5], rok="year", mies="month", dzien="day"),
    "days of storms": calendar(some(DAYS, 0.1), jaar="year", maand="month", dag="day"),
    "one misspelt name": calendar(DAYS[50:110], Year="year", Mnth="month", Day="day"),
    "hours": calendar(HOURS, V1="year", V2="month", V3="day", V4="hour"),
    "six hours": calendar(HOURS[:6], V1="year", V2="month", V3="day", V4="hour"),
    "every sixth hour": calendar(HOURS[::6], ar="year", man="month", dag="day", kl="hour"),
    "hours without a year": calendar(HOURS, mes="month", dia="day", hora="hour"),
    "quarters of an hour": calendar(
        pd.date_range("2022-01-01", periods=300, freq="15min"),
        p="year",
        q="month",
        r="day",
        s="hour",
        t="minute",
    ),
    "months": calendar(pd.date_range("2001", periods=40, freq="MS"), an="year", luna="month"),
    "months before years": calendar(pd.date_range("2001", periods=40, freq="MS"), luna="month", an="year"),
    "days of the year": calendar(DAYS, an="year", jj="day_of_year"),
    "quarters": calendar(pd.date_range("2001", periods=40, freq="QS"), an="year", trim="quarter"),
    "years of two digits": {"aa": DAYS.year % 100, **calendar(DAYS, ms="month", jr="day")},
    "months in daily rows": calendar(DAYS[50:110], an="year", luna="month"),
    "months alone": {"Mnth": RUNS % 12 + 1},
    "hours alone": {"uur": RUNS % 24},
    "hours beside dates": {"fecha": HOURS.strftime("%F"), "hora": HOURS.hour + 1},
    "half hours beside dates": {"d": DAYS[:5].repeat(48).strftime("%F"), "SP": np.arange(240) % 48 + 1},
    "hours beside compact dates": {"jour": HOURS.strftime("%Y%m%d").astype(int), "heure": HOURS.hour},
    "parts of a date": {"d": DAYS.strftime("%F"), **calendar(DAYS, wd="day_of_week", mth="month", an="year")},
    "compact dates in any order": {"jour": rng(0).permutation(DAYS.strftime("%Y%m%d").astype(int))},
}


@pytest.mark.parametrize("case", LABELS)
def test_labels_go_to_the_index(reread, case):
    frame = beside_measurements(LABELS[case])
    table = reread(frame)
    assert table.to_dict("list") == frame[["a", "b"]].to_dict("list")
    assert table.index.names == list(LABELS[case])


DOUBTFUL = {
    "runs filtered and sorted": {"sim": rng(0).permutation(some(RUNS, 0.6))},
    "a fifth of the runs": {"sim": some(np.arange(400), 0.2)},
    "runs from 1001": {"job": some(RUNS + 1001, 0.9)},
    "every tenth run": {"draw": some(RUNS * 10, 0.9)},
    "runs in reverse": {"job": some(RUNS, 0.7)[::-1]},
    "ten runs": {"trial": [1, 2, 3, 5, 6, 7, 8, 10, 11, 12]},
    "runs and their steps": {"member": RUNS // 10, "lead": RUNS % 10},
    "the months of one year": calendar(DAYS[42:407], Mnth="month"),
    "even steps": {"x": RUNS * 0.05},
    "years with a fraction": {"dec": (1990 + RUNS / 12).round(3)},
    "shuffled days": calendar(DAYS[rng(0).permutation(500)], an="year", mois="month", jour="day"),
    "shuffled hours": calendar(HOURS[rng(0).permutation(1200)], p="year", q="month", r="day", s="hour"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_doubtful_columns_are_refused(reread, advice, case):
    frame = beside_measurements(DOUBTFUL[case])
    assert advice(reread, frame) == [("columns", ["a", "b"]), ("columns", list(frame))]
    assert list(reread(frame, columns=["a", "b"])) == ["a", "b"]
    assert list(reread(frame, columns=list(frame))) == list(frame)
    assert list(reread(frame, index=False)) == list(frame)


def test_constants_beside_a_calendar_are_refused(reread, advice):
    days = calendar(DAYS, an="year", mois="month", jour="day")
    frame = beside_measurements({"poste": [7150] * 500, **days, "heure": [12] * 500})
    assert advice(reread, frame)[0] == ("columns", ["a", "b"])


def test_constants_elsewhere_are_variables(reread):
    frame = beside_measurements({"capacity": [70] * 500}).assign(date=DAYS.strftime("%F"))
    assert list(reread(frame)) == ["capacity", "a", "b"]
    days = calendar(DAYS, an="year", mois="month", jour="day")
    assert list(reread(beside_measurements({**days, "snow": [0] * 500}))) == ["snow", "a", "b"]


@pytest.mark.parametrize("size", [4, 5, 30])
def test_a_lead_time_is_a_variable(reread, size):
    days = rng(0).integers(2, 4, size) if size > 5 else 3 * np.arange(size) ** 2
    assert list(reread(measured(size).assign(lead_time=days))) == ["a", "b", "lead_time"]


@pytest.mark.parametrize(("year", "mark"), [("2,022", "."), ("2.022", ","), ("2\xa0022", ",")])
def test_a_year_with_a_thousands_separator(read, year, mark):
    rows = "".join(f"{year}\t1\t{day}\t{day % 3}{mark}5\n" for day in range(1, 20))
    assert list(read("an\tmois\tjour\ta\n" + rows)) == ["a"]


def test_stations_one_below_the_other_are_refused(reread, advice):
    columns = {"poste": np.repeat([7150, 13], 250), "jour": np.tile(DAYS[:250].strftime("%F"), 2)}
    assert advice(reread, beside_measurements(columns))[0] == ("columns", ["a", "b"])


def test_runs_that_numpy_saved(tmp_path):
    frame = beside_measurements({"run": some(RUNS, 0.9)})
    np.savetxt(tmp_path / "runs.txt", frame)
    np.testing.assert_array_equal(read_scenarios(tmp_path / "runs.txt"), frame[["a", "b"]])


WRITERS = {
    "pandas, CSV": lambda frame, path: frame.to_csv(path),
    "pandas, CSV saved twice": lambda frame, path: frame.reset_index(names="Unnamed: 0").to_csv(path),
    "pandas, Parquet": lambda frame, path: frame.to_parquet(path),
    "Arrow without metadata": lambda frame, path: pq.write_table(
        pa.Table.from_pandas(frame).replace_schema_metadata(), path
    ),
    "polars, Parquet": lambda frame, path: pl.from_arrow(pa.Table.from_pandas(frame)).write_parquet(path),
    "polars, CSV": lambda frame, path: pl.from_arrow(pa.Table.from_pandas(frame)).write_csv(path),
    "reset_index": lambda frame, path: frame.reset_index().to_csv(path, index=False),
    "reset_index, saved again": lambda frame, path: frame.reset_index().to_csv(path),
    "reset_index, Parquet": lambda frame, path: frame.reset_index().to_parquet(path),
}
SELECTIONS = {
    "filtered": lambda frame: frame.query("a > 6"),
    "sorted": lambda frame: frame.sort_values("a"),
    "both": lambda frame: frame.query("a > 6").sort_values("b"),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("selection", SELECTIONS)
def test_a_saved_index_is_no_variable(tmp_path, writer, selection):
    frame = SELECTIONS[selection](measured(200))
    WRITERS[writer](frame, tmp_path / "table")
    assert read_scenarios(tmp_path / "table").to_dict("list") == frame.to_dict("list")


def random_walk(r, size):
    return 10 + np.cumsum(r.integers(-1, 2, size))


MEASUREMENTS = {
    "demands": lambda r, size: r.poisson(100, (size, 3)),
    "rare counts": lambda r, size: r.poisson([0.3, 1, 3], (size, 3)),
    "large demands": lambda r, size: r.integers(1000, 90_000, (size, 2)),
    "pallets": lambda r, size: 50 * r.poisson(8, (size, 2)),
    "outages": lambda r, size: r.integers(0, 2, (size, 4)),
    "dice": lambda r, size: r.integers(1, [13, 32, 25], (size, 3)),
    "demands near 2000": lambda r, size: r.poisson([2000, 3, 12], (size, 3)) + 1,
    "sorted demands near 2000": lambda r, size: np.sort(r.poisson([2000, 300], (size, 2)), axis=0),
    "sorted counts": lambda r, size: np.sort(r.poisson([4, 20], (size, 2)), axis=0),
    "sorted dice": lambda r, size: np.sort(r.integers(1, [13, 25], (size, 2)), axis=0),
    "rows in order": lambda r, size: sorted(r.poisson([3, 6, 9], (size, 3)).tolist()),
    "sorted floods": lambda r, size: np.sort(r.lognormal(7, 0.6, (size, 2)).astype(int), axis=0)[::-1],
    "sorted floats": lambda r, size: np.sort(r.random((size, 2)), axis=0).round(6),
    "whole degrees": lambda r, size: np.column_stack([random_walk(r, size), random_walk(r, size)]),
    "meter readings": lambda r, size: 5000 + np.cumsum(r.poisson(300, (size, 2)), axis=0),
    "a fixed capacity": lambda r, size: np.column_stack([[2000] * size, r.integers(1, 13, size)]),
}


@pytest.mark.parametrize("case", MEASUREMENTS)
@pytest.mark.parametrize("size", [3, 8, 30, 400])
@pytest.mark.parametrize("beside", ["nothing", "dates", "months"])
def test_measurements_stay_variables_without_a_word(tmp_path, case, size, beside):
    values = pd.DataFrame(MEASUREMENTS[case](rng(size), size)).add_prefix("x")
    months = pd.date_range("1980", periods=size, freq="MS")
    labels = {"nothing": {}, "dates": {"d": months}, "months": calendar(months, year="year", month="month")}
    pd.concat([pd.DataFrame(labels[beside]), values], axis=1).to_csv(tmp_path / "table", index=False)
    assert read_scenarios(tmp_path / "table", missing=[]).to_dict("list") == values.to_dict("list")


@pytest.mark.parametrize("levels", [(0, 1), (80, 100, 120), (10, 11, 12, 13)])
def test_all_combinations_of_some_levels_are_scenarios(reread, levels):
    frame = pd.DataFrame(itertools.product(levels, repeat=4), columns=list("abcd"))
    assert reread(frame).to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("prices", [range(1, 60), range(1950, 2050), np.arange(1951, 2050, 2) / 1000])
def test_a_daily_price_among_hours_is_a_variable(reread, prices):
    price = rng(0).permutation(prices)[:50].repeat(24)
    hours = calendar(HOURS, p="year", q="month", r="day", s="hour")
    assert list(reread(beside_measurements({**hours, "price": price}))) == ["price", "a", "b"]
    assert list(reread(beside_measurements({"price": price, "s": HOURS.hour}))) == ["price", "a", "b"]
