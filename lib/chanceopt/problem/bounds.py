"""Bounds, in the spellings that users have for them: (lower, upper), or SciPy's pair for each variable."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, warn
from chanceopt.problem.variables import Variables, labels_of

Box = tuple[np.ndarray, np.ndarray]


def is_scipy(value: Any, *classes: str) -> bool:
    """isinstance for scipy.optimize, which is slow to import: whoever has such a value has imported it."""
    module = sys.modules.get("scipy.optimize")
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def empty_ranges(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def check_range(lower: np.ndarray, upper: np.ndarray, name: str) -> None:
    if len(bad := np.flatnonzero(empty_ranges(lower, upper))):
        i = bad[0]
        raise ValueError(
            f"{name}: expected lower <= upper, got {lower.flat[i]} and {upper.flat[i]} at index {i}"
        )


def check_bounds(bounds: Any, variables: Variables) -> Box:
    """(lower, upper) as arrays of one shape, with one entry or one for each variable."""
    lower, upper = as_box(*(variables.arranged(side, "bounds") for side in sides_of(bounds, variables)))
    check_range(lower, upper, "bounds")
    return lower, upper


def as_box(lower: Any, upper: Any) -> Box:
    """None means no bound."""
    sides = []
    for side, missing in ((lower, -np.inf), (upper, np.inf)):
        if isinstance(side, list | tuple) or (getattr(side, "dtype", None) == "O" and side.ndim):
            side = [missing if value is None else value for value in side]
        sides.append(np.atleast_1d(as_numbers(missing if side is None else side, "bounds")).astype(float))
    if max(side.ndim for side in sides) > 1 or len({len(side) for side in sides} - {1}) > 1:
        raise ValueError(f"bounds: expected scalars or vectors of one length, got {[s.shape for s in sides]}")
    lower, upper = np.broadcast_arrays(*sides)
    return lower, upper


def length(value: Any) -> int | None:
    """None for a scalar."""
    return len(value) if hasattr(value, "__len__") and getattr(value, "ndim", None) != 0 else None


def sides_of(bounds: Any, variables: Variables) -> Any:
    """The lower and the upper bounds, as they were written."""
    if bounds is None:
        return None, None
    if is_scipy(bounds, "Bounds"):
        return bounds.lb, bounds.ub
    if hasattr(bounds, "columns") and hasattr(bounds, "iloc"):
        return sides_of_frame(bounds, variables)
    if isinstance(bounds, Iterator):  # such as zip(lower, upper)
        bounds = list(bounds)
    entries = list(bounds.values() if isinstance(bounds, Mapping) else bounds) if length(bounds) else []
    paired = bool(entries) and all(length(entry) == 2 for entry in entries)
    if isinstance(bounds, Mapping) or variables.named_by(labels_of(bounds)):
        if paired:
            return zip(*variables.arranged(bounds, "bounds"), strict=True)
    elif len(entries) == 2 and not (paired and means_pairs(bounds, entries, variables)):
        return entries
    elif paired:
        return zip(*variables.arranged(bounds, "bounds"), strict=True)
    raise ValueError(
        "bounds: expected (lower, upper), a pair (low, high) for each variable, or scipy.optimize.Bounds, "
        f"got {bounds!r}"
    )


def sides_of_frame(frame: Any, variables: Variables) -> Any:
    """A DataFrame has a row for each variable, unless its columns or its shape say otherwise."""
    if frame.shape[1] != 2 or variables.named_by(tuple(map(str, frame.columns))):
        frame = frame.T
    if frame.shape[1] != 2:
        raise ValueError(f"bounds: expected two columns, lower and upper, got shape {frame.T.shape}")
    if len(frame) == 2 and not variables.named_by(labels_of(frame.iloc[:, 0])):
        raise ValueError(
            "bounds: cannot tell whether the variables are this table's rows or its columns; name them in "
            "variables, or write (lower, upper) as a tuple of two Series"
        )
    return frame.iloc[:, 0], frame.iloc[:, 1]


def means_pairs(bounds: Any, entries: list[Any], variables: Variables) -> bool:
    """Whether two entries of two values are a pair for each of two variables. Warns if that is in doubt."""
    if any(variables.named_by(labels_of(entry)) or isinstance(entry, Mapping) for entry in entries):
        return False
    tuples = [isinstance(entry, tuple) for entry in entries]
    if isinstance(bounds, tuple) and not any(tuples):
        return False
    (a, b), (c, d) = entries
    sides, pairs = as_box((a, b), (c, d)), as_box((a, c), (b, d))
    sides_valid, pairs_valid = (not empty_ranges(*box).any() for box in (sides, pairs))
    as_in_scipy = isinstance(bounds, list) and all(tuples)
    if not (sides_valid and pairs_valid) or np.array_equal(sides, pairs):
        return pairs_valid or (as_in_scipy and not sides_valid)
    # A reading makes no sense if it gives every variable the same entry for both of its bounds.
    sides_sensible, pairs_sensible = (a, b) != (c, d), (a, c) != (b, d)
    if pairs_sensible and (as_in_scipy or not sides_sensible):
        return True
    if not pairs_sensible and not as_in_scipy:
        return False
    chosen = pairs_sensible and np.equal(*pairs).sum() < np.equal(*sides).sum()  # it fixes fewer variables
    warn(
        f"bounds: can be read as (lower, upper), giving {in_words(sides)}, or as a pair for each variable, "
        f"giving {in_words(pairs)}. The {'second' if chosen else 'first'} is used. To settle it, write "
        "([lower_0, lower_1], [upper_0, upper_1]) or scipy.optimize.Bounds."
    )
    return bool(chosen)


def in_words(box: Box) -> str:
    return " and ".join(f"{low:g} <= x[{i}] <= {high:g}" for i, (low, high) in enumerate(np.transpose(box)))
