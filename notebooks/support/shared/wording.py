"""Numbers in words, for tables and findings."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def listed(values: Iterable[float], separator: str = "/") -> str:
    return separator.join(f"{value:.10g}" for value in values)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int = 2) -> str:
    """So many significant digits, without an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def number(value: float, style: str) -> str:
    """A measurement that may have no value, such as 0 / 0, or the huge one of a run that blew up."""
    if np.isnan(value):
        return "undefined"
    return format(value, style if abs(value) < 1e9 else ".2e")


def in_words(measured: Any) -> str:
    """A measurement to three digits: a number, a list of numbers, or a Series or dict with their labels."""
    if hasattr(measured, "items"):
        return "; ".join(f"{in_words(label)}: {in_words(value)}" for label, value in measured.items())
    if isinstance(measured, list | tuple | np.ndarray):
        return ", ".join(map(in_words, measured))
    return number(measured, ".3g") if isinstance(measured, float) else str(measured)
