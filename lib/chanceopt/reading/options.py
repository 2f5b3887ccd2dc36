"""What the user has said about a file, checked once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from chanceopt.arguments import check_count, check_flag

__all__ = ["Options"]


@dataclass
class Options:
    """The options of `read_scenarios`."""

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Iterable[str | int] | None = None
    skip_rows: int = 0
    missing: Iterable[float | str] | float | None = None
    drop_incomplete: bool = False
    is_variable: Callable[[str], bool] = lambda name: False  # names that a caller knows to be data

    def __post_init__(self) -> None:
        for name, flag in {"header": self.header, "index": self.index}.items():
            if not isinstance(flag, bool | None):
                raise TypeError(f"{name}: expected True or False, got {flag!r}")
        for name, text in {"encoding": self.encoding, "sheet": self.sheet}.items():
            if not isinstance(text, str | None):
                raise TypeError(f"{name}: expected a name, got {text!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal: expected "." or ",", got {self.decimal!r}')
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise ValueError(f'delimiter: expected one character, such as ";", got {mark!r}')
        self.skip_rows = check_count(self.skip_rows, "skip_rows", least=0)
        self.drop_incomplete = check_flag(self.drop_incomplete, "drop_incomplete")

        self.wanted = _listed(self.columns, "columns", Integral, "names or positions")
        if self.columns is not None and not self.wanted:
            raise ValueError("columns: expected at least one name or position, got none")
        codes = _listed(self.missing, "missing", Real, "numbers or words")
        self.missing_words = [code.strip() for code in codes if isinstance(code, str)]
        self.missing_numbers = [float(code) for code in codes if not isinstance(code, str)]
        self.has_no_codes = self.missing is not None and not codes


def _listed(given: Any, name: str, number: type, expected: str) -> list[Any]:
    """A list of strings and numbers. One alone stands for a list of one."""
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    items = list(given) if several else [given]
    if any(isinstance(item, bool) or not isinstance(item, str | number) for item in items):
        raise TypeError(f"{name}: expected a list of {expected}, got {given!r}")
    return items
