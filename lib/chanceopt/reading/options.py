"""The options of `read_scenarios`, validated once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from chanceopt.arguments import check_count, check_flag


@dataclass
class Options:
    """The options of `read_scenarios`, and these attributes derived from them.

    Attributes
    ----------
    requested_columns : list of str or int
        `columns` as a list, which is empty if the option was not given.
    missing_words, missing_numbers : list
        The strings and the numbers in `missing`.
    true_numbers : list of float
        `not_missing` as a list.
    trusts_all_numbers : bool
        Whether `missing` is an empty list, which says that no number stands for a missing value.
    """

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Iterable[str | int] | None = None
    skip_rows: int = 0
    missing: Iterable[float | str] | float | None = None
    not_missing: Iterable[float] | float | None = None
    drop_incomplete: bool = False
    is_variable: Callable[[str], bool] = lambda name: False  # names that a caller knows to be data columns

    def __post_init__(self) -> None:
        _check_optional(self.header, "header", bool, "True or False")
        _check_optional(self.index, "index", bool, "True or False")
        _check_optional(self.encoding, "encoding", str, "a name")
        _check_optional(self.sheet, "sheet", str, "a name")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal: expected "." or ",", got {self.decimal!r}')
        if self.delimiter is not None and not _is_valid_delimiter(self.delimiter):
            raise ValueError(f'delimiter: expected one character, such as ";", got {self.delimiter!r}')
        self.skip_rows = check_count(self.skip_rows, "skip_rows", least=0)
        self.drop_incomplete = check_flag(self.drop_incomplete, "drop_incomplete")

        self.requested_columns = _as_list(self.columns, "columns", Integral, "names or positions")
        if self.columns is not None and not self.requested_columns:
            raise ValueError("columns: expected at least one name or position, got none")
        markers = _as_list(self.missing, "missing", Real, "numbers or words")
        self.missing_words = [marker.strip() for marker in markers if isinstance(marker, str)]
        self.missing_numbers = [float(marker) for marker in markers if not isinstance(marker, str)]
        self.trusts_all_numbers = self.missing is not None and not markers
        true_numbers = _as_list(self.not_missing, "not_missing", Real, "numbers")
        if any(isinstance(number, str) or number in markers for number in true_numbers):
            raise ValueError(f"not_missing: expected numbers that are not in missing, got {true_numbers}")
        self.true_numbers = [float(number) for number in true_numbers]


def _check_optional(value: Any, name: str, expected_type: type, expected: str) -> None:
    if value is not None and not isinstance(value, expected_type):
        raise TypeError(f"{name}: expected {expected}, got {value!r}")


def _is_valid_delimiter(delimiter: Any) -> bool:
    return isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'


def _as_list(given: Any, name: str, number_type: type, expected: str) -> list[Any]:
    """An option as a list of strings and numbers. A single item stands for a list of one."""
    if given is None:
        return []
    is_collection = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    items = list(given) if is_collection else [given]
    if any(isinstance(item, bool) or not isinstance(item, str | number_type) for item in items):
        raise TypeError(f"{name}: expected a list of {expected}, got {given!r}")
    return items
