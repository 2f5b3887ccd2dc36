"""What would give a wrong number is read right or refused, the advice works, and sound tables pass."""

import numpy as np
import pandas as pd
import pytest

from chanceopt import read_scenarios
from chanceopt.reading import codes, npy

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(dropped|left out columns of text):UserWarning")

rng = np.random.default_rng


def measured(size, seed=0):
    return pd.DataFrame(rng(seed).normal(20, 2, (size, 2)).round(2), columns=["a", "b"])


def saver(tmp_path, kind):
    def reread(frame, **options):
        path = tmp_path / f"table.{kind.split()[0]}"
        if kind == "parquet":
            frame.to_parquet(path, index=False)
        elif kind.startswith("npy"):
            np.save(path, np.array(frame, np.float32 if "32" in kind else float, order=kind[-1]))
        else:
            frame.to_csv(path, index=False)
        return read_scenarios(path, **options)

    return reread


@pytest.fixture(params=["csv", "parquet"])
def table(request, tmp_path):
    return saver(tmp_path, request.param)


@pytest.fixture(params=["csv", "parquet", "npy C", "npy F", "npy 32 C"])
def any_format(request, tmp_path):
    return saver(tmp_path, request.param)


CODES = [-999, -99.9, -9, 99, 999.9, 9999, 65535, 1e20, -3.4028235e38]
PLACES = [[777], slice(None, None, 12), slice(100, 700)]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("rows", PLACES)
def test_a_code_is_found_whether_rare_or_frequent(tmp_path, advice, code, rows):
    frame = measured(1000)
    frame.iloc[rows, 1] = code
    assert advice(saver(tmp_path, "npy C"), frame)[0] == ("missing", [code])


@pytest.mark.parametrize(("code", "rows"), list(zip(CODES, 3 * PLACES, strict=True)))
def test_a_code_is_refused_and_each_advice_works(any_format, advice, code, rows):
    frame = measured(1000)
    frame.iloc[rows, 1] = code
    missing, drop, true_value, trust = advice(any_format, frame)
    assert missing == ("missing", [code])
    np.testing.assert_allclose(any_format(frame, **dict([missing, drop])), frame[frame.b != code], rtol=1e-6)
    for option in (true_value, trust):
        np.testing.assert_allclose(any_format(frame, **dict([option])), frame, rtol=1e-6)
    np.testing.assert_allclose(any_format(frame, columns=[0]), frame[["a"]], rtol=1e-6)


@pytest.mark.parametrize("values", [[299, 499, 799], [1e-320, 3e-320, 7e-321]])
def test_a_code_beside_prices_or_tiny_numbers(read, advice, values):
    content = "a\n" + "".join(f"{value}\n" for value in [*values * 9, *[9999] * 20])
    assert advice(read, content)[0] == ("missing", [9999])
    assert len(read(content, not_missing=9999)) == 9 * len(values) + 20


@pytest.mark.parametrize("price", [99, 999, 999.99])
@pytest.mark.parametrize("discounts", [[0.5], [0.05, 0.1, 0.2, 0.25, 0.3], np.linspace(0.05, 0.3, 60)])
def test_a_list_price_that_stays_between_discounts_is_no_code(read, advice, price, discounts):
    weeks = np.where(rng(0).random(150) < 0.6, price, price * (1 - rng(1).choice(discounts, 150)))
    days = pd.DataFrame({"price": weeks.round(2).repeat(7)})
    assert read(days.to_csv(index=False)).equals(days)
    assert advice(read, days.replace(price, 9999).to_csv(index=False))[0] == ("missing", [9999])


def test_one_code_may_be_missing_and_another_true(any_format):
    frame = measured(100)
    frame.iloc[3, 0], frame.iloc[5, 1] = -999, 9999
    with pytest.raises(ValueError, match=r"9999 in 1 cell .*missing=\[-999.0, 9999\]"):
        any_format(frame, missing=[-999], drop_incomplete=True)
    kept = any_format(frame, missing=[-999], not_missing=[9999], drop_incomplete=True)
    np.testing.assert_allclose(kept, frame.drop(3), rtol=1e-6)


@pytest.mark.parametrize("decimals", [0, 2])
def test_a_code_among_the_true_values_shows_by_its_count(any_format, advice, decimals):
    frame = pd.DataFrame(rng(0).normal(0, 2000, (1000, 2)).round(decimals))
    frame.iloc[::100, 0] = -999
    assert advice(any_format, frame.add_prefix("x"))[0] == ("missing", [-999])


@pytest.mark.parametrize("shape", [(5000,), (5000, 3), (5000, 2, 3)])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["int16", "float64"])
def test_one_code_between_the_screened_rows_of_a_long_array(tmp_path, monkeypatch, shape, order, dtype):
    monkeypatch.setattr(codes, "SCREENED_CELLS", 100)
    monkeypatch.setattr(npy, "CHUNK_SIZE", 3000)
    array = np.array(rng(0).poisson(20, shape), dtype, order=order)
    array[4321] = -999
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=r"-999 in 1 cell of column 0 \(row 4322\)"):
        read_scenarios(tmp_path / "a.npy")
    assert isinstance(read_scenarios(tmp_path / "a.npy", not_missing=-999), np.memmap)


@pytest.mark.parametrize("size", [40, 1000, 100_000])
@pytest.mark.parametrize(("name", "start"), [("case", 0), ("case", 1), ("ticket", 50_001), ("ORDERID", 7000)])
def test_shuffled_ids_go_to_the_index(table, size, name, start):
    frame = measured(size).assign(**{name: start + rng(1).permutation(size)})
    pd.testing.assert_frame_equal(table(frame), frame.set_index(name), check_column_type=False)


def test_an_id_joins_the_dates(table):
    frame = measured(100).assign(date=pd.date_range("2020", periods=100), case=rng(1).permutation(100))
    assert table(frame).index.names == ["date", "case"]


@pytest.mark.parametrize("name", ["customer_id", "CustomerID", "Meter No."])
def test_a_name_shows_ids_that_repeat(table, name):
    assert list(table(measured(100).assign(**{name: rng(1).integers(500, 530, 100)}))) == ["a", "b"]


def test_idaho_is_no_id(table, advice):
    frame = pd.DataFrame(rng(0).poisson(500, (100, 3)), columns=["load MT", "load ID", "load WA"])
    assert advice(table, frame)[1] == ("columns", list(frame))


IDS = {
    "from a high number": lambda size: 5000 + rng(1).permutation(size),
    "a fifth of them": lambda size: rng(1).permutation(5 * size)[:size],
    "two entered twice": lambda size: 5000 + rng(1).permutation(size) % (size - 2),
}


@pytest.mark.parametrize("size", [300, 30_000])
@pytest.mark.parametrize("ids", IDS)
def test_what_may_be_an_id_is_refused(any_format, advice, size, ids):
    frame = measured(size).assign(case=IDS[ids](size))
    without, kept = advice(any_format, frame)
    np.testing.assert_allclose(any_format(frame, **dict([without])), frame[["a", "b"]], rtol=1e-6)
    np.testing.assert_allclose(any_format(frame, **dict([kept])), frame, rtol=1e-6)


def zones(order, size=4800):
    """A long table. In blocks, its first 1,000 rows show one zone alone."""
    zone = {
        "in turn": np.arange(size) % 4,
        "in blocks": np.arange(size) // (size // 4),
        "at random": rng(1).integers(4, size=size),
    }[order]
    return pd.DataFrame(
        {
            "time": pd.date_range("2022", periods=size // 4, freq="h").repeat(4),
            "zone": np.array(["EAST", "HILLS", "PORT", "WEST"])[zone],
            "point": np.array([40757, 40754, 40760, 40752])[zone],
        }
    ).join(measured(size))


@pytest.mark.parametrize("order", ["in turn", "in blocks", "at random"])
@pytest.mark.parametrize("left_out", [[], ["time"]])
def test_an_id_that_follows_a_label(table, advice, order, left_out):
    frame = zones(order).drop(columns=left_out)
    assert advice(table, frame) == [("columns", ["a", "b"]), ("columns", ["point", "a", "b"])]
    named = table(frame.rename(columns={"point": "ptid"}))
    assert list(named) == ["a", "b"]
    assert named.index.get_level_values("ptid").tolist() == frame.point.tolist()
    assert advice(table, frame.rename(columns={"point": "BID"}))[0] == ("columns", ["a", "b"])


@pytest.mark.parametrize("labels", [["zone"], ["time", "zone"]])
def test_an_id_that_follows_the_saved_index_of_parquet(tmp_path, advice, labels):
    zones("at random")[[*labels, "point", "a"]].set_index(labels).to_parquet(tmp_path / "table")
    assert advice(read_scenarios, tmp_path / "table")[0] == ("columns", ["a"])


@pytest.mark.parametrize("cell", [b"\xff\x00", [1, 2], {"k": 1}])
def test_parquet_columns_of_other_types_are_left_out(tmp_path, cell):
    measured(30).assign(other=[cell] * 30).to_parquet(tmp_path / "table")
    assert list(read_scenarios(tmp_path / "table")) == ["a", "b"]


def test_an_id_that_tells_the_rows_of_a_date_apart(table, advice):
    assert advice(table, zones("in turn").drop(columns="zone"))[0] == ("columns", ["a", "b"])


def test_what_a_label_only_bears_on_is_a_variable(table):
    frame = zones("at random", 400).drop(columns="time")
    for column in (frame.point + rng(2).integers(2, size=400), frame.point / 7, frame.point // 40757 * 5):
        assert list(table(frame.assign(point=column))) == ["point", "a", "b"]


@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.parametrize("words", [["offline"], ["offline", "starting"]])
def test_a_column_of_numbers_that_begins_with_words(table, advice, name, words):
    frame = measured(1500)
    worded = frame.astype({name: str})
    worded.loc[:1099, name] = np.resize(words, 1100)
    missing, drop, as_text = advice(table, worded)
    assert table(worded, **dict([missing, drop])).to_dict("list") == frame[1100:].to_dict("list")
    assert table(worded, **dict([as_text])).to_dict("list") == frame.drop(columns=name).to_dict("list")


def test_a_late_number_among_many_labels_is_a_label(table):
    labels = [f"s{i}" for i in range(1499)] + ["007"]
    assert table(pd.DataFrame({"name": labels}).join(measured(1500))).index.tolist() == labels


@pytest.mark.parametrize("cell", ["TRUE", "5kg", "12MW", "EUR 5.25", "<=0.5"])
@pytest.mark.parametrize("header", ["a,x\n1.5,{0}\n2.5,{0}\n", "x,a\n{0},1.5\n{0},2.5\n"])
def test_a_column_of_values_that_are_not_quite_numbers_is_not_left_out(read, cell, header):
    content = header.format(cell)
    with pytest.raises(ValueError, match=f"expected a number, got '{cell}'"):
        read(content)
    assert read(content, columns=["a"]).to_dict("list") == {"a": [1.5, 2.5]}


@pytest.mark.parametrize("size", [20, 1200])
@pytest.mark.parametrize("between", ["", "\n", "\n# winter\n"])
@pytest.mark.parametrize("header", ["a,b\n", "a,b\nMW,MW\n"])
def test_tables_with_one_header_are_joined_on_request(read, advice, size, between, header):
    parts = [measured(size, seed) for seed in range(3)]
    content = between.join(header + part.to_csv(index=False, header=False) for part in parts)
    drop, skip = advice(read, content)
    assert read(content, **dict([drop])).to_dict("list") == pd.concat(parts).to_dict("list")
    assert read(content, **dict([drop, skip])).to_dict("list") == pd.concat(parts[1:]).to_dict("list")


@pytest.mark.parametrize("head", ["Winter\na,b\n", "c,d\n", "Winter\n"])
def test_any_other_second_table_is_refused_before_a_gap_in_the_first(read, advice, head):
    first, second = measured(20), measured(20, seed=1)
    content = first.to_csv(index=False) + "1.5,\n\n" + head + second.to_csv(index=False, header=False)
    drop, skip = advice(read, content)
    np.testing.assert_array_equal(read(content, **dict([drop])), first)
    np.testing.assert_array_equal(read(content, **dict([skip])), second)


@pytest.mark.parametrize("size", [20, 1200])
def test_a_repeated_header_of_numbers_is_no_scenario(read, advice, size):
    parts = [measured(size, seed).set_axis([0, 1], axis=1) for seed in range(2)]
    content = "".join(part.to_csv(index=False) for part in parts)
    drop, skip = advice(read, content)
    np.testing.assert_array_equal(read(content, **dict([drop])), pd.concat(parts))
    np.testing.assert_array_equal(read(content, **dict([skip])), parts[1])


def test_a_table_with_labels_below_one_with_dates_is_no_footer(read, advice):
    second = measured(20, seed=1).set_axis(list("abcdefghijklmnopqrst"))
    content = measured(20).set_axis(pd.date_range("2020", periods=20)).to_csv() + "\n" + second.to_csv()
    _, skip = advice(read, content)
    np.testing.assert_array_equal(read(content, **dict([skip])), second)


def test_snow_that_comes_late_is_no_minute(read, advice):
    hours = pd.date_range("2021-10-01", periods=1500, freq="h")
    values = measured(1500).assign(a=lambda frame: frame.a * (frame.index >= 1200))
    content = values.set_axis(hours.strftime("%Y,%m,%d,%H")).to_csv(header=False).replace('"', "")
    _, kept = advice(read, content)
    np.testing.assert_array_equal(read(content, **dict([kept])), values)


@pytest.mark.parametrize("loss", ["(0.71)", "0.71-"])
def test_a_loss_in_an_accountants_spelling_is_not_advised_away(read, advice, loss):
    assert advice(read, f"a,b\n1.5,2.5\n1.5,{loss}\n") == []


def with_label(label, row):
    size = max(row + 1, 30)
    frame = measured(size).set_axis([label if i == row else f"site {i}" for i in range(size)])
    return frame.rename_axis("site")


@pytest.mark.parametrize("label", ["#7", "#7 north", "#north", "#7, north"])
@pytest.mark.parametrize("row", [0, 7, 1199])
def test_a_label_may_begin_with_a_hash(read, label, row):
    frame = with_label(label, row)
    assert read(frame.to_csv()).to_dict() == frame.to_dict()
    assert read(frame.assign(flag="ok").to_csv(), index=True).shape == frame.shape


@pytest.mark.parametrize("label", ["# 7", "#north gate", "# site 7"])
@pytest.mark.parametrize("row", [0, 7, 1199])
@pytest.mark.parametrize("header", [True, False])
def test_a_comment_just_like_a_row_is_refused(read, advice, label, row, header):
    frame = with_label(label, row)
    content = frame.to_csv(header=header) + "# the end, at last\n"
    keep, drop = advice(read, content)
    np.testing.assert_array_equal(read(content, **dict([keep])), frame)
    np.testing.assert_array_equal(read(content, **dict([drop])), frame.drop(label))


def test_all_labels_may_begin_with_a_hash(read):
    frame = measured(30).set_axis([f"#{i} north" for i in range(30)])
    assert read(frame.to_csv()).to_dict() == frame.to_dict()


SOUND = {
    "counts around 99": lambda r, shape: r.poisson(90, shape),
    "counts around 999": lambda r, shape: r.poisson(980, shape),
    "up to 99": lambda r, shape: r.integers(0, 100, shape),
    "up to 999": lambda r, shape: r.integers(0, 1000, shape),
    "gains and losses": lambda r, shape: r.normal(0, 60, shape).round(),
    "heavy tails": lambda r, shape: (5 * r.pareto(1.5, shape)).round(1),
    "joint tails": lambda r, shape: (r.standard_t(3, (shape[0], 1)) + r.normal(0, 0.3, shape)).round(3),
    "sorted": lambda r, shape: -np.sort(-r.lognormal(4, 1.5, shape).round(), axis=0),
    "price points": lambda r, shape: r.choice([99, 129, 149, 199, 499, 999], shape),
    "prices that wander": lambda r, shape: (999 + r.normal(0, 2, shape).cumsum(axis=0)).round(),
    "capped at 99.9": lambda r, shape: np.minimum(r.normal(98, 2, shape).round(1), 99.9),
    "capped at a million": lambda r, shape: np.minimum(r.lognormal(12, 2, shape).round(2), 1e6),
    "meter readings": lambda r, shape: 5000 + r.poisson(20, shape).cumsum(axis=0),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_tables_are_not_refused(tmp_path, kind):
    """Of many such tables a few in a thousand are, so one of these forty may be."""
    refusals = []
    for seed in range(40):
        values = SOUND[kind](rng(seed), ([5, 12, 100, 2000][seed % 4], 3))
        frame = pd.DataFrame(values).add_prefix("x").assign(y=rng(seed).normal(size=len(values)))
        reread = saver(tmp_path, "csv" if seed < 8 or len(frame) <= 12 else "parquet")  # which is quicker
        try:
            np.testing.assert_array_equal(reread(frame), frame)
        except ValueError as refusal:
            refusals.append(refusal)
    assert len(refusals) <= 1


def test_a_latin_hypercube_has_no_ids(any_format):
    frame = pd.DataFrame({name: 100 + rng(seed).permutation(200) for seed, name in enumerate("ab")})
    np.testing.assert_array_equal(any_format(frame), frame)
