"""Spaces beside tabs, prose above a table, a gap in its first row, and files that hold no table."""

import gzip

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2022-01-01", periods=30)
A, B = np.random.default_rng(0).lognormal(2, 0.5, (2, 30)).round(2).tolist()


def lines(*patterns):
    """Thirty rows, which take the patterns in turn."""
    rows = enumerate(zip(DAYS, A, B, strict=True))
    return "".join(patterns[i % len(patterns)].format(i=i, d=d, a=a, b=b) + "\n" for i, (d, a, b) in rows)


def legend(count, pattern="V{i} = reading number {i} (in tenths)"):
    return "".join(pattern.format(i=i) + "\n" for i in range(count))


WHITESPACE = {
    "a calendar between spaces": "Year Mnth Day Hr a b\n" + lines("{d:%Y %m %d} 12\t{a}\t{b}"),
    "a basin's details": " 46.84\n 353.00\n2260093113\nYear Mnth Day Hr a b\n"
    + lines("{d:%Y %m %d} 12\t{a}\t{b}"),
    "both in the header": "Year Mnth Day\ta\tb\n" + lines("{d:%Y %m %d}\t{a}\t{b}"),
    "tabs in the header": "Year\tMnth\tDay\ta\tb\n" + lines("{d:%Y %m %d}\t{a}\t{b}"),
    "spaces in the header": "a b\n" + lines("{a}\t{b}"),
    "spaces in the rows": "a\tb\n" + lines("{a}   {b}"),
    "a date and a space": "date\ta\tb\n" + lines("{d:%F} {a}\t{b}"),
    "a tab after the date": "date a b\n" + lines("{d:%F}\t{a} {b}"),
    "rows that differ": "a\tb\n" + lines("{a}\t{b}", "{a}\t{b}", "{a} {b}"),
    "tabs that align": "date\ta\tb\n" + lines("{d:%F}\t{a}\t{b}", "{d:%F}\t{a}\t\t{b}"),
    "tabs that align the header": "a\t\tb\n" + lines("{a}\t{b}"),
    "a rule below the names": "date a b\n---- -- --\n" + lines("{d:%F} {a} {b}"),
    "dashes for units": "date\ta\tb\n\t-\t-\n" + lines("{d:%F}\t{a}\t{b}"),
    "an indent": "a b\n" + lines("\t{a} {b}"),
    "a comment for a header": "# date a b\n" + lines("{d:%F}\t{a}\t{b}"),
    "quoted labels": "site a b\n" + lines('"site {i}"\t{a} {b}'),
    # In the rest, only tabs stand between cells.
    "labels with numbers": "site name\ta\tb\n" + lines("Station {i}\t{a}\t{b}"),
    "dates with spaces": "date\ta\tb\n" + lines("{d:%Y %m %d}\t{a}\t{b}"),
    "dates with names": "the day measured\ta\tb\n" + lines("{d:%d %b %Y}\t{a}\t{b}"),
    "times": "date time\ta\tb\n" + lines("{d:%F %R}\t{a}\t{b}"),
    "a title of three words": "Rain and heat\ndate\ta\tb\n" + lines("{d:%F}\t{a}\t{b}"),
}
COMMAS = lines("  {d:%Y%m%d},  {a},  {b}")
SPACES = lines("{d:%F} {a} {b}")
PROSE = {
    "a comma above a legend": f"AN OFFICE\nIt has moved, so beware.\n\n{legend(40)}\n# DAY, a, b\n\n{COMMAS}",
    "commas for every column": f"It moved, in spring, so beware.\n\n{legend(5)}\n# DAY, a, b\n{COMMAS}",
    "the same above names": f"It moved, in spring, so beware.\n\n{legend(5)}\nDAY, a, b\n{COMMAS}",
    "a long legend": f"{legend(150)}\nDAY,a,b\n{COMMAS}",
    "a long legend between spaces": f"{legend(150)}\ndate a b\n{SPACES}",
    "a legend with commas": legend(60, "V{i}: wind, in 0.1 m/s") + f"\n# DAY,a,b\n{COMMAS}",
    "a legend with semicolons": legend(60, "V{i} = rain; -1 for less than 0.05") + f"\nDAY,a,b\n{COMMAS}",
    "a legend as a table": legend(50, "V{i},reading number {i},mm") + f"\nDAY,a,b\n{COMMAS}",
    "commas above spaces": legend(60, "V{i}: wind, in 0.1 m/s") + f"\ndate a b\n{SPACES}",
    "a numbered legend": legend(50, "{i} mean of the readings at 2 m") + f"\ndate a b\n{SPACES}",
    "years in prose": f"Measured from 1950 to 2020 at 2 m\n\n# date a b\n{SPACES}",
    "a citation": f"Cite as: Someone, A., and Other, B., 2002, Daily data, 22, 1441\n\n# DAY,a,b\n{COMMAS}",
    "an address": f"An Office, 12 Some Road, A Town\nFree, with credit\n{legend(45)}DAY,a,b\n{COMMAS}",
    "a legend of character positions": "A DATA SET, created on: 22-01-2024\nFREE, IF CREDITED:\n\n"
    "Someone, A. and others, 2002. Daily data.\nA Journal, 22, 1441-1453.\n\n"
    + legend(5, "0{i}-1{i} V{i}: mean in 0.1 C (0='valid'; 1='suspect')")
    + "\nThis is the series of a town (STAID: 162).\n\nSTN,    DATE,   a,   b\n"
    + lines("   162,{d:%Y%m%d},  {a},  {b}"),
    "a place and its position": "A Town\nLocation 507800E 176700N, Lat 51.479 Lon -0.449, 25m amsl\n"
    "Estimated data is marked with a * after the value.\n   yyyy  mm  dd  a   b\n       degC  mm\n"
    + lines("   {d:%Y  %m  %d}   {a}   {b}"),
    "keys and values": "Latitude (degrees):\t45.000\nElevation (m):\t250\nSlope: 30 deg.\n\n\ntime,a,b\n"
    + lines("{d:%Y%m%d}:0010,{a},{b}"),
    "many details": legend(60, "detail {i},{i}.5") + f"\nDAY,a,b\n{COMMAS}",
    "prose above tabs": f"It has moved, so beware.\n{legend(70)}\ndate\ta\tb\n" + lines("{d:%F}\t{a}\t{b}"),
    "prose above semicolons": f"Rain, snow, hail\n{legend(70)}\ndate;a;b\n" + lines("{d:%F};{a};{b}"),
}


@pytest.mark.parametrize("form", WHITESPACE | PROSE)
def test_the_table_and_its_names_are_found(read, form):
    assert read((WHITESPACE | PROSE)[form]).to_dict("list") == {"a": A, "b": B}


@pytest.mark.parametrize("above", ["", "It has moved, so beware.\n" + legend(40) + "\n"])
def test_spaces_and_tabs_without_a_header(read, above):
    np.testing.assert_array_equal(read(above + lines("{d:%Y %m %d}\t{a}\t{b}")).T, [A, B])


@pytest.mark.parametrize(
    "above",
    [
        "a,b\n" + 6 * "a note\n",
        6 * "a note\n" + "a,b,c\n\n",
        "a,b\nNorthamptonshire,1\nAberdeenshire\n# x,y\n",
    ],
)
def test_names_and_rows_are_not_taken_for_prose(read, above):
    with pytest.raises(ValueError, match=r"row \d"):
        read(above + lines("{a},{b}"))


def test_digits_above_a_table_of_mostly_text(read):
    content = "2020-01-01\n12:00\n123456\n\nsite,a\n" + lines("Northamptonshire {i},{a}")
    assert read(content).a.tolist() == A


@pytest.mark.parametrize("step", [1, 7])
def test_row_names_of_r_without_quotes_after_filtering_or_sorting(read, step):
    rows = [f"{i * step % 31 + 2} {a} {b}\n" for i, (a, b) in enumerate(zip(A, B, strict=True))]
    assert read("a b\n" + "".join(rows)).to_dict("list") == {"a": A, "b": B}


def test_an_empty_cell_between_tabs_stays_in_its_column(read):
    content = "time\ta\tb\tc\n" + lines("{d:%F %R}\t{a}\t{b}\t", "{d:%F %R}\t\t{b}\t")
    assert read(content, columns=["b"]).b.tolist() == B


def test_thousands_between_tabs_are_not_split(read):
    assert read("1 500\t2 000\n3 250\t4 750\n").to_numpy().tolist() == [[1500, 2000], [3250, 4750]]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("label", ["{d:%F}", "{d:%Y%m%d}", "site {i}", "{i}"])
@pytest.mark.parametrize("gap", ["2.5,", ",2.5", ",", "NA,", "NA,NA"])
def test_a_gap_in_the_first_row_costs_that_row_alone(read, delimiter, label, gap):
    _, rest = lines(label + ",{a},{b}").split("\n", 1)
    first = label.format(d=DAYS[0], i=0)
    content = f"Rain\n\nlabel,a,b\n{first},{gap}\n{rest}".replace(",", delimiter)
    with pytest.raises(ValueError, match="row 4, .*drop_incomplete=True") as error:
        read(content)
    assert "skip_rows" not in str(error.value)
    with pytest.warns(UserWarning, match="dropped 1 row of 30"):
        assert read(content, drop_incomplete=True).to_dict("list") == {"a": A[1:], "b": B[1:]}


def test_names_of_several_words_between_spaces_may_be_skipped(read):
    with pytest.raises(ValueError, match="more words than columns, pass skip_rows=1"):
        read("wind speed rain\n" + lines("{a} {b}"))


def test_a_short_first_row_without_a_header_may_be_skipped(read):
    with pytest.raises(ValueError, match="skip_rows=1"):
        read("40.5\n" + lines("{a},{b}"))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x89HDF\r\n\x1a\n", "NetCDF or HDF5.*xarray"),
        (b"CDF\x01", "NetCDF"),
        (b"CDF\x02", "NetCDF"),
        (b"CDF\x05", "NetCDF"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"GRIB\0\0\0\x02", "GRIB"),
        (b"ARROW1\0\0", "Feather"),
        (b"SQLite format 3\0", "SQLite"),
        (b"X\n\0\0\0\x03", "saved by R"),
        (b"RDX3\nX\n", "saved by R"),
        (b"<stata_dta>", "Stata"),
        (b"MATLAB 7.3 MAT-file", "MAT-file"),
        (b"BZh51AY", "bzip2"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
    ],
)
def test_other_formats_are_named(read, pack, start, name):
    with pytest.raises(ValueError, match=name):
        read(pack(start + bytes(range(256)) * 8))


@pytest.mark.parametrize("name", ["CDF", "GRIB", "X", "ARROW1", "RDX3", "MATLAB"])
def test_a_column_may_be_named_like_a_format(read, name):
    assert read(f"{name}\n1.5\n2.5\n")[name].tolist() == [1.5, 2.5]
