"""Puts values that carry labels, in a Series, a dict or a dict of blocks, into the order of the variables."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chanceopt.arguments import check_names, column_names
from chanceopt.layout import Layout, block_name, declared_layout
from chanceopt.scenarios.labels import Labels, positions, shared
from chanceopt.scenarios.sources import Source

SAY_THE_ORDER = (
    "Say which is the order of x with Problem(..., variables=names), and they are matched by name."
)
KEEP_ONE_ORDER = "Your functions get plain arrays. Put both in one order, or pass to_numpy() if it is meant."


def labels_of(values: Any) -> Labels | None:
    """The keys of a dict or the index of a Series, as strings. None for anything else."""
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    if hasattr(values, "iloc") and values.ndim == 1:
        return tuple(map(str, values.index))
    return None


def where(i: int, names: Sequence[str] | None) -> str:
    return f"for {names[i]}" if names else f"at index {i}"


def without_none(values: Any, default: float) -> Any:
    """With `default` in place of None, also within lists and dicts."""
    if values is None:
        return default
    if isinstance(values, Mapping):
        return {key: without_none(value, default) for key, value in values.items()}
    if isinstance(values, list | tuple) or (getattr(values, "dtype", None) == "O" and values.ndim > 0):
        return [without_none(value, default) for value in values]
    return values


@dataclass
class Variables:
    """The variables' names. Without them values are read by position, and labels must agree on an order."""

    names: Labels | None
    index: Labels | None = None  # of the names, if they are a column of a table, whose other columns share it
    seen: dict[Labels, str] = field(default_factory=dict)  # earlier labels, and the argument that had them
    layout: Layout | None = None  # if the variables come in blocks

    @classmethod
    def of(cls, given: Any, source: Source) -> "Variables":
        """From the argument `variables`, and the columns of the scenarios.

        Columns in another order are not rearranged: `xi @ x` would need that, but `xi[:, 0]` would not.
        """
        if isinstance(given, Mapping):
            layout = declared_layout(given, "variables")
            variables = cls(layout.names(), layout=layout)
        else:
            variables = cls(check_names(given, "variables"), labels_of(given))
        for argument, columns in source.tables().items():
            if variables.names is None or variables.layout is not None:
                variables.check_order(columns, argument, KEEP_ONE_ORDER)
            elif conflict := conflict_of_order(columns, variables.names):
                raise ValueError(
                    f"{argument}: the columns come in another order than variables: {conflict}. Your "
                    "functions get both as arrays, so xi @ x would pair the wrong ones. Put the columns in "
                    "the order of variables, as table[names] does, or pass to_numpy() if your functions "
                    "allow for it."
                )
        return variables

    def copy(self) -> "Variables":
        return replace(self, seen=dict(self.seen))

    @property
    def size(self) -> int | None:
        return None if self.names is None else len(self.names)

    def check_count(self, values: np.ndarray, argument: str) -> None:
        """One value may stand for all."""
        if self.size is not None and len(values) not in (1, self.size):
            raise ValueError(
                f"{argument}: expected 1 or {self.size} values, as in variables, got {len(values)}"
            )

    def includes_any(self, labels: Labels | None) -> bool:
        """Whether any of the labels is the name of a variable."""
        if labels is None or self.names is None:
            return False
        return not set(labels).isdisjoint(self.names)

    def in_order(self, values: Any, argument: str, default: float | None = None) -> Any:
        """Labelled values in the order of the variables. Others are returned as they are.

        A block that is left out gets the `default`, if there is one.
        """
        if self.layout is not None and isinstance(values, Mapping):
            return self.from_blocks(values, argument, default)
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
        self.check_order(labels, argument, SAY_THE_ORDER)
        return listed

    def from_blocks(self, blocks: Mapping[Any, Any], argument: str, default: float | None) -> np.ndarray:
        """A block's entries have no labels of their own, so a table or a Series is read by position."""
        assert self.layout is not None
        self.check_labels(blocks, argument)
        if default is not None:
            blocks = without_none(blocks, default)
        return self.layout.filled(blocks, argument, default)

    def check_labels(self, values: Any, argument: str) -> None:
        """Those of a Series, of a table's rows and columns, or of each block of a dict."""
        if isinstance(values, Mapping):
            for key, block in values.items():
                self.check_labels(block, block_name(key, argument))
        if hasattr(values, "iloc"):
            self.check_order(tuple(map(str, values.index)), argument, KEEP_ONE_ORDER)
        if columns := column_names(values):
            self.check_order(columns, argument, KEEP_ONE_ORDER)

    def check_order(self, labels: Labels, argument: str, remedy: str) -> None:
        """Values that are read by position must not contradict earlier ones."""
        for earlier_labels, earlier_argument in self.seen.items():
            if conflict := conflict_of_order(labels, earlier_labels):
                raise ValueError(
                    f"{argument}: its labels come in another order than earlier ones in {earlier_argument}: "
                    f"{conflict}. {remedy}"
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
