"""The piecewise linear model of the constraints.

A constraint may be the maximum of several pieces, such as one for each scenario. After a step d, its model is

    the maximum, over its linearisations, of value + gradient @ d.

A linearisation is identified by a key, which packs the index of its constraint and a tag that names the
piece. By that key, the same piece can be linearised again at another point. A cut is a linearisation that was
carried over from another point and cannot be taken again. All cuts have the tag CUT.

A linearisation that is not a cut may have `Kinks`, which add to its value after a step.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from chanceopt.methods.sqp.kinks import Kinks
from chanceopt.methods.sqp.matrices import Matrix, dense, row_l1_norms, stacked, times

# key = constraint_index * 2**TAG_BITS + tag
TAG_BITS = 40
# The largest tag. All its bits are set, so it is also the mask that takes the tag out of a key.
CUT = 2**TAG_BITS - 1


def key_of(constraint_index: np.ndarray | int, tag: np.ndarray | int = 0) -> np.ndarray:
    return (np.asarray(constraint_index, np.int64) << TAG_BITS) + tag


def split_key(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The constraint index and the tag."""
    return key >> TAG_BITS, key & CUT


def among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """numpy.isin(keys, others), which takes several times as long on so few."""
    known = set(others.tolist())
    return np.array([key in known for key in keys.tolist()], dtype=bool)


class Linearisations:
    """The rows of value + gradient @ d. A boolean mask selects rows, and + joins two sets of them."""

    def __init__(
        self, value: np.ndarray, gradient: Matrix, key: np.ndarray, kinks: Mapping[int, Kinks] | None = None
    ) -> None:
        self.value = value
        self.gradient = gradient
        self.key = key
        self.constraint_index = key >> TAG_BITS
        self.kinks = kinks or {}  # by key

    @classmethod
    def none(cls, variables: int) -> "Linearisations":
        return cls(np.empty(0), np.empty((0, variables)), np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, mask: np.ndarray) -> "Linearisations":
        if mask.all():
            return self
        return Linearisations(self.value[mask], self.gradient[mask], self.key[mask], self.kinks)

    def __add__(self, other: "Linearisations") -> "Linearisations":
        if not len(other):
            return self
        gradient = stacked([self.gradient, other.gradient], self.gradient.shape[1])
        key = np.append(self.key, other.key)
        return Linearisations(
            np.append(self.value, other.value), gradient, key, {**self.kinks, **other.kinks}
        )

    @cached_property
    def l1_norms(self) -> np.ndarray:
        """Of the gradients: the most that each row changes in the box |d| <= 1."""
        norms = row_l1_norms(self.gradient)
        for row, kinks in self.kinks_by_row.items():
            norms[row] += kinks.weights.sum() * kinks.reach
        return norms

    @cached_property
    def kinks_by_row(self) -> dict[int, Kinks]:
        if not self.kinks:
            return {}
        return {row: self.kinks[key] for row, key in enumerate(self.key.tolist()) if key in self.kinks}

    @property
    def is_cut(self) -> np.ndarray:
        return (self.key & CUT) == CUT

    @property
    def keys_without_cuts(self) -> list[int]:
        """The keys of the rows that are not cuts, and so can be linearised again at another point."""
        return [key for key in self.key.tolist() if (key & CUT) != CUT]

    def values_after(self, d: np.ndarray) -> np.ndarray:
        values = self.value + times(self.gradient, d)
        for row, kinks in self.kinks_by_row.items():
            values[row] += kinks.rise(d)
        return values

    def smoothed_gradient(self, row: int) -> np.ndarray:
        """Of a row with kinks."""
        return dense(self.gradient[[row]])[0] + self.kinks_by_row[row].smoothing()

    def max_by_constraint(self, row_values: np.ndarray, default: np.ndarray) -> np.ndarray:
        """For each constraint, the largest of its `row_values`, or its `default` if it has no row."""
        maxima = default.copy()
        maxima[self.constraint_index] = -np.inf
        np.maximum.at(maxima, self.constraint_index, row_values)
        return maxima

    def recentred(self, d: np.ndarray, true_values: np.ndarray) -> "Linearisations":
        """The same rows about the point that the step d leads to, where the constraints have `true_values`.

        Each row is put below its constraint there, by the absolute value of its linearisation error. That
        is how bundle methods reuse the cuts of a function that need not be convex.
        """
        true_value = true_values[self.constraint_index]
        error = np.abs(true_value - (self.value + times(self.gradient, d)))
        return Linearisations(true_value - error, self.gradient, self.key)

    def as_cuts(self) -> "Linearisations":
        return Linearisations(self.value, self.gradient, self.key | CUT)

    def without_cuts(self) -> "Linearisations":
        return self[~self.is_cut]
