"""The checks of numbers, counts and functions. Each returns its argument in one type, or names the fault."""

import inspect
import math
import warnings
from numbers import Integral, Number, Real
from typing import Any

import numpy as np


def warn(message: str) -> str:
    """A warning that points at the user's own line, however deep in the library it arises. Returns it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("chanceopt", "dataclasses"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
    return message


def check_count(count: Any, name: str, least: int = 1) -> int:
    """Return a whole number as an int; 1e7 counts as one."""
    whole = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
    if isinstance(count, bool) or not whole or int(count) < least:
        raise ValueError(f"{name}: expected a whole number of at least {least}, got {count!r}")
    return int(count)


def check_positive(value: Any, name: str, most: float = math.inf) -> float:
    """Return a finite number in (0, most], or say why it is not one."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 < float(value) <= most
        or math.isinf(value)
    ):
        limit = f" of at most {most:g}" if most < math.inf else ""
        raise ValueError(f"{name}: expected a finite positive number{limit}, got {value!r}")
    return float(value)


def check_flag(flag: Any, name: str) -> bool:
    if not isinstance(flag, bool | np.bool_):
        raise TypeError(f"{name}: expected True or False, got {flag!r}")
    return bool(flag)


def check_epsilon(epsilon: float, name: str = "epsilon") -> float:
    """Return a probability as a float, or say why it is not one."""
    if isinstance(epsilon, bool) or not isinstance(epsilon, Real):
        raise TypeError(f"{name}: expected a number between 0 and 1, got {epsilon!r}")
    if not 0 < epsilon < 1:
        hint = f"; for {epsilon:g}%, write {epsilon / 100:g}" if 1 <= epsilon < 100 else ""
        raise ValueError(f"{name}: expected a probability strictly between 0 and 1, got {epsilon}{hint}")
    # Through its shortest decimal form, so that a float32 0.01 means 0.01 and not 0.00999999978.
    return float(str(epsilon)) if hasattr(epsilon, "dtype") else float(epsilon)


def allowed_failures(epsilon: float, size: int) -> int:
    """floor(epsilon * size), forgiving the rounding that makes 0.29 * 100 fall short of 29."""
    return min(math.floor(epsilon * size * (1 + 1e-14)), size - 1)


def allowed_weight(epsilon: float, total: float) -> float:
    """The same for weighted scenarios, forgiving the rounding of a sum of weights."""
    return epsilon * total * (1 + 1e-12)


def check_confidence(confidence: float) -> float:
    confidence = check_epsilon(confidence, "confidence")
    if confidence < 0.5:
        raise ValueError(
            f"confidence: expected at least 0.5, got {confidence}; perhaps {1 - confidence:.6g}?"
        )
    return confidence


def check_callable(function: Any, name: str, arguments: str, optional: bool = False) -> None:
    if optional and function is None:
        return
    if not callable(function):
        raise TypeError(f"{name}: expected a function of ({arguments}), got {type(function).__name__}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may not tell
        return
    try:
        signature.bind(*arguments.split(", "))
    except TypeError:
        hint = "; an objective of (x, xi) goes in Expectation" if (name, arguments) == ("f", "x") else ""
        raise TypeError(
            f"{name}: expected a function of ({arguments}), got one of {signature}{hint}"
        ) from None


def check_names(names: Any, argument: str) -> tuple[str, ...] | None:
    if isinstance(names, str):
        raise TypeError(f"{argument}: expected a list of names, got the single string {names!r}")
    return None if names is None else tuple(map(str, names))


def column_names(data: Any) -> tuple[str, ...] | None:
    """Of a table of pandas, polars or pyarrow. None for anything else."""
    if hasattr(data, "column_names"):
        return tuple(data.column_names)
    is_frame = hasattr(data, "get_columns") or (hasattr(data, "iloc") and data.ndim == 2)
    return tuple(map(str, data.columns)) if is_frame else None


def holds_numbers(column: np.ndarray) -> bool:
    """Decimals, and truth values with gaps, come as objects."""
    if column.dtype == object:
        return all(value is None or isinstance(value, Number) for value in column.flat)
    return column.dtype.kind in "biuf"


def table_as_numbers(table: Any, names: tuple[str, ...], name: str) -> np.ndarray:
    """Polars and pyarrow are read by columns: as a whole, they would turn dates into numbers."""
    if is_pandas := hasattr(table, "iloc"):
        numeric = [dtype.kind in "biuf" for dtype in table.dtypes]
    else:
        given = table.get_columns() if hasattr(table, "get_columns") else table.columns
        columns = [np.asarray(column) for column in given]
        numeric = [holds_numbers(column) for column in columns]
    if others := [label for label, good in zip(names, numeric, strict=True) if not good]:
        raise TypeError(f"{name}: expected columns of numbers, got other values in {others}")
    if is_pandas:
        return table.to_numpy(dtype=float, na_value=np.nan)
    return np.column_stack(columns).astype(float, copy=False) if columns else np.empty((0, 0))


def as_numbers(data: Any, name: str) -> np.ndarray:
    """View or convert `data` as an array of real numbers, with missing values as NaN."""
    if (names := column_names(data)) is not None:
        return table_as_numbers(data, names, name)
    if np.ma.isMaskedArray(data):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        kind = type(data).__name__
        raise TypeError(f"{name}: expected a rectangular array of numbers, got a {kind} ({error})") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name}: expected real numbers, got values of type {array.dtype}")
    return array
