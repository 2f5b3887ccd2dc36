"""What a cell holds: a number, a date, a word or nothing."""

import re

__all__ = [
    "MINUSES",
    "SPELLING",
    "THOUSANDS",
    "is_comment",
    "is_date",
    "is_gap",
    "is_missing",
    "is_number",
    "is_whole",
    "is_word",
    "spelt_with",
]

_SPACES = " \u00a0\u2007\u2009\u202f"
MINUSES = "\u2212\u2010\u2011\u2012\u2013\uff0d"
THOUSANDS = {".": f",'\u2019{_SPACES}", ",": f".'\u2019{_SPACES}"}  # for each decimal mark


def _spelling(decimal: str) -> str:
    """A pattern for both `re` and pyarrow, which has no back-references."""
    sign, group = f"[-+{MINUSES}]?", f"[{THOUSANDS[decimal]}]"
    in_threes = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in THOUSANDS[decimal])
    grouped = rf"[1-9]\d{{0,2}}(?:{in_threes})|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^{sign}(?:{digits})(?:[eE]{sign}\d+|[{_SPACES}]?%)?$"


SPELLING = {decimal: _spelling(decimal) for decimal in ".,"}
_NUMBER = {decimal: re.compile(pattern, re.ASCII) for decimal, pattern in SPELLING.items()}
_MISSING = re.compile(
    r'|""|[-\u2013\u2014.?]+|n\.?/?a\.?|<na>|nat|null|none|[-+]?(nan|inf(inity)?)'
    r"|n/e|\*\*+|#[\w/]+[!?]|#n/a|##+|=.*",  # a spreadsheet's errors, and formulas without values
    re.I,
)
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d{4}[-/]\d\d?$|\d\d?:\d\d"
    r"|(\d\d?\.?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ](\d\d?, )?(\d\d){1,2}"
    r"( \d\d?:\d\d.*)?$",
    re.I,
)


def spelt_with(cell: str, decimal: str) -> bool:
    """Whether a cell is a number if `decimal` is the decimal mark."""
    return _NUMBER[decimal].fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return spelt_with(cell, ".") or spelt_with(cell, ",")


def is_whole(cell: str) -> bool:
    """Whether a cell is digits alone, as a counter or a numeric name is."""
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds what programs write where they have no number."""
    return _MISSING.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell has the look of a date or a time of day."""
    return _DATE.match(cell) is not None and not is_number(cell)


def is_word(cell: str) -> bool:
    """Whether a cell is text that could only be a name."""
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def is_gap(cell: str, words: list[str]) -> bool:
    """Whether a cell below the header has no value. There MM is a buoy's mark, and not a month."""
    return cell == "MM" or cell in words or is_missing(cell)


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment. A label such as #7 beside numbers is none, and neither is #N/A."""
    if not cells[0].startswith("#") or (is_missing(cells[0]) and cells[0].strip("#")):
        return False
    rest = cells[0][1:]
    if not rest or rest[0] == "#":  # a column too narrow for its number shows ###
        return " " in rest or not any(map(is_number, cells[1:]))
    is_label = rest[0] != " " and (is_whole(rest) or (is_word(rest) and " " not in rest))
    return not (is_label and len(cells) > 1 and is_number(cells[-1]))
