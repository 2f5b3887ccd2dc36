"""The options of `read_scenarios`, validated once."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from chanceopt.arguments import check_count, check_flag


@dataclass
class Options:
    """The options of `read_scenarios`. Those that are lists become lists, which are empty if not given."""

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Any = None
    skip_rows: int = 0
    missing: Any = None
    not_missing: Any = None
    drop_incomplete: bool = False
    is_variable: Callable[[str], bool] = lambda name: False  # names that a caller knows to be data columns

    def __post_init__(self) -> None:
        for name, kind in {"header": bool, "index": bool, "encoding": str, "sheet": str}.items():
            if not isinstance(value := getattr(self, name), kind | None):
                expected = "a name" if kind is str else "True or False"
                raise TypeError(f"{name}: expected {expected}, got {value!r}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f'encoding: expected a name such as "cp1250", got {self.encoding!r}') from None
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal: expected "." or ",", got {self.decimal!r}')
        is_character = isinstance(self.delimiter, str) and re.fullmatch(r'[^"\r\n]', self.delimiter)
        if self.delimiter is not None and not is_character:
            raise ValueError(f'delimiter: expected one character, such as ";", got {self.delimiter!r}')
        self.skip_rows = check_count(self.skip_rows, "skip_rows", least=0)
        self.drop_incomplete = check_flag(self.drop_incomplete, "drop_incomplete")

        columns = _as_list(self.columns, "columns", Integral, "names or positions")
        if self.columns is not None and not columns:
            raise ValueError("columns: expected at least one name or position, got none")
        self.columns = columns

        missing = _as_list(self.missing, "missing", Real, "numbers or words")
        self.trusts_all_numbers = self.missing is not None and not missing
        self.missing = [marker.strip() if isinstance(marker, str) else float(marker) for marker in missing]
        self.codes = [float(marker) for marker in self.missing if _is_numeric(marker)]

        not_missing = _as_list(self.not_missing, "not_missing", Real, "numbers")
        if any(isinstance(number, str) or number in self.codes for number in not_missing):
            raise ValueError(f"not_missing: expected numbers that are not in missing, got {not_missing}")
        self.not_missing = [float(number) for number in not_missing]


def _is_numeric(marker: float | str) -> bool:
    return isinstance(marker, float) or re.fullmatch(r"-?\d+\.?\d*", marker) is not None


def _as_list(given: Any, name: str, number_type: type, expected: str) -> list[Any]:
    """An option as a list of strings and numbers. A single item stands for a list of one."""
    if given is None:
        return []
    is_collection = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    items = list(given) if is_collection else [given]
    if any(isinstance(item, bool) or not isinstance(item, str | number_type) for item in items):
        raise TypeError(f"{name}: expected a list of {expected}, got {given!r}")
    return items
