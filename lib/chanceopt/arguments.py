"""Checks a user's numbers, tables and functions, and turns an epsilon into a violation budget.

A check returns its argument in one standard type, or raises an error that names the fault.
"""

import inspect
import math
import warnings
from numbers import Integral, Number, Real
from typing import Any

import numpy as np

# A warning is attributed to the first caller outside these packages.
INTERNAL_PACKAGES = ("chanceopt", "dataclasses")
# The violation budget is enlarged by these relative amounts, to absorb the rounding of epsilon * S, which
# makes 0.29 * 100 fall short of 29, and that of a sum of weights.
PRODUCT_ROUNDING = 1e-14
WEIGHT_SUM_ROUNDING = 1e-12
# NumPy's codes for booleans, signed and unsigned integers, and floats.
NUMERIC_KINDS = "biuf"


def warn(message: str) -> str:
    """Issue a warning that points at the user's own line, however deep it arises. Returns the message."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if package not in INTERNAL_PACKAGES:
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
    return message


def check_count(count: Any, name: str, least: int = 1) -> int:
    """Return an integer as an int. A float such as 1e7 is accepted."""
    is_integer = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
    if isinstance(count, bool) or not is_integer or int(count) < least:
        raise ValueError(f"{name}: expected a whole number of at least {least}, got {count!r}")
    return int(count)


def check_positive(value: Any, name: str, most: float = math.inf) -> float:
    """Return a finite number in (0, most], or say why it is not one."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 < float(value) <= most or math.isinf(value):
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
    if hasattr(epsilon, "dtype"):
        # Through its shortest decimal form, so that a float32 0.01 means 0.01 and not 0.00999999978.
        return float(str(epsilon))
    return float(epsilon)


def allowed_failures(epsilon: float, size: int) -> int:
    """The violation budget floor(epsilon * size): the scenarios that may fail. At least one must hold."""
    budget = math.floor(epsilon * size * (1 + PRODUCT_ROUNDING))
    return min(budget, size - 1)


def allowed_weight(epsilon: float, total: float) -> float:
    """The violation budget of weighted scenarios, whose weights sum to `total`."""
    return epsilon * total * (1 + WEIGHT_SUM_ROUNDING)


def check_confidence(confidence: float) -> float:
    confidence = check_epsilon(confidence, "confidence")
    if confidence < 0.5:
        raise ValueError(
            f"confidence: expected at least 0.5, got {confidence}; perhaps {1 - confidence:.6g}?"
        )
    return confidence


def check_callable(function: Any, name: str, arguments: str, optional: bool = False) -> None:
    """Check that `function` accepts the positional `arguments`, which are written like "x, xi"."""
    if optional and function is None:
        return
    if not callable(function):
        raise TypeError(f"{name}: expected a function of ({arguments}), got {type(function).__name__}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may have no signature
        return
    try:
        signature.bind(*arguments.split(", "))
    except TypeError:
        is_cost = name == "f" and arguments == "x"
        hint = "; an objective of (x, xi) goes in Expectation" if is_cost else ""
        raise TypeError(
            f"{name}: expected a function of ({arguments}), got one of {signature}{hint}"
        ) from None


def check_names(names: Any, argument: str) -> tuple[str, ...] | None:
    if isinstance(names, str):
        raise TypeError(f"{argument}: expected a list of names, got the single string {names!r}")
    return None if names is None else tuple(map(str, names))


def column_names(data: Any) -> tuple[str, ...] | None:
    """The column names of a table of pandas, polars or pyarrow. None for anything else."""
    if hasattr(data, "column_names"):
        return tuple(data.column_names)
    is_polars = hasattr(data, "get_columns")
    if is_polars or (hasattr(data, "iloc") and data.ndim == 2):
        return tuple(map(str, data.columns))
    return None


def holds_numbers(column: np.ndarray) -> bool:
    """Whether a column is numeric. Decimals, and booleans with missing values, come as objects."""
    if column.dtype == object:
        return all(value is None or isinstance(value, Number) for value in column.flat)
    return column.dtype.kind in NUMERIC_KINDS


def refuse_other_columns(names: tuple[str, ...], is_numeric: list[bool], name: str) -> None:
    others = [label for label, numeric in zip(names, is_numeric, strict=True) if not numeric]
    if others:
        raise TypeError(f"{name}: expected columns of numbers, got other values in {others}")


def table_as_numbers(table: Any, names: tuple[str, ...], name: str) -> np.ndarray:
    """A table of pandas, polars or pyarrow, whose columns have these `names`, as a matrix of floats."""
    if hasattr(table, "iloc"):
        refuse_other_columns(names, [dtype.kind in NUMERIC_KINDS for dtype in table.dtypes], name)
        return table.to_numpy(dtype=float, na_value=np.nan)
    # Polars and pyarrow are read by columns: converted all at once, they would turn dates into numbers.
    given = table.get_columns() if hasattr(table, "get_columns") else table.columns
    columns = [np.asarray(column) for column in given]
    refuse_other_columns(names, [holds_numbers(column) for column in columns], name)
    if not columns:
        return np.empty((0, 0))
    return np.column_stack(columns).astype(float, copy=False)


def as_numbers(data: Any, name: str) -> np.ndarray:
    """View or convert `data` as an array of real numbers, with missing values as NaN."""
    names = column_names(data)
    if names is not None:
        return table_as_numbers(data, names, name)
    if np.ma.isMaskedArray(data):
        return np.ma.filled(data.astype(float), np.nan)
    if getattr(data, "requires_grad", False):  # a parameter of PyTorch's
        data = data.detach()
    try:
        array = np.asarray(data)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        kind = type(data).__name__
        raise TypeError(f"{name}: expected a rectangular array of numbers, got a {kind} ({error})") from None
    if array.dtype.kind not in NUMERIC_KINDS:
        raise TypeError(f"{name}: expected real numbers, got values of type {array.dtype}")
    return array
