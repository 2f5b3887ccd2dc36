"""Rounds a table of numbers for people."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from support.shared.wording import number

MISSING = "–"

Format = str | Callable[[Any], str]  # such as ".3f"


def formatted(data: pd.DataFrame, formats: Mapping[str, Format]) -> pd.DataFrame:
    """The table as text. A column without a format is left to `str`."""
    columns = {name: data[name].map(as_text, style=formats.get(name, str)) for name in data}
    return pd.DataFrame(columns)


def as_text(value: Any, style: Format) -> str:
    if pd.isna(value):
        return MISSING
    return style(value) if callable(style) else number(value, style)
