"""A table of results: numbers for programs, and the same rounded for people."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from support.shared.wording import number

MISSING = "–"

Format = str | Callable[[Any], str]  # such as ".3f"


class Table(NamedTuple):
    """`data` goes to the CSV. `shown` goes to the notebook, to Markdown and to LaTeX."""

    name: str
    caption: str
    data: pd.DataFrame
    shown: pd.DataFrame

    @classmethod
    def of(
        cls, name: str, caption: str, data: pd.DataFrame, formats: Mapping[str, Format] | None = None
    ) -> "Table":
        """A table that is shown as it is stored, but with these columns rounded."""
        return cls(name, caption, data, formatted(data, formats or {}))


def formatted(data: pd.DataFrame, formats: Mapping[str, Format]) -> pd.DataFrame:
    """The table as text. A column without a format is left to `str`."""
    columns = {name: data[name].map(as_text, style=formats.get(name, str)) for name in data}
    return pd.DataFrame(columns)


def as_text(value: Any, style: Format) -> str:
    if pd.isna(value):
        return MISSING
    return style(value) if callable(style) else number(value, style)
