"""What the text of a cell is: a number, a date, a word or a missing value; or a usual name or label."""

import re

_SPACES = " \u00a0\u2007\u2009\u202f"  # plain, no-break, figure, thin and narrow no-break
INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"  # zero-width and direction marks, which pasting leaves behind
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
_NUMBER = re.compile("|".join(NUMBER_PATTERNS.values()), re.ASCII)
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
_QUANTITY = re.compile(  # data that is not quite a number, and must not vanish into the index
    r"true|false|[-+]?([$€£¥<>~(]|[<>]=|EUR|USD|GBP|CHF) ?-?[\d.,' ]+\)?|-?\d+([kMG]?Wh?|kg|[kcm]m)"
    r"|[-+]?[\d.,']+(\s?[-$€£¥°]\w?|\s\D{1,6})|[-+]?\d+[.,]\d+\D{1,6}",
    re.I,
)
SUMMARY = (  # the label of a row of totals or averages
    r"(?i)^((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|celkem"
    r"|mean|average|avg|median|mittelwert|moyenne):?$"
)
_INDEX_NAME = re.compile(
    r"(.*[ _])?(id|index)|#|no\.?|nr\.?|row|run|scenario|sample|label"
    r"|date|datum|time(stamp)?|year|month|week|day|hour|period",
    re.I,
)


def without_invisible(text: str) -> str:
    for mark in "" if text.isascii() else INVISIBLE:
        text = text.replace(mark, "")
    return text


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or nearly one, such as $5, 5 kg or TRUE."""
    return is_number(cell) or _QUANTITY.fullmatch(cell) is not None


def is_digits(cell: str) -> bool:
    """Whether a cell is an int64 without sign or separators, as a counter or a numeric name is."""
    return re.fullmatch("[0-9]{1,18}", cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual marker of a missing value, such as NaN or #DIV/0!."""
    return not cell[:1].isdigit() and _MISSING.fullmatch(cell) is not None


def is_gap(cell: str, markers: list[float | str]) -> bool:
    """Whether a cell below the header is a missing value. There MM, a buoy's marker, is not the month."""
    return cell == "MM" or cell in markers or is_missing(cell)


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return _DATE.match(cell) is not None and not is_number(cell)


def is_compact_date(cell: str) -> bool:
    """Whether a cell is a month, a day or a time in digits alone, such as 202401 or 20240131."""
    return re.fullmatch(COMPACT_DATE, cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is text other than a missing value, a number or a date."""
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def is_summary(label: str) -> bool:
    return re.match(SUMMARY, label) is not None


def is_index_name(name: str) -> bool:
    return _INDEX_NAME.fullmatch(name) is not None


def is_unnamed(name: str) -> bool:
    """Whether a name is what pandas, R or Arrow write above an index that has none."""
    return re.fullmatch(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__", name) is not None


def kinds(cells: list[str]) -> tuple[str, ...]:
    """For each cell "date", "word" or "number". A missing value counts as a number."""
    return tuple(
        "number" if is_number(cell) or is_missing(cell) else "date" if is_date(cell) else "word"
        for cell in cells
    )


def has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def count_filled(cells: list[str]) -> int:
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
