"""Dates that can be read in one way only become a DatetimeIndex."""

import pandas as pd
import polars as pl
import pytest

from chanceopt import read_scenarios

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2022-05-01", periods=45)
HOURS = pd.date_range("2022-01-12 01:00", periods=48, freq="h")
MONTHS = pd.date_range("2021-05-01", periods=20, freq="MS")


def table(labels, pattern='"{label}",{value}'):
    rows = [pattern.format(label=label, value=i * i % 7 + 0.5) for i, label in enumerate(labels)]
    return "\n".join([pattern.format(label="DATE", value="load"), *rows])


FORMS = [
    *((DAYS, form) for form in ("%d-%b-%Y", "%d%b%Y", "%d-%b-%y", "%Y-%b-%d", "%d %B %Y", "%b %d, %Y")),
    *((DAYS, form) for form in ("%B %d %Y", "%Y%m%d", "%Y.%m.%d", "%d.%m.%y", "%m/%d/%y", "%a, %d %b %Y")),
    *((DAYS, form) for form in ("%A, %B %d, %Y", "%d. %m. %Y")),
    *((HOURS, form) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%Y%m%d:%H%M", "%Y%m%d %H:%M")),
    *((HOURS, form) for form in ("%m/%d/%Y %I:%M:%S %p", "%d%b%Y:%H:%M:%S", "%d-%b-%Y %H:%M:%S.000")),
    *((HOURS, form) for form in ("%Y-%m-%d_%H:%M:%S", "%Y-%m-%d %I:%M %p", "%d.%m.%Y, %H:%M")),
    *((MONTHS, form) for form in ("%Y-%m", "%Y%m", "%b %Y", "%B %Y", "%m/%Y", "%Y-%b")),
]


@pytest.mark.parametrize(("times", "form"), FORMS, ids=[form for _, form in FORMS])
@pytest.mark.parametrize("pattern", ['"{label}",{value}', '{value},"{label}"'])
def test_plain_forms(read, times, form, pattern):
    for labels in (times.strftime(form), times.strftime(form).str.upper()):
        index = read(table(labels, pattern)).index
        assert list(index) == list(times)
        assert index.name == "DATE"


@pytest.mark.parametrize("form", ["%m/%d/%Y {}:00", "%Y-%m-%dT{}:00:00", "%d.%m.%Y {}:00", "%Y%m%d{}"])
def test_the_hour_24_ends_its_day(read, form):
    starts = HOURS - pd.Timedelta(hours=1)
    labels = [start.strftime(form.format(f"{start.hour + 1:02}")) for start in starts]
    assert list(read(table(labels)).index) == list(HOURS)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %z"])
def test_offsets_that_change_with_the_clocks(read, form):
    times = pd.date_range("2022-10-29", periods=60, freq="h", tz="Europe/Berlin")
    assert list(read(table(times.strftime(form))).index) == list(times)


def test_a_named_utc(read):
    assert list(read(table(HOURS.strftime("%F %T UTC"))).index) == list(HOURS.tz_localize("UTC"))


@pytest.mark.parametrize(
    "labels",
    [
        ["01/02/24", "02/02/24"],
        ["30/01/22", "31/01/22"],
        ["01-Jan-55", "02-Jan-55"],
        ["Jan-22", "Feb-22"],
        ["2022-01-01", "2022-01-02 or so"],
        ["2022-02-28", "2022-02-30"],
        ["1001-1", "1001-2"],
        ["Market 2020", "Market 2021"],
        ["12:00", "13:00"],
        ["5%d 2020", "6%d 2020"],
    ],
)
def test_other_labels_stay_text(read, labels):
    assert list(read(table(labels)).index) == labels


def test_ids_that_begin_like_dates_stay_numbers(read):
    assert list(read("id,a\n20220101,1.5\n20220199,2.5\n").index) == [20220101, 20220199]
    assert list(read("id,a\n200112,1.5\n2001121,2.5\n").index) == [200112, 2001121]


@pytest.mark.parametrize(
    "labels", [DAYS.date, DAYS.strftime("%d-%b-%Y"), DAYS.strftime("%Y%m%d").astype(int)]
)
def test_dates_in_parquet(tmp_path, labels):
    pl.DataFrame({"date": labels.tolist(), "load": [1.5] * 45}).write_parquet(tmp_path / "table")
    assert list(read_scenarios(tmp_path / "table").index) == list(DAYS)
