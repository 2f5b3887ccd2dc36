"""Helpers for the errors and warnings about files."""

from typing import Any

DROP_ADVICE = "pass drop_incomplete=True to leave out such rows"
MAX_NAMES_SHOWN = 50  # enough to copy the advice for most files


def abbreviate(items: Any, limit: int = 5) -> str:
    """List the first `limit` items, and say how many more there are."""
    shown = ", ".join(map(str, items[:limit]))
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def listed(names: Any) -> str:
    """Names as Python would list them, without the brackets."""
    return abbreviate([repr(name) for name in names], MAX_NAMES_SHOWN)


def pluralize(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def cell_error(source: Any, row_number: int, file_column: int, problem: str, name: str = "") -> ValueError:
    """An error that names the file, the row and the column."""
    named = f" ({name!r})" if name else ""
    return ValueError(f"{source}, row {row_number}, column {file_column + 1}{named}: {problem}")
