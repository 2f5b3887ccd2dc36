"""The linear model of the constraints."""

from functools import cached_property

import numpy as np

from chanceopt.methods.sqp.matrices import Matrix, row_sums, stacked, times

TAG_BITS = 40
CUT = 2**TAG_BITS - 1  # the tag of a plane that was taken at another point, and cannot be taken anew


def key_of(constraint_index: np.ndarray | int, tag: np.ndarray | int = 0) -> np.ndarray:
    """A plane is known by the constraint that it stands for, its owner, and a tag such as a scenario."""
    return (np.asarray(constraint_index, np.int64) << TAG_BITS) + tag


def split_key(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return key >> TAG_BITS, key & CUT


def among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """numpy.isin, which takes several times as long on so few."""
    known = set(others.tolist())
    return np.array([key in known for key in keys.tolist()], dtype=bool)


class Linearisations:
    """value + gradient @ d <= 0. A constraint with several planes is modelled by the highest."""

    def __init__(self, value: np.ndarray, gradient: Matrix, key: np.ndarray) -> None:
        self.value, self.gradient, self.key, self.constraint_index = value, gradient, key, key >> TAG_BITS

    @classmethod
    def none(cls, variables: int) -> "Linearisations":
        return cls(np.empty(0), np.empty((0, variables)), np.empty(0, np.int64))

    @cached_property
    def reach(self) -> np.ndarray:
        """The most that each changes within a unit box."""
        return row_sums(self.gradient)

    @property
    def is_cut(self) -> np.ndarray:
        return self.key & CUT == CUT

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, chosen: np.ndarray) -> "Linearisations":
        return (
            self
            if chosen.all()
            else Linearisations(self.value[chosen], self.gradient[chosen], self.key[chosen])
        )

    def __add__(self, other: "Linearisations") -> "Linearisations":
        if not len(other):
            return self
        gradient = stacked([self.gradient, other.gradient], self.gradient.shape[1])
        return Linearisations(np.append(self.value, other.value), gradient, np.append(self.key, other.key))

    @property
    def scenario_keys(self) -> list[int]:
        """The keys of those that are no cuts."""
        return [key for key in self.key.tolist() if key & CUT != CUT]

    def after(self, d: np.ndarray) -> np.ndarray:
        return self.value + times(self.gradient, d)

    def highest(self, values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """For each constraint, the largest of its planes' `values`; `otherwise` if it has no plane."""
        found = otherwise.copy()
        found[self.constraint_index] = -np.inf
        np.maximum.at(found, self.constraint_index, values)
        return found

    def moved(self, d: np.ndarray, true_values: np.ndarray) -> "Linearisations":
        """The same planes seen from d, reflected to lie below the constraints' `true_values` there.

        That is how bundle methods reuse the cuts of a function that need not be convex.
        """
        top = true_values[self.constraint_index]
        return Linearisations(top - np.abs(top - self.after(d)), self.gradient, self.key)

    def as_cuts(self) -> "Linearisations":
        return Linearisations(self.value, self.gradient, self.key | CUT)
