"""Helpers for the errors and warnings about files."""

import inspect
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

__all__ = ["DROP_ADVICE", "abbreviate", "pluralize", "warn"]

DROP_ADVICE = "pass drop_incomplete=True to leave out such rows"
MAX_ITEMS_SHOWN = 5  # of a list in a message: enough to see the pattern, and still one line
PACKAGE_FOLDER = str(Path(__file__).parents[1])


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


def warn(message: str) -> None:
    """Attribute a warning to the user's own line, however deep in the package it is raised."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
