"""Files as people save them give the same numbers, or a message that points at the cause."""

import datetime
import decimal
import gzip
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from chanceopt.reading import files, read_scenarios, text
from chanceopt.reading.options import Options

PLAIN = "date,north,south\n2020-01-13,1234.5,-0.25\n2020-01-14,17,3.125\n"
GERMAN = "date;north;south\n13.01.2020;1.234,5;-0,25\n14.01.2020;17;3,125\n"
EXPECTED = pd.DataFrame(
    {"north": [1234.5, 17], "south": [-0.25, 3.125]},
    pd.DatetimeIndex(["2020-01-13", "2020-01-14"], name="date"),
)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def assert_expected(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True, check_index_type=False)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Zürich – März\n" + GERMAN.replace("1.234", "1\xa0234")).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n\n,,\n  \n"),
        PLAIN.rstrip() + "\x1a",
        *(PLAIN.replace(",", mark) for mark in ("\t", ";", "|", "   ", " , ", ",\t", "\xa0,\u200b")),
        GERMAN.replace(";", "\t"),
        "sep=;\r\n" + GERMAN,
        *(PLAIN.replace("1234.5", cell) for cell in ('"1,234.5"', "1'234.5", "1\u202f234.5", "+1.2345E3")),
        PLAIN.replace("-0.25", "\u2212.25"),
        PLAIN.replace("-0.25", "-25%").replace("3.125", "312.5 %"),
        '"date", "north", "south"\n"2020-01-13", "1234,5", "-0,25"\n"2020-01-14", "17", "3,125"\n',
        "Daily demand\n" + PLAIN,
        "Daily demand,,\n,,\n" + PLAIN,
        "Demand, by region, in MW\n\n" + PLAIN,
        "Demand; by region\nYear,2020\nExported,2024-01-01\n" + PLAIN,
        "Demand, 2020, in MW, rounded, final\n" + GERMAN,
        "Demand\n" + "".join(f",{line}\n" for line in PLAIN.splitlines()),
        PLAIN.replace("north,", "north,,").replace(".5,", ".5,,").replace("17,", "17,,"),
        f"```csv\n{PLAIN}```\n",
        "# made by a script\n# " + PLAIN,
    ],
)
def test_forms_of_one_table(read, content):
    assert_expected(read(content))


@pytest.mark.parametrize(
    ("content", "columns", "values"),
    [
        ("1,2,3\n4,5,6\n", [0, 1, 2], [[1, 2, 3], [4, 5, 6]]),
        ("Title\n\n1.5,2\n3,4\n", [0, 1], [[1.5, 2], [3, 4]]),
        ("1,5;2\n3;4,25\n", [0, 1], [[1.5, 2], [3, 4.25]]),
        ("1.5 2\n3 4\n", [0, 1], [[1.5, 2], [3, 4]]),
        ("2020-01-01 06:00,1,2\n2020-01-01 07:00,3,4\n", [0, 1], [[1, 2], [3, 4]]),
        ("mon,1.5,2\ntue,3,4\n", [0, 1], [[1.5, 2], [3, 4]]),
        ("s1;0\ns2;2\n", [0], [[0], [2]]),
        ("7\n", [0], [[7]]),
        ("1.5\n\n2\n", [0], [[1.5], [2]]),
        ("peak demand\n1\n2\n3\n4\n5\n", ["peak demand"], [[1], [2], [3], [4], [5]]),
        ("demand\n1,5\n2,25\n", ["demand"], [[1.5], [2.25]]),
        ("demand\n1,5\n2\n3\n", ["demand"], [[1.5], [2], [3]]),
        ("demand\n1,234.5\n2,000.0\n", ["demand"], [[1234.5], [2000]]),
        ("demand\n1 500\n2 000\n", ["demand"], [[1500], [2000]]),
        ('"1,5"\n"2,25"\n', [0], [[1.5], [2.25]]),
        ('My title\n""\ndemand\n1\n', ["demand"], [[1]]),
        ("My title\n\ndemand\n1\n2\n", ["demand"], [[1], [2]]),
        ("a,b\n1,5\n2,25\n3,1\n", ["a", "b"], [[1, 5], [2, 25], [3, 1]]),
        ("a,b\n1.234,2.345\n", ["a", "b"], [[1.234, 2.345]]),
        ("a;b\n1,234;2,345\n", ["a", "b"], [[1.234, 2.345]]),
        ("a\tb\n1.234\t0.5\n", ["a", "b"], [[1.234, 0.5]]),
        ("a\tb\n1.234\t1.000.000\n", ["a", "b"], [[1234, 1e6]]),
        ('"a, b","c\nd"\n1,2\n', ["a, b", "c\nd"], [[1, 2]]),
        ("NA,EU\n1,2\n", ["NA", "EU"], [[1, 2]]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", ["0", "1"], [[0.5, 1.5], [2.5, 3.5]]),
        (",0,1\n0,5,6\n1,7,8\n", ["0", "1"], [[5, 6], [7, 8]]),
        ("date,7,12\n2020-01-01,5,6\n", ["7", "12"], [[5, 6]]),
        ("day,7,east\n1,5,6\n2,7,8\n", ["7", "east"], [[5, 6], [7, 8]]),
        ("Year,a\n2019,5\n2021,6\n", ["a"], [[5], [6]]),
        ("time,cost\n3.5,5\n1.5,6\n", ["time", "cost"], [[3.5, 5], [1.5, 6]]),
    ],
)
def test_ordinary_files_need_no_options(read, content, columns, values):
    frame = read(content)
    assert (list(frame.columns), frame.to_numpy().tolist()) == (columns, values)
    assert (frame.dtypes == np.float64).all()


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("a\tb\n1.234\t5\n", {("decimal", "."): [[1.234, 5]], ("decimal", ","): [[1234, 5]]}),
        ("a;b\n1.234;5\n", {("decimal", "."): [[1.234, 5]], ("decimal", ","): [[1234, 5]]}),
        ('a,b\n"1,234",5\n', {("decimal", "."): [[1234, 5]], ("decimal", ","): [[1.234, 5]]}),
        ("1,5\n7,25\n", {("delimiter", ","): [[1, 5], [7, 25]], ("delimiter", ";"): [[1.5], [7.25]]}),
        ("1 500\n7 250\n", {("delimiter", " "): [[1, 500], [7, 250]], ("delimiter", ";"): [[1500], [7250]]}),
        ("0,1,2\n5,3,8\n", {("header", True): [[5, 3, 8]], ("header", False): [[0, 1, 2], [5, 3, 8]]}),
        ("0\n0.5\n", {("header", True): [[0.5]], ("header", False): [[0], [0.5]]}),
        ("7,12\n1.5,2.5\n3.5,4.5\n", {("header", True): [[1.5, 2.5], [3.5, 4.5]]}),
        ("2019;2020\n7;2\n3;4\n", {("header", True): [[7, 2], [3, 4]]}),
        (
            "My title\n\n1,5\n7,2\n",
            {("delimiter", ","): [[1, 5], [7, 2]], ("delimiter", ";"): [[1.5], [7.2]]},
        ),
        ("My title\ndemand\n1\n", {("header", True): [[1]]}),
        (
            "n,a\n0,5\n1,6\n2,7\n",
            {("index", True): [[5], [6], [7]], ("index", False): [[0, 5], [1, 6], [2, 7]]},
        ),
        ("when,a\n20200131,5\n20200201,6\n", {("index", True): [[5], [6]]}),
        ("site,a\nA1,5\n17,6\n", {("index", True): [[5], [6]]}),
    ],
)
def test_ambiguous_files_name_the_option_that_settles_them(read, content, readings):
    with pytest.raises(ValueError, match=r"data.csv, row \d+, column \d+") as error:
        read(content)
    for (option, value), values in readings.items():
        assert f"{option}={value!r}".replace("'", '"') in str(error.value)
        assert read(content, **{option: value}).to_numpy().tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (PLAIN.replace("17", cell), r"row 3, column 2 \('north'\)")
            for cell in ("", "NaN", "inf", "n/a", "1e999", "1_0", "1 7", "1.2.3", "TRUE", "$5", "0x1F", "5%")
        ),
        ("Title\n\n" + PLAIN.replace("-0.25", "x"), r"row 4, column 3 \('south'\): .* got 'x'"),
        (PLAIN.replace(",3.125", ""), "row 3, column 3 .* missing"),
        (PLAIN.replace(",1234.5,-0.25", ""), "row 2, column 2 .* missing"),
        (PLAIN.replace("1234.5,-0.25", "NA,NA"), "row 2, column 2 .* 'NA'"),
        (PLAIN.replace("1234.5", "1,234.5"), "row 2, column 4: expected 3 cells"),
        (PLAIN.replace("2020-01-14", ""), "row 3, column 1 .* expected a label"),
        (PLAIN.replace("south", "north"), "row 1, column 3: expected each name once"),
        (PLAIN.replace("north", ""), "row 1, column 2: expected a column name"),
        (PLAIN + "Total,1251.5,2.875\n", "row 4, column 1 .* summary row"),
        (PLAIN + "Source: a meter\n", "row 4, column 2"),
        (PLAIN + PLAIN, "row 4, column 2"),
        ("a,b\n5,2\n1,4\n2,3\n8,9\n", "row 5, column 1 .* totals"),
        ("a;b\n1,5;2.5\n", "row 2, column 2 .* as '1,5' in row 2 has, got '2.5'"),
        ("a,b\n1,2,3\n4,5,6\n", "row 2, column 3: expected 2 cells"),
        ("a,b,c\n1,2\n4,5\n", "row 2, column 3 .* missing"),
        ("a,b\n1,2\n\nc,d,e\n1,2,3\n4,5,6\n", "row 4, column 1: .* second table"),
        ("a,b\nx,y\n1,2\n", "row 2, column 1: .* got 'x'"),
        ("a,b\n1.5,2\n2.x,3\n", "row 3, column 1 .* got '2.x'"),
        ("a,b\n1.5 kg,2\n2 kg,3\n", "row 2, column 1 .* got '1.5 kg'"),
        ("a,b\nNA,2\nNA,3\n", "row 2, column 1 .* got 'NA'"),
        ("1.5,x,3\n4,5,6\n", "row 1, column 2"),
        ("x,2.5,3\n4,5,6\n", "row 1, column 1"),
        (",2,3\n4,5,6\n", "row 1, column 1: .* missing"),
        ("1.5\n4,5,6\n7,8,9\n", "row 1, column 2: .* missing"),
        ("1.5,2\n4,5,6\n7,8,9\n", "row 1, column 3: .* missing"),
        ('a\n1\n""\n2\n', "row 3, column 1 .* missing"),
        ('a\n""\n2\n', "row 2, column 1 .* missing"),
        ("a\nclosed\n2\n", "row 2, column 1: .* 'closed'"),
        ('k,a\n"x,1\ny",2\n', "row 2, column 1 .* quotation mark"),
        pytest.param("a\n" + "1.5\n" * 700 + "5%\n", "row 702, column 1 .* percent", id="late percent"),
        pytest.param("a\n" + "5%\n" * 500 + "1.5\n", "row 502, column 1 .* percent", id="late plain"),
        ("a,b\n", "got none below row 1"),
        ("\n ,\n", "empty file"),
        (b"\xef\xbb\xbfa\n1\n\xff\n", "row 3, column 1"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1\x15 cut short", "cannot be read"),
    ],
)
def test_bad_files_are_pointed_at(read, content, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"index": "date"},
        {"decimal": ";"},
        {"delimiter": ";;"},
        {"encoding": "none"},
        {"sheet": 0},
        {"columns": []},
        {"columns": [1.5]},
        {"skip_rows": -1},
        {"missing": {"a": 1}},
        {"not_missing": ["Ice"]},
        {"not_missing": 999, "missing": 999},
        {"drop_incomplete": "yes"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))}: expected"):
        read(PLAIN, **options)


def test_another_code_page_changes_no_number(read):
    content = "Plzeň;Šťáhlavy\n1,5;2\n".encode("cp1250")
    assert read(content).to_numpy().tolist() == [[1.5, 2]]
    assert list(read(content, encoding="cp1250")) == ["Plzeň", "Šťáhlavy"]
    assert list(read("Plzeň\n1\n".encode("utf-8-sig"), encoding="cp1250")) == ["Plzeň"]
    with pytest.raises(ValueError, match="expected utf-8 text.*pass the right encoding"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "encoding", "values"),
    [
        ('x_1\r\n"\u22120.5\xa0%"\r\n"\u22127\xa0%"\n', "utf-8", [-0.005, -0.07]),
        ("$\r\n#0\t12,25\r\n#1\t-7", "utf-8", [12.25, -7]),
        ("\né0;-7\né1;-1234\n", "cp1252", [-7, -1234]),
        ("½\r\n-7\xa0%\r\n-12,25\xa0%\n", "utf-16-be", [-0.07, -0.1225]),
    ],
)
def test_text_that_is_unlike_prose_is_decoded(read, content, encoding, values):
    assert read(content.encode(encoding)).iloc[:, 0].tolist() == values


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("size", [100, 104, 108, 112, 116])
def test_the_first_accent_may_come_late_in_a_large_file(read, monkeypatch, encoding, size):
    monkeypatch.setattr(files, "MAX_LINE_BYTES", size)
    labels = ["Basel"] * 19 + ["Zürich", "€€€€€€€€€"]
    assert (
        list(read(("site,a\n" + "".join(f"{label},1.5\n" for label in labels)).encode(encoding)).index)
        == labels
    )


def test_dates_that_read_in_two_ways_stay_text(read):
    assert list(read("d,a\n01/02/2024,1\n02/02/2024,2\n").index) == ["01/02/2024", "02/02/2024"]
    assert read("d,a\n01/02/2024,1\n13/02/2024,2\n").index[0] == pd.Timestamp("2024-02-01")


@settings(
    derandomize=True, database=None, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=3),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    index=st.booleans(),
)
def test_floats_come_back_from_pandas_bit_for_bit(read, rows, marks, index):
    frame = pd.DataFrame([*rows, (0.1 + 0.2, 1e-320)], columns=["a", "b"])
    back = read(frame.to_csv(sep=marks[0], decimal=marks[1], index=index), missing=[])  # -999 is a float too
    assert back.to_numpy().tobytes() == frame.to_numpy().tobytes()


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"header": "a b c"}, {"header": "My data"}])
def test_files_of_numpy_savetxt(tmp_path, options):
    values = np.random.default_rng(0).normal(size=(4, 3))
    np.savetxt(tmp_path / "data.txt", values, **options)
    np.testing.assert_array_equal(read_scenarios(tmp_path / "data.txt"), values)


def test_workbook_with_a_title_a_margin_and_a_sheet_of_notes(workbook):
    rows = [
        ["Demand"],
        [],
        [None, "date", " north", "south"],
        [None, datetime.datetime(2020, 1, 13), "1.234,5", -0.25],
        [None, datetime.date(2020, 1, 14), 17, 3.125],
    ]
    assert_expected(read_scenarios(workbook(notes=[["Read me"]], data=rows)))


def test_stored_numbers_are_never_ambiguous(workbook):
    frame = read_scenarios(workbook(data=[["7", "3"], [1.234, 5]]))
    assert frame.to_dict("list") == {"7": [1.234], "3": [5]}


def test_several_sheets_need_a_choice(workbook):
    path = workbook(one=[["a"], [1]], two=[["a"], [2]])
    with pytest.raises(ValueError, match="pass sheet='one'"):
        read_scenarios(path)
    with pytest.raises(ValueError, match=r"sheet: expected one of \['one', 'two'\], got 'three'"):
        read_scenarios(path, sheet="three")
    assert read_scenarios(path, sheet="two").a.tolist() == [2]


def test_a_formula_counts_only_with_its_value(workbook, tmp_path):
    path = workbook(data=[["a"], [1], ["=A2*5"]])
    with pytest.raises(ValueError, match="sheet 'data', row 3, column 1 .* formula '=A2\\*5' without"):
        read_scenarios(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            new.writestr(name, part.replace(b"<v/>", b"<v>5</v>").replace(b'ref="A1:A3"', b'ref="A1:A2"'))
    assert read_scenarios(tmp_path / "saved.xlsx").a.tolist() == [1, 5]


@pytest.mark.parametrize("frame", [EXPECTED, EXPECTED.reset_index()])
def test_parquet_keeps_or_finds_its_index(tmp_path, frame):
    frame.to_parquet(tmp_path / "data.parquet")
    assert_expected(read_scenarios(tmp_path / "data.parquet"))


def test_parquet_types_become_floats(tmp_path):
    columns = {
        "site": ["x"],
        "a": [decimal.Decimal("1.5")],
        "b": pd.array([2], "Int8"),
        "c": np.float32([0.5]),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "data.parquet")
    frame = read_scenarios(tmp_path / "data.parquet")
    assert (list(frame.index), frame.to_numpy().tolist()) == (["x"], [[1.5, 2, 0.5]])


@pytest.mark.parametrize(
    ("column", "row"),
    [([1.0, None], 2), (pd.array([1, None], "Int64"), 2), ([1, np.inf], 2), (["1", "x"], 1)],
)
def test_bad_parquet_cells_are_pointed_at(tmp_path, column, row):
    pd.DataFrame({"a": [0.5, 1], "b": column}).to_parquet(tmp_path / "data.parquet")
    with pytest.raises(ValueError, match=rf"data.parquet, row {row}, column 2 \('b'\)"):
        read_scenarios(tmp_path / "data.parquet")


@pytest.mark.parametrize("dtype", ["string", "category"])
def test_labels_in_parquet_may_be_digits_or_categories(tmp_path, dtype):
    labels = pd.DataFrame({"site": ["x", "y", "x"], "site_no": ["7", "7", "7"]}, dtype=dtype)
    labels.assign(a=[1.5, 2.5, 0.5]).to_parquet(tmp_path / "table")
    assert read_scenarios(tmp_path / "table").a.to_dict() == {("x", 7): 0.5, ("y", 7): 2.5}


def test_a_summary_row_in_parquet_is_refused(tmp_path):
    pd.DataFrame({"a": [1, 2, 3]}, ["x", "y", "Total"]).to_parquet(tmp_path / "data.parquet")
    with pytest.raises(ValueError, match="row 3: .* summary row"):
        read_scenarios(tmp_path / "data.parquet")


def test_npy_is_a_read_only_memory_map(tmp_path):
    values = np.random.default_rng(0).normal(size=(5, 3))
    np.save(tmp_path / "data.npy", values)
    mapped = read_scenarios(tmp_path / "data.npy")
    assert isinstance(mapped, np.memmap)
    assert not mapped.flags.writeable
    np.testing.assert_array_equal(mapped, values)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[1, 2, 3], [np.nan, 5, 6]]), "row 2, column 1"),
        (np.array([[1, 2, 3], [np.nan, 5, 6]], order="F"), "row 2, column 1"),
        (np.array([{}], object), "pickled"),
        (np.array([1j]), "real numbers"),
        (np.array(["1"]), "real numbers"),
        (np.empty((0, 3)), "expected"),
    ],
)
def test_bad_npy(tmp_path, array, message):
    np.save(tmp_path / "data.npy", array)
    with pytest.raises(ValueError, match=f"data.npy.*{message}"):
        read_scenarios(tmp_path / "data.npy")


def test_size_limit_counts_a_workbook_unpacked(read, workbook, monkeypatch):
    path = workbook(data=[[1.5] * 10] * 300)
    monkeypatch.setattr(files, "SIZE_LIMIT", 2 * path.stat().st_size)
    with pytest.raises(ValueError, match="at most .* npy"):
        read_scenarios(path)
    with pytest.raises(ValueError, match="at most .* npy"):
        read("1.5\n" * files.SIZE_LIMIT)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_gzip_and_a_zip_of_one_table(read, tmp_path):
    assert_expected(read(gzip.compress(GERMAN.encode("utf-16"))))
    members = {"load/2020.csv": PLAIN, "README.txt": "Hello", "__MACOSX/load/._2020.csv": "\0"}
    assert_expected(read_scenarios(zipped(tmp_path / "data.zip", **members)))
    with pytest.raises(ValueError, match=r"one table.*\[a, b\].*unpack"):
        read_scenarios(zipped(tmp_path / "data.zip", a=PLAIN, b=PLAIN))
    with pytest.raises(ValueError, match="data.csv.*(cannot be read|cut short)"):
        read(gzip.compress(PLAIN.encode())[:-12])


def test_size_limit_counts_an_archive_unpacked(read, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "SIZE_LIMIT", 1000)
    packed = gzip.compress(b"1.5\n" * 200)
    assert len(read(packed)) == 200
    with pytest.raises(ValueError, match="at most .* npy"):
        read(packed + packed)  # its last bytes give the size of the second half alone
    with pytest.raises(ValueError, match="at most .* npy"):
        read_scenarios(zipped(tmp_path / "data.zip", a="1.5\n" * 300))


@pytest.mark.parametrize("size", [1, 7, 50])
def test_the_size_of_a_block_changes_nothing(read, monkeypatch, size):
    monkeypatch.setattr(text, "BLOCK_SIZE", size)
    monkeypatch.setattr(text, "PAGE_SIZE", size)
    content = 'day,"a, b","c\n\nd"\n' + "".join(f'{i},{i}.5,"1,00{i}.25"\n\n' for i in range(9))
    assert read(content).to_dict("list") == {
        "a, b": [i + 0.5 for i in range(9)],
        "c\n\nd": [1000.25 + i for i in range(9)],
    }
    with pytest.raises(ValueError, match="row 22, column 2 .* 'x'"):
        read(content + "9,x,1\n")


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1,2,3", "expected 2 cells"),
        ("1,x", "'x'"),
        ("1,", "missing"),
        ("1,5%", "percent"),
        ("End", "footer"),
    ],
)
def test_faults_below_the_sample_are_found(read, last, message):
    with pytest.raises(ValueError, match=f"row 3002, .*{message}"):
        read("a,b\n" + "1.5,2.5\n" * 3000 + last)


def test_a_large_plain_file_is_left_to_pandas(tmp_path, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 10)) * 1e-3).add_prefix("x")
    frame.to_csv(tmp_path / "data.csv")
    monkeypatch.setattr(text, "BLOCK_SIZE", 100_000)
    [block] = text.TextGrid(tmp_path / "data.csv", Options()).blocks(2, [0], ".")
    assert list(block.texts) == [0]
    back = read_scenarios(tmp_path / "data.csv")
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    back.iloc[0, 0] = 1  # the user's to change


ROWS = "".join(f"site {i},{i}.5,{i * i % 7}\n" for i in range(9))


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"site,a,b\n{ROWS}{line}\n{ROWS}"
            for line in (
                "",
                ",,",
                "x,NA,1",
                "x,,1",
                "x,1",
                "x,1,2,3",
                ",1,2",
                "Total,1,2",
                "# note",
                "# 7,1.5,2",
            )
        ),
        *(f"site,a,b\n{ROWS}{line}\n{ROWS}x,y,1" for line in ("", '"x\ny",1,2')),
        *(f"site,a,b\n{ROWS}{end}" for end in ("\nSource: us\n", "\x1a", "```\n", "\u200bx,1,2", "x,TRUE,1")),
        f"A title\n\nsite,a,b\n{ROWS}".replace("\n", "\r"),
        f'"A title\non two lines"\nsite,a,b\n{ROWS}',
        f"site,a,b\n{ROWS}x,y,1".replace("\n", "\r\r\n"),
        f"site,a,b\n{ROWS}  \n% a note\n{ROWS}x,1,y".replace("site ", "s").replace(",", " "),
        f"site,a,b\n{ROWS}".replace(",", ";").replace(".", ",").encode("utf-16"),
        gzip.compress(f"site,a,b\n{ROWS}".encode()),
        'a\n1.5\n2.5\n7\n3.5\n1\n1\n""\n\n4\n',
    ],
)
@pytest.mark.parametrize("drop", [False, True])
def test_pandas_and_the_csv_module_read_alike(read, monkeypatch, recwarn, content, drop):
    def outcome():
        recwarn.clear()
        warnings.simplefilter("always")
        try:
            table = read(content, drop_incomplete=drop)
        except ValueError as error:
            return str(error)
        return table.to_dict("split"), [str(warning.message) for warning in recwarn]

    as_if_small = outcome()
    monkeypatch.setattr(text, "BLOCK_SIZE", 15)
    as_if_large = outcome()
    monkeypatch.setattr(text, "_read_csv", lambda source, **settings: None)
    assert as_if_small == as_if_large == outcome()


@pytest.mark.parametrize("form", ["1,5\n2,25", "1 500\n2 250", "1,234.5\n2,000.0"])
def test_a_footer_does_not_split_a_single_column(read, form):
    with pytest.warns(UserWarning, match="footer"):
        assert read(f"demand\n{form}\n\nSource: a meter\n").equals(read(f"demand\n{form}\n"))


def test_a_row_with_a_long_remark_is_no_prose(read):
    with pytest.warns(UserWarning, match="text: 'note'"):
        table = read("Nr.,7,note\n0,1.5,checked twice\n" + "".join(f"{i},2.5,\n" for i in range(1, 9)))
    assert table["7"].tolist() == [1.5] + [2.5] * 8


def test_numeric_names_below_a_detail_are_no_detail(read):
    assert read("Site,12\n\nday,7,east\n1,5,6\n2,7,8\n").to_dict("list") == {"7": [5, 7], "east": [6, 8]}


def test_a_decimal_mark_may_show_late(read):
    assert read("a;b\n" + "1;5\n" * 1100 + "0.5;6\n").a.tolist() == [1] * 1100 + [0.5]
    assert read("a\tb\n" + "1.234\t5\n" * 3000 + "0,5\t6\n").a.tolist() == [1234] * 3000 + [0.5]


def test_an_error_in_a_sheet_is_no_empty_row(workbook):
    path = workbook(data=[["a"], [1], ["#DIV/0!"], [2]])
    with pytest.raises(ValueError, match="row 3, column 1 .*#DIV/0!"):
        read_scenarios(path)
    with pytest.warns(UserWarning, match="dropped 1 row of 3"):
        assert read_scenarios(path, drop_incomplete=True).a.tolist() == [1, 2]


def test_far_cells_of_a_sheet_count_only_if_filled(workbook):
    book = openpyxl.load_workbook(path := workbook(data=[["a"], [1], [2]]))
    book["data"]["XFD1048576"].number_format = "0.0"
    book.save(path)
    assert read_scenarios(path).a.tolist() == [1, 2]
    book["data"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="spans 1,048,576 rows and 16,384 columns"):
        read_scenarios(path)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "npy"])
def test_options_mean_the_same_in_every_format(tmp_path, suffix):
    frame = pd.DataFrame({"a": [1.5, np.nan, 3.5, 4.5], "b": [np.nan, 2, 2, 2], "c": [5.5, 6.5, -1, 8.5]})
    path = tmp_path / f"data.{suffix}"
    if suffix == "npy":
        np.save(path, frame.to_numpy())
    else:
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    with pytest.raises(ValueError, match="column 1.*drop_incomplete=True"):
        read_scenarios(path, columns=[2, 0])
    with pytest.warns(UserWarning, match="dropped 2 rows of 4"):
        table = read_scenarios(path, columns=[2, 0], missing=[-1], drop_incomplete=True)
    assert np.asarray(table).tolist() == [[5.5, 1.5], [8.5, 4.5]]


def test_a_missing_library_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"needs pandas.*chanceopt\[files\]"):
        read(PLAIN)


def test_importing_loads_no_optional_library():
    libraries = {"pandas", "python_calamine", "pyarrow"}
    code = f"import sys, chanceopt.applications.gas_files; print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
