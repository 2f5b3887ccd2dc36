"""Helpers for the errors and warnings about files."""

from collections.abc import Sequence
from typing import Any

DROP_ADVICE = "pass drop_incomplete=True to leave out such rows"
MAX_ITEMS_SHOWN = 5  # of a list in a message: enough to see the pattern, and still one line


def abbreviate(items: Sequence[Any] | Any, limit: int = MAX_ITEMS_SHOWN) -> str:
    """List the first `limit` items, and say how many more there are."""
    shown = ", ".join(map(str, items[:limit]))
    if len(items) <= limit:
        return shown
    return f"{shown} and {len(items) - limit:,} more"


def pluralize(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
