"""The trackers against sorting."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chanceopt.quantile import HeapQuantile, MergeQuantile, SelectQuantile

pytestmark = pytest.mark.parametrize("Tracker", [SelectQuantile, MergeQuantile, HeapQuantile])

numbers = st.sampled_from([-np.inf, -1.0, -0.0, 0.0, 1.0, np.inf, np.nan]) | st.floats()


def check(tracker, values, epsilon):
    """Compare with equation (14), its rank taken in exact arithmetic."""
    values = np.where(np.isnan(values), np.inf, values)
    quantile = np.sort(values)[math.ceil(len(values) * (1 - Fraction(str(epsilon)))) - 1]
    assert tracker.value == quantile
    assert values[tracker.index] == quantile
    assert tracker.ties().tolist() == np.flatnonzero(values == quantile).tolist()


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(values=st.lists(numbers, min_size=1, max_size=30), percent=st.integers(1, 99), data=st.data())
def test_any_updates_agree_with_sorting(Tracker, values, percent, data):
    tracker = Tracker(values, percent / 100)
    check(tracker, values, percent / 100)
    minibatches = st.lists(st.tuples(st.integers(0, len(values) - 1), numbers), max_size=12)
    for minibatch in data.draw(st.lists(minibatches, max_size=6)):
        tracker.update([i for i, _ in minibatch], [value for _, value in minibatch])
        for i, value in minibatch:
            values[i] = value
        check(tracker, values, percent / 100)


@pytest.mark.parametrize("contiguous", [True, False])
@pytest.mark.parametrize("decimals", [0, 12])
@pytest.mark.parametrize(("size", "epsilon"), [(64, 0.5), (129, 0.001), (3000, 0.1), (3000, 0.9)])
def test_long_runs_with_drift_agree_with_sorting(Tracker, size, epsilon, decimals, contiguous):
    """Large enough for deep heaps and for the merge's blocks; the drift turns over every entry."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=size).round(decimals)
    tracker = Tracker(values, epsilon)
    for k in range(200):
        count = rng.integers(1, 60)
        start = rng.integers(size - count + 1)
        indices = np.arange(start, start + count) if contiguous else rng.integers(size, size=count)
        new_values = rng.normal(3 * np.sin(k / 20), size=count).round(decimals)
        tracker.update(indices, new_values)
        for i, value in zip(indices, new_values, strict=True):
            values[i] = value
        check(tracker, values, epsilon)


@pytest.mark.parametrize(("epsilon", "quantile"), [(0.45, 55), (0.29, 71), (0.001, 100), (0.999, 1)])
def test_rank_survives_rounding(Tracker, epsilon, quantile):
    assert Tracker(np.arange(1, 101), epsilon).value == quantile


def test_input_is_copied_and_any_layout_works(Tracker):
    values = np.array([3.0, np.nan, 1.0, 2.0])
    tracker = Tracker(values, 0.5)
    np.testing.assert_array_equal(values, [3.0, np.nan, 1.0, 2.0])
    values[:] = 100
    new_values = np.array([0, 9, np.nan, 9], np.float32)[::2]
    new_values.flags.writeable = False
    tracker.update(np.array([3, 0], np.uint8)[::-1], new_values)
    assert (tracker.value, tracker.index) == (1.0, 2)
    assert (type(tracker.value), type(tracker.index), tracker.ties().dtype) == (float, int, np.int64)


@pytest.mark.parametrize(
    ("values", "epsilon", "error", "message"),
    [
        ([], 0.1, ValueError, "values: expected between 1 and"),
        ([[1.0, 2.0]], 0.1, ValueError, r"values: .* got shape \(1, 2\)"),
        (["1"], 0.1, TypeError, "values: expected real numbers"),
        ([1j], 0.1, TypeError, "values: expected real numbers"),
        ([1.0], 5, ValueError, "epsilon: .* write 0.05"),
    ],
)
def test_bad_start_is_refused(Tracker, values, epsilon, error, message):
    with pytest.raises(error, match=message):
        Tracker(values, epsilon)


@pytest.mark.parametrize(
    ("indices", "new_values", "error", "message"),
    [
        ([0, 3], [9, 9], IndexError, "indices: expected 0 to 2, got 3"),
        ([0, -1], [9, 9], IndexError, "indices: expected 0 to 2, got -1"),
        ([0, 1], [9], ValueError, r"indices: expected shape \(1,\) like new_values, got \(2,\)"),
        ([0.0], [9], TypeError, "indices: expected integers, got float64"),
        ([True, False, True], [9, 9, 9], TypeError, "indices: expected integers, got bool"),
        ([0], [None], TypeError, "new_values: expected real numbers"),
        (0, 9, ValueError, "new_values: expected a one-dimensional array"),
    ],
)
def test_bad_update_is_refused_and_changes_nothing(Tracker, indices, new_values, error, message):
    tracker = Tracker([1, 2, 3], 0.4)
    with pytest.raises(error, match=message):
        tracker.update(indices, new_values)
    tracker.update([2], [4])
    check(tracker, [1, 2, 4], 0.4)
