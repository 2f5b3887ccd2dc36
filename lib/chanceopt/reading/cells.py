"""Classify the text of a cell as a number, a date, a word or a missing value."""

import re

MAX_INTEGER_DIGITS = 18  # every integer of this length fits in an int64
_SPACES = " \u00a0\u2007\u2009\u202f"  # plain, no-break, figure, thin and narrow no-break
UNICODE_MINUSES = "\u2212\u2010\u2011\u2012\u2013\uff0d"
THOUSANDS_SEPARATORS = {  # for each decimal mark
    ".": f",'\u2019{_SPACES}",
    ",": f".'\u2019{_SPACES}",
}


def _number_pattern(decimal: str) -> str:
    """The regular expression of a number. It has no back-references, so that pyarrow can use it too."""
    separators = THOUSANDS_SEPARATORS[decimal]
    separator = f"[{separators}]"
    sign = f"[-+{UNICODE_MINUSES}]?"
    groups_of_three = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in separators)
    western = rf"[1-9]\d{{0,2}}(?:{groups_of_three})"  # 1,234,567
    indian = rf"[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"  # 12,34,567
    mantissa = rf"(?:\d+|{western}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    exponent_or_percent = rf"[eE]{sign}\d+|[{_SPACES}]?%"
    return rf"^{sign}(?:{mantissa})(?:{exponent_or_percent})?$"


NUMBER_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_NUMBER = {decimal: re.compile(pattern, re.ASCII) for decimal, pattern in NUMBER_PATTERNS.items()}
_MISSING = re.compile(
    r'|""|[-\u2013\u2014.?]+|n\.?/?a\.?|<na>|nat|null|none|[-+]?(nan|inf(inity)?)'
    r"|n/e|\*\*+|#[\w/]+[!?]|#n/a|##+|=.*",  # a spreadsheet's errors, and formulas without values
    re.I,
)
COMPACT_DATE = r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)?"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY_AND_MONTH = rf"\d\d?\.?[- /]?{_MONTH}[- /]?|{_MONTH}[- ](\d\d?,? )?"
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d{4}[-/]\d\d?$|\d\d?/\d{4}$|\d\d?:\d\d|\d{8}(T|:| \d\d?:)\d\d"
    rf"|({WEEKDAY},? )?({_DAY_AND_MONTH})(\d\d){{1,2}}([ :]\d\d?:\d\d.*)?$|\d{{4}}-{_MONTH}(-\d\d?\b|$)",
    re.I,
)


def is_number_with(cell: str, decimal: str) -> bool:
    """Whether a cell is a number if `decimal` is the decimal mark."""
    return _NUMBER[decimal].fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return is_number_with(cell, ".") or is_number_with(cell, ",")


def is_digits(cell: str) -> bool:
    """Whether a cell is an integer without sign or separators, as a counter or a numeric name is."""
    return cell.isascii() and cell.isdigit() and len(cell) <= MAX_INTEGER_DIGITS


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual marker of a missing value, such as NaN or #DIV/0!."""
    return _MISSING.fullmatch(cell) is not None


def is_missing_in_body(cell: str, missing_words: list[str]) -> bool:
    """Whether a cell below the header is a missing value.

    There MM is the missing value of buoy data. In a header it names the month.
    """
    return cell == "MM" or cell in missing_words or is_missing(cell)


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return _DATE.match(cell) is not None and not is_number(cell)


def is_compact_date(cell: str) -> bool:
    """Whether a cell is a month, a day or a time in digits alone, such as 202401 or 20240131."""
    return re.fullmatch(COMPACT_DATE, cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is text other than a missing value, a number or a date."""
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def has_number(cells: list[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(map(is_number, cells))


def count_filled(cells: list[str]) -> int:
    """How many of the cells are not empty."""
    return len(cells) - cells.count("")


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a # comment. A label such as #7 beside numbers is not, and neither is #N/A."""
    first = cells[0]
    if not first.startswith("#"):
        return False
    if is_missing(first) and first.strip("#"):
        return False
    text = first[1:]
    if not text or text[0] == "#":
        # Beside numbers, ### is what a spreadsheet shows in a column too narrow for its number.
        return " " in text or not has_number(cells[1:])
    if len(cells) == 1:
        return True
    if is_digits(text.split(" ")[0].rstrip(",:")):  # such as "#7" or "#7 north"
        return is_word(cells[1]) and not is_number(cells[-1])
    return not (is_word(text) and " " not in text and is_number(cells[-1]))
