"""What errors and warnings about files have in common."""

import inspect
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

__all__ = ["DROP", "counted", "some", "warn"]

DROP = "pass drop_incomplete=True to leave out such rows"
SHOWN = 5  # items of a list in a message: enough to find the pattern, and still one line
PACKAGE = str(Path(__file__).parents[1])


def some(items: Sequence[Any] | Any, most: int = SHOWN) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
