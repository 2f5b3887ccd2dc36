"""Puts values that carry labels, in a Series or a dict, into the order of the variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from chanceopt.arguments import warn
from chanceopt.scenarios.labels import Labels, is_reordering, positions


def labels_of(values: Any) -> Labels | None:
    """The keys of a dict or the index of a Series, as strings. None for anything else."""
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    if hasattr(values, "iloc") and values.ndim == 1:
        return tuple(map(str, values.index))
    return None


@dataclass
class Variables:
    """The variables' names. Without them values are read by position, and labels should agree on an order."""

    names: Labels | None
    seen: dict[Labels, str] = field(default_factory=dict)  # earlier labels, and the argument that had them

    def copy(self) -> "Variables":
        return Variables(self.names, dict(self.seen))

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
        if self.names is not None:
            order = positions(labels, self.names, argument, "the labels in variables")
            return listed if order is None else [listed[i] for i in order]
        if isinstance(values, Mapping):
            raise TypeError(f"{argument}: a dict needs Problem(..., variables=names) to give it an order")
        self.warn_if_reordered(labels, argument)
        self.seen.setdefault(labels, argument)
        return listed

    def warn_if_reordered(self, labels: Labels, argument: str) -> None:
        for earlier_labels, earlier_argument in self.seen.items():
            if is_reordering(labels, earlier_labels):
                warn(
                    f"{argument}: its labels come in another order than earlier ones in {earlier_argument}, "
                    "and it is read by position. Give Problem(..., variables=names) to match them by name."
                )
                return
