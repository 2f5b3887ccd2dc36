"""Puts values that carry labels, in a Series or a dict, into the order of the variables."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from chanceopt.arguments import check_names
from chanceopt.scenarios.labels import Labels, positions, shared


def labels_of(values: Any) -> Labels | None:
    """The keys of a dict or the index of a Series, as strings. None for anything else."""
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    if hasattr(values, "iloc") and values.ndim == 1:
        return tuple(map(str, values.index))
    return None


@dataclass
class Variables:
    """The variables' names. Without them values are read by position, and labels must agree on an order."""

    names: Labels | None
    index: Labels | None = None  # of the names, if they are a column of a table, whose other columns share it
    seen: dict[Labels, str] = field(default_factory=dict)  # earlier labels, and the argument that had them

    @classmethod
    def of(cls, given: Any, columns: Labels | None) -> "Variables":
        """From the argument `variables`, and the `columns` of the scenarios.

        Columns in another order are not rearranged: `xi @ x` would need that, but `xi[:, 0]` would not.
        """
        variables = cls(check_names(given, "variables"), labels_of(given))
        if columns is None:
            return variables
        if variables.names is None:
            variables.seen[columns] = "scenarios"
        elif conflict := conflict_of_order(columns, variables.names):
            raise ValueError(
                f"scenarios: the columns come in another order than variables: {conflict}. Your functions "
                "get both as arrays, so xi @ x would pair the wrong ones. Put the columns in the order of "
                "variables, as table[names] does, or pass to_numpy() if your functions allow for it."
            )
        return variables

    def copy(self) -> "Variables":
        return Variables(self.names, self.index, dict(self.seen))

    def includes_any(self, labels: Labels | None) -> bool:
        """Whether any of the labels is the name of a variable."""
        if labels is None or self.names is None:
            return False
        return not set(labels).isdisjoint(self.names)

    def in_order(self, values: Any, argument: str) -> Any:
        """Labelled values as a list in the order of the variables. Others are returned as they are."""
        labels = labels_of(values)
        if labels is None:
            return values
        listed = list(values.values() if isinstance(values, Mapping) else values)
        if self.names is None and isinstance(values, Mapping):
            raise TypeError(f"{argument}: a dict needs Problem(..., variables=names) to give it an order")
        if self.names is not None:
            expected = self.names
            if self.index and set(labels) == set(self.index) and not self.includes_any(labels):
                expected = self.index
            order = positions(labels, expected, argument, "the labels in variables")
            if order is not None:
                return [listed[i] for i in order]
        self.check_order(labels, argument)
        return listed

    def check_order(self, labels: Labels, argument: str) -> None:
        """Values that are read by position must not contradict earlier ones."""
        for earlier_labels, earlier_argument in self.seen.items():
            if conflict := conflict_of_order(labels, earlier_labels):
                raise ValueError(
                    f"{argument}: its labels come in another order than earlier ones in {earlier_argument}: "
                    f"{conflict}. Say which is the order of x with Problem(..., variables=names), and they "
                    "are matched by name."
                )
        self.seen.setdefault(labels, argument)


def conflict_of_order(labels: Labels, others: Labels) -> str:
    """The labels that both have, in the order of each, if those differ. Otherwise ""."""
    here = shared(labels, others)
    there = shared(others, labels)
    if here == there:
        return ""
    first = next(i for i, label in enumerate(here) if label != there[i])
    return f"{reprlib.repr(here[first:])} against {reprlib.repr(there[first:])}"
