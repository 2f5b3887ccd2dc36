"""Made-up numbers in the layouts that publishers and programs issue. Any warning not asked for fails."""

import re

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("error")

A = [10.5, 12.25, 9.75, 11.5, 13.25, 8.5]
B = [3.5, 1.25, 4.75, 2.5, 0.25, 5.5]


def lines(pattern):
    """Six rows, in which i counts from 1 and h from 0."""
    rows = enumerate(zip(A, B, strict=True))
    return "".join(
        pattern.format(h=h, i=h + 1, a=a, b=b, t=1_600_000_000 + 3600 * h) + "\n" for h, (a, b) in rows
    )


def column(values):
    return "load\n" + "".join(f"{value}\n" for value in values)


FACTORS = (
    "This file was created using the 202401 database.\nIt holds returns, in per cent, of 2 portfolios.\n\n"
    "Missing data are indicated by -99.99 or -999.\n\n  Average Returns -- Monthly\n,a,b\n"
) + lines("19270{i},  {a},  {b}")
ANNUAL = "\n  Annual Returns\n,a,b\n  1927,  20.5,  30.5\n  1928,  21.5,  31.5\n\nCopyright 2024 Someone\n"
RIVER = (
    '# ------ WARNING ------\n# Data are "provisional, and may change\n#\n#  TS  parameter\n#  12  00060\n#\n'
    "agency_cd\tsite_no\tdatetime\tflow\tflow_cd\n5s\t15s\t20d\t14n\t10s\n"
) + lines("USGS\t01234500\t2020-01-0{i}\t{a}\tA")
LOAD = '"Time (CET/CEST)","a","b"\n' + lines('"29.03.2020 0{h}:00 - 29.03.2020 0{i}:00","{a}","{b}"')
BUOY = "#YY  MM DD hh mm a  b\n#yr  mo dy hr mn m/s   m\n" + lines("2020 01 01 0{h} 50 {a}  {b}")

FORMS = {
    "factors": FACTORS,
    "factors between spaces": "Made from the 202401 database.\n\n   a   b\n" + lines("19270{i}  {a}  {b}"),
    "levels above two time stamps": "region,,a,b\nvariable,,load,load\nweb,,,\nunit,,MW,MW\nutc,local,,\n"
    + lines("2020-01-01T0{h}:00:00Z,2020-01-01T0{i}:00:00+0100,{a},{b}"),
    "position in each row": "STATION,LATITUDE,DATE,a,b\n" + lines("X1,40.5,2020010{i},{a},{b}"),
    "monthly river flow": "site_no\tparameter_cd\tyear_nu\tmonth_nu\ta\tb\n"
    + lines("0123\t00060\t2020\t{i}\t{a}\t{b}"),
    "comments of MATLAB": "% made by hand\n% a b\n" + lines("  {a:.7e}  {b:.7e}"),
    "load by interval": LOAD,
    "two time stamps": "utc_timestamp,cet_cest_timestamp,a,b\n"
    + lines("2020-01-01T0{h}:00:00Z,2020-01-01T0{i}:00:00+0100,{a},{b}"),
    "date and hour": "Date,Hour,a,b\n" + lines("2020-01-01,{h},{a},{b}"),
    "hour ending": "Date,HE,a,b\n" + lines("1/1/2020,{i},{a},{b}"),
    "periods": "SETTLEMENT_DATE,SETTLEMENT_PERIOD,a,b\n" + lines("01-JAN-2020,{i},{a},{b}"),
    "unix times": "a,timestamp,b\n" + lines("{a},{t},{b}"),
    "unix times by any name": "when,a,b\n" + lines("{t}000,{a},{b}"),
    "site number": "date,site_no,a,b\n" + lines("2020-01-0{i},1234500,{a},{b}"),
    "date last": "a,b,date\n" + lines("{a},{b},2020-01-0{i}"),
    "wind": "SiteID,1234,Site Timezone,-7,Longitude,-105.2,Latitude,40.1\nYear,Month,Day,Hour,Minute,a,b\n"
    + lines("2012,1,1,{h},30,{a},{b}"),
    "sun": "Source,Location ID,City,State,Latitude,Longitude,Time Zone,Elevation,Version\n"
    "Model,1234,-,-,40.5,-105.1,-7,1525,3.2.0\nYear,Month,Day,Hour,Minute,a,b,,\n"
    + lines("2019,1,1,{h},0,{a},{b},,"),
    "station line as wide as the table": "Source,Location ID,City,Latitude,Longitude\n"
    "Model,1234,Town,40.5,-105.1\nYear,Month,Day,a,b\n" + lines("2019,1,{i},{a},{b}"),
    "typical year": '700000,"A TOWN",XX,-8.0,46.2,-119.1,136\nDate (MM/DD/YYYY),Time (HH:MM),a,b\n'
    + lines("01/01/1988,0{i}:00,{a},{b}"),
    "numeric station line": "40.5,-105.1,1525\ndate,a,b\n" + lines("2020-01-0{i},{a},{b}"),
    "buoy": BUOY,
    "units": "time,a,b\nUTC,m/s,kW\n" + lines("2020-01-0{i},{a},{b}"),
    "names and units in comments": "# made by hand\n# a b\n# MW MW\n" + lines("{a} {b}"),
    "captions in comments": "# Columns: a b\n# Units: megawatts hours\n" + lines("{a} {b}"),
    "comments anywhere": "# seed 42, run 7\na,b\n# first\n" + lines("{a},{b}\n# 1,2") + "#end\n",
    "write.table": '"a" "b"\n' + lines('"{i}{i}" {a} {b}'),
    "write.table with commas": '"a","b"\n' + lines('"{i}",{a},{b}'),
    "write.table without quotes": "a\tb\n" + lines("{i}\t{a}\t{b}"),
    "write.csv": '"","a","b"\n' + lines('"{i}",{a},{b}'),
    "prices of two tickers": "Price,Close,Close\nTicker,a,b\nDate,,\n" + lines("2024-01-0{i},{a},{b}"),
    "prices of one ticker": "Price,a,b\nTicker,X,X\nDate,,\n" + lines("2024-01-0{i},{a},{b}"),
    "a title that begins with a date": "03/12/22\t\tOutput (MW)\nHour\ta\tb\n" + lines("{i}\t{a}\t{b}"),
    "details below the names": ",a,b\n,Rate,Rate\nDecimals,2,2\nUnit,EUR,EUR\nAs of,2022-03-02,16:01\n"
    + lines("2020-01-0{i},{a},{b}"),
    "writetimetable": "Time,a,b\n" + lines("01-Jan-2020 0{h}:00:00,{a},{b}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_published_forms_need_no_options(read, form):
    assert read(FORMS[form]).to_dict("list") == {"a": A, "b": B}


def test_labels_become_the_index(read):
    assert read(FORMS["date last"]).index.equals(pd.date_range("2020-01-01", periods=6))
    assert read(FORMS["wind"]).index[2] == (2012, 1, 1, 2, 30)
    assert list(read("Year,Month,a\n" + lines("2020,{i},{a}"), index=False)) == ["Year", "Month", "a"]


@pytest.mark.parametrize("form", ["{i:02},{h:02}", "{i},{h}"])
def test_fields_of_a_date_are_numbers_also_with_a_leading_zero(read, form):
    assert read("Year,Month,Hour,a\n" + lines("2020," + form + ",{a}")).index[1] == (2020, 2, 1)
    assert read("id,a\n" + lines("0{i},{a}")).index[1] == "02"


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize("count", [1, 5, 40])
def test_dates_whose_values_are_yet_to_come(read, delimiter, count):
    content = "Date/Time,a,b\n" + lines("04/15/2022 10:0{i},{a},{b}") + "04/15/2022 11:00,,\n" * count
    with pytest.warns(UserWarning, match=f"dropped {count + 1} rows"):
        table = read(content.replace(",", delimiter) + "04/15/2022 11:05\n", drop_incomplete=True)
    assert table.to_dict("list") == {"a": A, "b": B}
    assert table.index[0] == pd.Timestamp("2022-04-15 10:01")


def test_an_empty_column_of_flags_is_text(read):
    with pytest.warns(UserWarning, match="text: 'a_FLAGS'"):
        assert read("date,a,a_FLAGS\n" + lines("2020-01-0{i},{a},")).to_dict("list") == {"a": A}


def test_write_table_of_one_column(read):
    assert read('"x"\n"1" 500\n"2" 250\n').to_dict("list") == {"x": [500, 250]}


def test_levels_of_columns_are_joined(read):
    frame = pd.DataFrame(np.eye(4) / 2, columns=pd.MultiIndex.from_product([["Close", "Open"], ["X", "Y"]]))
    for table in (frame, frame.rename_axis("day")):
        assert list(read(table.to_csv())) == ["Close X", "Close Y", "Open X", "Open Y"]


def test_heights_below_units_are_no_scenario(read):
    head = "1234,town,XX,USA,2012,40.5,-105.1,1525,1,8760\nA wind resource\nSpeed,Dir,Speed,Dir\n"
    frame = read(head + "m/s,degrees,m/s,degrees\n80,80,100,100\n" + lines("{a},{b},{b},{a}"))
    assert frame.to_dict("list") == {"Speed 80": A, "Dir 80": B, "Speed 100": B, "Dir 100": A}


def test_weather_without_names(read):
    head = "LOCATION,Town,XX,USA,TMY3,700000,41.9,-87.9,-6.0,201.0\nDESIGN CONDITIONS,0\nCOMMENTS 1,None\n"
    content = head + "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n" + lines("1986,1,1,{i},0,?9?9E0,{a},{b}")
    with pytest.warns(UserWarning, match=r"text: 5\. Pass columns=\[6, 7\]"):
        assert read(content).to_dict("list") == {6: A, 7: B}
    assert read(content, columns=[7]).to_dict("list") == {7: B}


def test_river_flow(read):
    with pytest.warns(UserWarning, match=r"text: 'flow_cd'\. Pass columns=\['flow'\]"):
        assert read(RIVER).to_dict("list") == {"flow": A}
    frozen = RIVER.replace("9.75", "Ice")
    with pytest.raises(ValueError, match=r"row 11, column 4 .*missing=\['Ice'\] and drop_incomplete=True"):
        read(frozen, columns=["flow"], drop_incomplete=True)
    with pytest.warns(UserWarning, match=r"dropped 1 row of 6 \(row 11\)"):
        assert (
            read(frozen, columns=["flow"], missing=["Ice"], drop_incomplete=True).flow.tolist()
            == A[:2] + A[3:]
        )


@pytest.mark.parametrize(
    "content",
    [
        LOAD.replace("9.75", ""),
        LOAD.replace("9.75", "n/e"),
        BUOY.replace("9.75", "MM"),
        FACTORS.replace("9.75", "-99.99"),
        "# NoData value: 8888\na,b\n" + lines("{a},{b}").replace("9.75", "8888.0"),
    ],
)
def test_a_gap_is_refused_or_dropped_aloud(read, content):
    with pytest.raises(ValueError, match=r"\('a'\).*drop_incomplete=True"):
        read(content)
    with pytest.warns(UserWarning, match="dropped 1 row of 6 .* 1 in column 'a'") as seen:
        assert read(content, drop_incomplete=True).b.tolist() == B[:2] + B[3:]
    assert seen[0].filename.endswith("conftest.py")  # the caller
    assert read(content, columns=["b"]).b.tolist() == B


def test_a_declared_code_can_be_overruled(read):
    assert read(FACTORS.replace("9.75", "-999"), missing=[]).a.min() == -999


def test_an_empty_column_does_not_cost_every_row(read):
    content = "a,none,b\n" + lines("{a},,{b}")
    with pytest.warns(UserWarning, match="dropped 1 column without any value: 'none'"):
        assert read(content, drop_incomplete=True).to_dict("list") == {"a": A, "b": B}
    with pytest.raises(ValueError, match=r"none among 6.* 6 in column 'none'.*columns="):
        read(content, columns=["a", "none"], drop_incomplete=True)


@pytest.mark.parametrize("code", [-99.99, -999, -7999, -9900, 99, 999, 9999, 999.9])
def test_a_code_that_stands_out_is_refused(read, code):
    content = column([*A, code, *B])
    with pytest.raises(ValueError, match=re.escape(f"{code} in 1 cell of column 'load' (row 8)")) as seen:
        read(content)
    assert f"missing=[{code}]" in str(seen.value)
    with pytest.warns(UserWarning, match="dropped 1 row"):
        assert read(content, missing=[code], drop_incomplete=True).load.tolist() == A + B
    assert read(content, missing=[]).load[6] == code


def test_a_code_within_the_range_shows_by_its_count(read):
    with pytest.raises(ValueError, match="9999 in 8 cells"):
        read(column([*range(5000, 15000, 100), *[9999] * 8]))


@pytest.mark.parametrize(
    "values",
    [[950, 999, 1020], [870, 999, 910, 640], [12, 99, 85, 40], [-120, -99, 30], [3, 30, 250, 560, 999]],
)
def test_true_values_are_no_codes(read, values):
    assert read(column(values)).load.tolist() == values


@pytest.mark.parametrize(
    "names", ["north,south", "min,max", "day,night", "station,works", "mm,hours", "price index,period"]
)
def test_whole_demands_are_no_calendar(read, names):
    values = np.random.default_rng(0).integers(
        *((400, 900) if "day" in names or "per" in names else (1, 13)), (50, 2)
    )
    content = f"date,{names}\n" + "".join(f"2020-01-01,{a},{b}\n" for a, b in values)
    np.testing.assert_array_equal(read(content), values)


@pytest.mark.parametrize(
    ("name", "values"), [("Hour", [7, 19, 3, 22, 9]), ("time", [737791.5, 737792, 737793, 737794])]
)
def test_a_doubtful_calendar_is_refused(read, name, values):
    content = f"a,{name}\n" + "".join(f"1.5,{value}\n" for value in values)
    with pytest.raises(ValueError, match=f"times or ids.*'{name}'.*columns="):
        read(content)
    assert read(content, columns=[name])[name].tolist() == values


def test_a_station_line_like_a_scenario_is_refused(read):
    content = "40.5 -105.1\n" + 2 * lines("{a} {b}")
    with pytest.raises(ValueError, match="row 1: 40.5, -105.1 .* skip_rows=1"):
        read(content)
    assert read(content, skip_rows=1)[0].tolist() == 2 * A
    assert len(read(content, header=False)) == 13


def test_statistics_below_dates_are_no_scenarios(read):
    content = "date,a,b\n" + lines("2020-01-0{i},{a},{b}") + "Max,13.25,5.5\nMin,8.5,0.25\n"
    with pytest.raises(ValueError, match="row 8, .* a footer, from 'Max'"):
        read(content)
    with pytest.warns(UserWarning, match="dropped 2 rows"):
        assert read(content, drop_incomplete=True).a.tolist() == A


def test_each_of_several_tables_can_be_read(read):
    with pytest.raises(ValueError, match="row 15, .*second table.*only the table above it; skip_rows=15"):
        read(FACTORS + ANNUAL)
    with pytest.warns(UserWarning, match="row 15: dropped 5 rows as a second table.*skip_rows=15"):
        assert read(FACTORS + ANNUAL, drop_incomplete=True).a.tolist() == A
    with pytest.warns(UserWarning, match="dropped 1 row as a footer, from 'Copyright"):
        assert read(FACTORS + ANNUAL, skip_rows=15).a.tolist() == [20.5, 21.5]


@pytest.mark.parametrize(
    ("rest", "what"),
    [
        ("Source: a meter\n", "a footer"),
        ("More\nc,d\n1,2\n", "a second table"),
        ("Total,1\n", "a summary row"),
    ],
)
def test_what_follows_a_table_directly_is_called_by_its_name(read, rest, what):
    content = "a,b\n" + lines("{a},{b}") + rest
    with pytest.raises(ValueError, match=f"row 8, .*{what}.*drop_incomplete=True"):
        read(content)
    with pytest.warns(UserWarning, match=r"dropped \d rows?"):
        assert read(content, drop_incomplete=True).a.tolist() == A


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_a_year_of_hours_in_each_row(read, mark):
    values = np.random.default_rng(0).random((3, 8760))
    content = "".join(mark.join(f"{value:.18e}" for value in row) + "\n" for row in values)
    np.testing.assert_array_equal(read(content), values)


def test_an_unknown_column_lists_the_known(read):
    with pytest.raises(ValueError, match="columns: expected names among .*'a', 'b'.* got 'c'"):
        read(LOAD, columns=["c"])
