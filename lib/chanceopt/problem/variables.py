"""Puts values that carry labels, in a Series or a dict, into the order of the variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from chanceopt.arguments import warn
from chanceopt.scenarios.labels import Labels, is_reordering, positions


def labels_of(values: Any) -> Labels | None:
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    return tuple(map(str, values.index)) if hasattr(values, "iloc") and values.ndim == 1 else None


@dataclass
class Variables:
    """Without `names` all goes by position, so the labels that were `seen` should agree on one order."""

    names: Labels | None
    seen: dict[Labels, str] = field(default_factory=dict)  # and the argument that had them

    def named_by(self, labels: Labels | None) -> bool:
        return labels is not None and not set(labels).isdisjoint(self.names or ())

    def arranged(self, values: Any, argument: str) -> Any:
        if (labels := labels_of(values)) is None:
            return values
        listed = list(values.values() if isinstance(values, Mapping) else values)
        if self.names is not None:
            order = positions(labels, self.names, argument, "the labels in variables")
            return listed if order is None else [listed[i] for i in order]
        if isinstance(values, Mapping):
            raise TypeError(f"{argument}: a dict needs Problem(..., variables=names) to give it an order")
        if other := next((name for seen, name in self.seen.items() if is_reordering(labels, seen)), None):
            warn(
                f"{argument}: its labels come in another order than earlier ones in {other}, and it is read "
                "by position. Give Problem(..., variables=names) to match them by name."
            )
        self.seen.setdefault(labels, argument)
        return listed
