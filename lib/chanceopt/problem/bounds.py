"""Reads bounds in any of the forms that users write: (lower, upper), or SciPy's pair for each variable.

The vector of lower bounds and that of upper bounds are called the two sides.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers
from chanceopt.layout import Layout, Shape, block_name
from chanceopt.problem.variables import Variables, labels_of, where, without_none

Box = tuple[np.ndarray, np.ndarray]  # (lower, upper)


def is_scipy(value: Any, *classes: str) -> bool:
    """isinstance for scipy.optimize, which is slow to import: whoever has such a value has imported it."""
    module = sys.modules.get("scipy.optimize")
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def empty_ranges(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Marks the ranges that hold no finite number, or have a NaN for a bound."""
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def check_range(lower: np.ndarray, upper: np.ndarray, name: str, entries: Sequence[str] | None) -> None:
    empty = np.flatnonzero(empty_ranges(lower, upper))
    if len(empty):
        i = empty[0]
        raise ValueError(
            f"{name}: expected lower <= upper, got {lower[i]} and {upper[i]} {where(i, entries)}"
        )


def check_bounds(bounds: Any, variables: Variables) -> Box:
    """(lower, upper) as arrays of one shape, with one entry or one for each variable."""
    if variables.layout is not None and isinstance(bounds, Mapping):
        low, high = sides_of_blocks(bounds, variables.layout)
    else:
        low, high = sides_of(bounds, variables)
    lower, upper = as_box(
        variables.in_order(low, "bounds", default=-np.inf), variables.in_order(high, "bounds", default=np.inf)
    )
    variables.check_count(lower, "bounds")
    check_range(lower, upper, "bounds", variables.names)
    return lower, upper


def sides_of_blocks(bounds: Mapping[Any, Any], layout: Layout) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """A dict of each block's bounds, as a dict of the lower ones and a dict of the upper ones."""
    layout.check_keys(bounds, "bounds")
    lower = {}
    upper = {}
    for key, given in bounds.items():
        try:
            lower[key], upper[key] = sides_of_block(given, layout.shapes[key])
        except ValueError as error:
            raise ValueError(str(error).replace("bounds", block_name(key, "bounds"), 1)) from None
    return lower, upper


def sides_of_block(bounds: Any, shape: Shape) -> Any:
    """Those of a vector may be written as for a whole x. For other shapes, two entries are the sides."""
    if len(shape) == 1 or bounds is None or is_scipy(bounds, "Bounds"):
        return sides_of(bounds, Variables(None))
    if length_of(bounds) != 2 or isinstance(bounds, Mapping) or hasattr(bounds, "columns"):
        raise ValueError(f"bounds: expected (lower, upper), got {bounds!r}")
    return bounds


def as_box(lower: Any, upper: Any) -> Box:
    """The two sides as vectors of one length. None means no bound."""
    sides = [side_as_vector(lower, -np.inf), side_as_vector(upper, np.inf)]
    lengths = {len(side) for side in sides if len(side) != 1}
    if any(side.ndim > 1 for side in sides) or len(lengths) > 1:
        shapes = [side.shape for side in sides]
        raise ValueError(f"bounds: expected scalars or vectors of one length, got {shapes}")
    lower, upper = np.broadcast_arrays(*sides)
    return lower, upper


def side_as_vector(side: Any, no_bound: float) -> np.ndarray:
    """One side as floats, with `no_bound` in place of None."""
    return np.atleast_1d(as_numbers(without_none(side, no_bound), "bounds")).astype(float)


def length_of(value: Any) -> int | None:
    """len(value), or None for a scalar."""
    if hasattr(value, "__len__") and getattr(value, "ndim", None) != 0:
        return len(value)
    return None


def entries_of(bounds: Any) -> list[Any]:
    if not length_of(bounds):
        return []
    return list(bounds.values() if isinstance(bounds, Mapping) else bounds)


def sides_of(bounds: Any, variables: Variables) -> Any:
    """The lower and the upper bounds, not yet converted to arrays."""
    if bounds is None:
        return None, None
    if is_scipy(bounds, "Bounds"):
        return bounds.lb, bounds.ub
    if hasattr(bounds, "columns") and hasattr(bounds, "iloc"):
        return sides_of_frame(bounds, variables)
    if isinstance(bounds, Iterator):  # such as zip(lower, upper)
        bounds = list(bounds)
    entries = entries_of(bounds)
    all_pairs = bool(entries) and all(length_of(entry) == 2 for entry in entries)
    keyed_by_variable = isinstance(bounds, Mapping) or variables.includes_any(labels_of(bounds))
    could_be_sides = len(entries) == 2 and not keyed_by_variable
    if all_pairs and (not could_be_sides or is_pair_for_each_variable(bounds, entries, variables)):
        pairs = variables.in_order(bounds, "bounds")
        return zip(*pairs, strict=True)
    if could_be_sides:
        return entries
    raise ValueError(
        "bounds: expected (lower, upper), a pair (low, high) for each variable, or scipy.optimize.Bounds, "
        f"got {bounds!r}"
    )


def sides_of_frame(frame: Any, variables: Variables) -> Any:
    """A DataFrame has a row for each variable, unless its columns or its shape say otherwise."""
    if frame.shape[1] != 2 or variables.includes_any(tuple(map(str, frame.columns))):
        frame = frame.T
    if frame.shape[1] != 2:
        raise ValueError(f"bounds: expected two columns, lower and upper, got shape {frame.T.shape}")
    if len(frame) == 2 and not variables.includes_any(labels_of(frame.iloc[:, 0])):
        raise ValueError(
            "bounds: cannot tell whether the variables are this table's rows or its columns; name them in "
            "variables, or write (lower, upper) as a tuple of two Series"
        )
    return frame.iloc[:, 0], frame.iloc[:, 1]


def is_pair_for_each_variable(bounds: Any, entries: list[Any], variables: Variables) -> bool:
    """Whether ((a, b), (c, d)) means a <= x[0] <= b and c <= x[1] <= d, and not (lower, upper).

    Labels decide first, then the types of the containers, then the values. If doubt remains, it is an error.
    """
    if any(variables.includes_any(labels_of(entry)) or isinstance(entry, Mapping) for entry in entries):
        return False
    is_tuple = [isinstance(entry, tuple) for entry in entries]
    spelled_as_sides = isinstance(bounds, tuple) and not any(is_tuple)
    spelled_as_pairs = isinstance(bounds, list) and all(is_tuple)
    if spelled_as_sides and not all(isinstance(entry, list) for entry in entries):
        return False

    (a, b), (c, d) = entries
    as_sides = as_box((a, b), (c, d))
    as_pairs = as_box((a, c), (b, d))
    sides_valid = not empty_ranges(*as_sides).any()
    pairs_valid = not empty_ranges(*as_pairs).any()
    if not (sides_valid and pairs_valid) or np.array_equal(as_sides, as_pairs):
        return spelled_as_pairs or (pairs_valid and not spelled_as_sides)

    # A reading makes no sense if it gives every variable the same entry for both of its bounds.
    sides_sensible = (a, b) != (c, d)
    pairs_sensible = (a, c) != (b, d)
    if spelled_as_sides:
        if sides_sensible:
            return False
    elif spelled_as_pairs:
        if pairs_sensible:
            return True
    elif not (sides_sensible and pairs_sensible):
        return pairs_sensible
    elif count_fixed(as_sides) > count_fixed(as_pairs):  # as in SciPy's usual ((0, 10), (0, None))
        return True
    raise ValueError(f"bounds: can be read in two ways. For {describe(as_sides)}. For {describe(as_pairs)}.")


def count_fixed(box: Box) -> int:
    """The number of variables whose two bounds are equal."""
    lower, upper = box
    return int(np.count_nonzero(lower == upper))


def describe(box: Box) -> str:
    """What a reading means, and how to write it beyond doubt."""
    lower, upper = box
    ranges = " and ".join(f"{lower[i]:g} <= x[{i}] <= {upper[i]:g}" for i in range(len(lower)))
    sides = f"{lower.tolist()}, {upper.tolist()}".replace("inf", "np.inf")
    return f"{ranges}, write scipy.optimize.Bounds({sides})"
