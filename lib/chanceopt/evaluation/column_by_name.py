"""Explains the error of a function that treats its scenarios as a table, as in `xi["load"]` or `xi.load`."""

import traceback
from collections.abc import Sequence

import numpy as np

NOTE = "are NumPy arrays, even if they were given as a table: take a column by its position"
BY_NAME = (
    "Blocks are taken by name only from dicts, as in Problem(..., dict(table), variables={name: shape})."
)
MAX_NAMES_SHOWN = 8
# NumPy's IndexError for a string, as the index of an array and of a scalar. Neither quotes the string.
BAD_INDEX_WORDS = ("only integers, slices", "invalid index to scalar")


def note_on_names(error: Exception, xi: np.ndarray, labels: Sequence[str] | None, vectorized: bool) -> str:
    """A note for an error that came of asking `xi` for a column by name. For any other error, ""."""
    if isinstance(error, AttributeError) and _is_part_of(error.obj, xi):
        asked = [str(error.name), *_strings_in_scope(error)]
    elif isinstance(error, IndexError) and str(error).startswith(BAD_INDEX_WORDS):
        asked = _strings_in_scope(error)
    else:
        return ""
    if not asked:
        return ""
    subject = "Batches of scenarios" if vectorized else "Scenarios"
    pattern = "xi[:, {}]" if vectorized else "xi[{}]"
    note = f"{subject} {NOTE}"
    if not labels:
        return f"{note}, as in {pattern.format(0)}. {BY_NAME}"
    shown = [label for label in labels if label in asked] or labels
    places = [f"{label!r} is {pattern.format(labels.index(label))}" for label in shown[:MAX_NAMES_SHOWN]]
    ending = ", ..." if len(shown) > MAX_NAMES_SHOWN else "."
    return f"{note}. {', '.join(places)}{ending} {BY_NAME}"


def has_note_on_names(error: Exception) -> bool:
    return any(NOTE in note for note in getattr(error, "__notes__", ()))


def _is_part_of(value: object, xi: np.ndarray) -> bool:
    return isinstance(value, np.ndarray) and np.may_share_memory(value, xi)


def _strings_in_scope(error: Exception) -> list[str]:
    """The strings among the constants and variables of the line's function, also those in a list."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    code = frame.f_code
    values = [*code.co_consts, *frame.f_locals.values(), *map(frame.f_globals.get, code.co_names)]
    items = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return [item for item in items if isinstance(item, str)]
