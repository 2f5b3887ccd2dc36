"""Bounds as SciPy writes them, labels, and the tables of other libraries: read rightly, or refused."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from chanceopt import Cost, Sampler, certify, check_gradients, frontier, solve

pytestmark = pytest.mark.filterwarnings("error")
INF, NAMES = np.inf, ["a", "b"]
BACKWARDS = pd.Series({"b": 1.0, "a": 2.0})


def box(problem):
    return [side.tolist() for side in problem.bounds]


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        (((0, None), (0, None)), [0, 0], [INF, INF]),
        (((None, 5), (None, 5)), [-INF, -INF], [5, 5]),
        (((0, 10), (0, 10)), [0, 0], [10, 10]),
        ([[0, 10], [0, 10]], [0, 0], [10, 10]),
        (np.array([[0, 10], [0, 10]]), [0, 0], [10, 10]),
        (np.array([[0, None], [0, None]]), [0, 0], [INF, INF]),
        (((0, 10), (1, 5)), [0, 1], [10, 5]),
        ([(0, 1), (2, 3)], [0, 2], [1, 3]),
        ([(0, 0), (1, 3)], [0, 1], [0, 3]),
        ([(0, 1)], [0], [1]),
        ([(0, 1), (None, 2), (3, None)], [0, -INF, 3], [1, 2, INF]),
        (np.array([[0, 1], [2, 3], [4, 5]]), [0, 2, 4], [1, 3, 5]),
        (((0, 0), (10, 10)), [0, 0], [10, 10]),
        (((0, 0), (None, None)), [0, 0], [INF, INF]),
        (((1, 0), (5, 7)), [1, 0], [5, 7]),
        (((0, 5), (5, 9)), [0, 5], [5, 9]),
        (([0, 1], [2, 3]), [0, 1], [2, 3]),
        ((np.array([0, 10]), [0, 20]), [0, 10], [0, 20]),
        (np.array([[0, 1, 2], [3, 4, 5]]), [0, 1, 2], [3, 4, 5]),
        (([0, 0], [1, 1]), [0, 0], [1, 1]),
        (((0, 10), (0, 20)), [0, 0], [10, 20]),
        (((0, 10), (0, None)), [0, 0], [10, INF]),
        ((np.array([1, 2]), np.array([1, 2])), [1, 2], [1, 2]),
        ((0, (1, 2)), [0, 0], [1, 2]),
        (pd.Series({"lower": 0, "upper": 4}), [0], [4]),
        (Bounds([0, 1], [2, 3], keep_feasible=True), [0, 1], [2, 3]),
    ],
)
def test_bounds_with_one_sensible_reading(capacity, bounds, lower, upper):
    problem = capacity(bounds=bounds)
    assert box(problem) == box(replace(problem)) == [lower, upper]


def test_zipped_bounds_are_pairs(capacity):
    assert box(capacity(bounds=zip([0, 2], [1, 3], strict=True))) == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    "bounds",
    [
        ((0, 1), (2, 3)),
        ((0, 1), (2, INF)),
        [[0, 1], [2, 3]],
        np.array([[0, 1], [2, 3]]),
        ((0, 0), (10, 20)),
        [(0, 0), (10, 10)],
        ([0, 10], [0, 10]),
    ],
)
def test_bounds_in_doubt_are_refused_with_a_spelling_for_each_reading(capacity, bounds):
    with pytest.raises(ValueError, match="bounds: can be read in two ways") as error:
        capacity(bounds=bounds)
    as_sides, as_pairs = (eval(text) for text in re.findall(r"Bounds\(.*?\)", str(error.value)))
    assert box(capacity(bounds=as_sides)) == np.array(bounds).tolist()
    assert box(capacity(bounds=as_pairs)) == np.array(bounds).T.tolist()


@pytest.mark.parametrize("bounds", [[(5, 1), (6, 7)], ([0, 10], [1, 5])])
def test_a_slip_in_a_settled_spelling_does_not_turn_it_into_the_other(capacity, bounds):
    with pytest.raises(ValueError, match="expected lower <= upper"):
        capacity(bounds=bounds)


@pytest.mark.parametrize(
    "bounds",
    [
        (0, BACKWARDS),
        [0 * BACKWARDS[::-1], BACKWARDS],
        (0, {"b": 1, "a": 2}),
        (0, pd.Series([2, 1])),
        {"b": (0, 1), "a": (0, 2)},
        pd.Series({"b": (0, 1), "a": (0, 2)}),
        pd.DataFrame({"low": 0, "high": BACKWARDS}),
        pd.DataFrame({"low": 0, "high": BACKWARDS}).T,
    ],
)
def test_bounds_are_matched_by_name(capacity, bounds):
    assert box(capacity(bounds=bounds, variables=NAMES)) == [[0, 0], [2, 1]]


def test_integrality_starts_and_designs_are_matched_by_name(capacity):
    whole = capacity(integrality=pd.Series({"b": True, "a": False}), variables=NAMES)
    assert whole.integrality.tolist() == [False, True]
    seen = []
    cost = Cost(lambda x: seen.append(x.tolist()) or -x.sum(), lambda x: -np.ones(2))
    problem = capacity(objective=cost, variables=NAMES)
    for action in (
        problem.evaluate,
        lambda x: solve(problem, x),
        lambda x: frontier(problem, x, [0.1]),
        lambda x: check_gradients(problem, x),
        lambda x: certify(problem, x, np.ones((9, 2))),
    ):
        seen.clear()
        action(BACKWARDS)
        assert seen[0] == [2, 1]


@pytest.mark.parametrize(
    ("labels", "message"), [("ac", r"without \['b'\]"), ("abc", r"with \['c'\] too"), ("aba", "comes twice")]
)
def test_labels_that_match_in_part_are_refused(capacity, labels, message):
    with pytest.raises(ValueError, match=f"x: expected the labels in variables .*{message}"):
        capacity(variables=NAMES).evaluate(pd.Series(1.0, list(labels)))


@pytest.mark.parametrize("labels", [["B", "A"], [1, 0]])
def test_unrelated_labels_are_refused(capacity, labels):
    design = pd.Series([1, 2], labels)
    with pytest.raises(ValueError, match=r"Rename them, or pass to_numpy\(\)"):
        capacity(variables=NAMES).evaluate(design)
    assert capacity(variables=NAMES).evaluate(design.to_numpy()).x.tolist() == [1, 2]


def test_the_columns_of_a_filtered_or_sorted_table_of_variables_go_together(capacity):
    table = pd.DataFrame({"name": ["a", "b", "c"], "cap": [9, 1, 4]})
    filtered = table.query("cap > 2")
    assert box(capacity(variables=list(filtered.name), bounds=(0, filtered.cap)))[1] == [9, 4]
    ordered = filtered.sort_values("cap")
    for caps in (ordered.cap, filtered.cap):
        assert box(capacity(variables=ordered.name, bounds=(0, caps)))[1] == [4, 9]


def test_without_names_labels_must_agree_on_an_order(capacity):
    needs = pd.DataFrame(np.ones((9, 3)), columns=["a", "b", "capacity"])
    for argument, given in (("bounds", (0, BACKWARDS)), ("integrality", BACKWARDS > 1)):
        with pytest.raises(ValueError, match=f"{argument}: its labels .* earlier ones in scenarios"):
            capacity(scenarios=needs, **{argument: given})
    assert box(capacity(scenarios=needs, bounds=(0, BACKWARDS), variables=NAMES))[1] == [2, 1]
    with pytest.raises(ValueError, match="x: its labels come in another order than earlier ones in bounds"):
        capacity(bounds=(0, BACKWARDS[::-1])).evaluate(BACKWARDS)
    assert capacity(bounds=(0, BACKWARDS)).evaluate(BACKWARDS).x.tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"bounds: expected \(lower, upper\)"):
        capacity(bounds=BACKWARDS, variables=NAMES)


def pandas_table(columns):
    return pd.DataFrame(columns)


def arrow_table(columns):
    return pa.table(columns)


def polars_table(columns):
    return pl.DataFrame(columns)


TABLES = pytest.mark.parametrize("table", [pandas_table, arrow_table, polars_table])


@TABLES
def test_columns_are_matched_by_name_whether_stored_or_drawn(capacity, table):
    def drawing(order):
        def draw(rng, count):
            columns = {"a": rng.uniform(0, 20, count), "b": rng.integers(0, 5, count)}
            return table({name: columns[name] for name in order})

        return draw

    for own in (Sampler(drawing("ab"), 500), drawing("ab")(np.random.default_rng(1), 500)):
        problem, backwards = capacity(scenarios=own), Sampler(drawing("ba"), 2000, seed=2)
        before = np.asarray(backwards)
        for fresh in (backwards, drawing("ba")(np.random.default_rng(3), 2000)):
            assert certify(problem, [1, 0], fresh).failure_rates == pytest.approx([0.5], abs=0.04)
        np.testing.assert_array_equal(np.asarray(backwards), before)
        with pytest.raises(ValueError, match="fresh_scenarios: expected the columns"):
            certify(problem, [1, 0], Sampler(drawing("a"), 100))


@TABLES
@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize(("wrong", "right"), [("ba", "ab"), ("cba", "cab"), ("bca", "acb")])
def test_columns_must_have_the_order_of_the_variables_that_they_name(capacity, table, drawn, wrong, right):
    def scenarios(order):
        def draw(rng, count):
            return table({name: rng.random(count) for name in order})

        return Sampler(draw, 50) if drawn else draw(np.random.default_rng(0), 50)

    with pytest.raises(ValueError, match=r"another order than variables: \['b', 'a'\] against \['a', 'b'\]"):
        capacity(scenarios=scenarios(wrong), variables=[*NAMES, "t"])
    assert capacity(scenarios=scenarios(right), variables=[*NAMES, "t"]).variables == ("a", "b", "t")


def test_a_sampler_keeps_the_order_of_its_first_columns():
    def draw(rng, count):
        return pd.DataFrame({"a": np.zeros(count), "b": 1})[NAMES if count < 10 else NAMES[::-1]]

    assert np.asarray(Sampler(draw, 50)).mean(axis=0).tolist() == [0, 1]


@TABLES
@pytest.mark.parametrize("kind", ["datetime64[D]", "datetime64[ns]", "timedelta64[ms]", str])
def test_dates_and_text_in_a_table_are_refused(capacity, table, kind):
    def draw(rng, count):
        return table({"when": np.arange(count).astype(kind), "load": rng.random(count)})

    with pytest.raises(TypeError, match=r"scenarios: expected columns of numbers.*\['when'\]"):
        capacity(scenarios=draw(np.random.default_rng(0), 9))
    with pytest.raises(TypeError, match=r"draw: expected columns of numbers.*\['when'\]"):
        Sampler(draw, 9)


@TABLES
def test_a_gap_in_a_table_is_located(capacity, table):
    with pytest.raises(ValueError, match="NaN in row 1, column 1"):
        capacity(scenarios=table({"a": [True, False], "b": [1, None]}))


def test_keep_feasible_is_refused(capacity):
    for rule in (
        NonlinearConstraint(lambda x: x @ x, -INF, 4, keep_feasible=True),
        LinearConstraint(np.eye(2), ub=4, keep_feasible=[False, True]),
    ):
        with pytest.raises(ValueError, match=r"constraints\[1\]: keep_feasible cannot be honoured"):
            capacity(others=[rule])
