"""Find numeric columns that say when or where a row was measured, and so belong in the index.

A name alone is not enough, since columns named "day" or "station" may be demands: the values must fit too.
"""

import re
from collections import Counter
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from chanceopt.reading.cells import is_date, is_digits, is_number_with

__all__ = ["find_calendar_columns", "is_compact_date"]

MIN_ROWS = 4  # fewer values may be in order by chance
MIN_COMPACT_DATES = 12  # values such as 202401 that make a calendar column without a name that says so
MIN_UNIX_TIME = 6e8  # seconds: the year 1989
MAX_UNIX_TIME = 4.2e9  # seconds: the year 2103
TICKS_PER_SECOND = (1, 1000, 1_000_000)  # Unix times come in seconds, milliseconds or microseconds
MAX_PERIODS = 300  # periods of five minutes in the longest day, which has 25 hours
MIN_UNNAMED_YEAR = 1800  # without a header, a smaller number is not taken for a year


class IsIndex(Enum):
    """Whether a column belongs in the index. MAYBE leaves it among the data, with a warning."""

    YES = auto()
    MAYBE = auto()
    NO = auto()


class CalendarField(NamedTuple):
    """A part of a date or a time, with patterns for the name of its column and the range of its values."""

    names: str
    short_names: str  # these count only after the next larger field: "mm" is also rain, and "min" a minimum
    lowest: int
    highest: int


_FIELDS = [  # from the largest to the smallest
    CalendarField("year|yr|yy|yyyy|jahr|water year", "y", 0, 2200),
    CalendarField("month|monat", "mo|mon|mm|m|mn", 1, 12),
    CalendarField("day|tag|doy|day of (year|month)|julian day", "dy|dd|da|d", 0, 366),
    CalendarField("hour|hr|hh|stunde|(hour|hr) ?(end|ending|beginning|of day)", "he|h", 0, 25),
    CalendarField("minute", "min|mn|mm|mi", 0, 60),
    CalendarField("", "second|sec|ss", 0, 60),
]
_YEAR = 0  # an index into _FIELDS
_DAY = 2  # likewise
_PERIOD_NAME = re.compile(
    r"((settlement|trading) ?)?(period|interval)|week|quarter|weekday|day ?of ?week|dow"
)
_ID_NAME = re.compile(
    r"(.* )?id|(site|station|stn|gauge|gage|meter|zone|location|buoy) ?(id|no|nr|num|number|code)"
)
_SITE_NAME = re.compile(r"site|station|stn|gauge|zone|wban|usaf|wmo|record|scenario|.* cd")
_COORDINATE_NAME = re.compile(r"lat(itude)?|lon(gitude)?|elev(ation)?|altitude")
_TIME_NAME = re.compile(
    r"(.* )?(date|datum|time|datetime|timestamp|unix|unixtime|epoch|datenum|hhmm)( .*)?"
    r"|ts|dt|utc|gmt|[ecmp]st"
)
_COMPACT_DATE = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?")


def find_calendar_columns(names: list[str] | None, columns: list[list[str]]) -> tuple[list[int], list[int]]:
    """The positions of the calendar and id columns, and the positions of columns that may be such."""
    names = [_normalize_name(name) for name in names] if names else _infer_names(columns)
    verdicts = []
    previous_field = None
    for j, (name, cells) in enumerate(zip(names, columns, strict=True)):
        values = _as_integers(cells)
        field = _calendar_field(name, values, previous_field)
        if field is None:
            verdict = _judge_other_column(name, cells, values)
        else:
            continues_date = previous_field == field - 1
            begins_date = field == _YEAR and _is_followed_by_smaller_field(names, columns, j)
            verdict = _yes_or_maybe(continues_date or begins_date or _has_regular_steps(values))
        verdicts.append(verdict)

        if verdict is IsIndex.YES:
            previous_field = field
        elif cells and is_date(cells[0]):
            previous_field = _DAY  # an hour may follow a column of dates
        else:
            previous_field = None
    certain = [j for j, verdict in enumerate(verdicts) if verdict is IsIndex.YES]
    possible = [j for j, verdict in enumerate(verdicts) if verdict is IsIndex.MAYBE]
    return certain, possible


def is_compact_date(cell: str) -> bool:
    """Whether a cell is a month, a day or a time in digits alone, such as 202401 or 20240131."""
    return _COMPACT_DATE.fullmatch(cell) is not None


def _normalize_name(name: str) -> str:
    """A name in lower case and single spaces, without a unit in brackets or the USGS's suffix _nu."""
    without_unit = re.sub(r"[(\[].*", "", name.lower())
    words = re.sub(r"[\W_]+", " ", without_unit).strip()
    return words.removesuffix(" nu")


def _infer_names(columns: list[list[str]]) -> list[str]:
    """Without a header, name the first columns if two or more run like year, month, day, hour and minute."""
    names = []
    for name, field, cells in zip(("year", "month", "day", "hour", "minute"), _FIELDS, columns, strict=False):
        values = _as_integers(cells)
        lowest = MIN_UNNAMED_YEAR if name == "year" else field.lowest
        if len(values) < MIN_ROWS or min(values) < lowest or max(values) > field.highest:
            break
        # Years may jump: a typical meteorological year takes each month from a different one.
        if name != "year" and not _has_regular_steps(values):
            break
        names.append(name)
    if len(names) < 2:
        names = []
    return names + [""] * (len(columns) - len(names))


def _as_integers(cells: list[str]) -> list[int]:
    """The values of a column, or an empty list unless all are integers. Pandas may have written 7 as 7.0."""
    cells = [cell.removesuffix(".0") for cell in cells]
    return list(map(int, cells)) if all(map(is_digits, cells)) else []


def _calendar_field(name: str, values: list[int], previous_field: int | None) -> int | None:
    """The index in _FIELDS that fits a name and values, given the field of the column to the left."""
    if not name or not values:
        return None
    for k, field in enumerate(_FIELDS):
        name_fits = re.fullmatch(field.names, name)
        if not name_fits and previous_field == k - 1:
            name_fits = re.fullmatch(field.short_names, name)
        if name_fits and field.lowest <= min(values) and max(values) <= field.highest:
            return k
    return None


def _is_followed_by_smaller_field(names: list[str], columns: list[list[str]], year_position: int) -> bool:
    following = year_position + 1
    if following == len(names):
        return False
    field = _calendar_field(names[following], _as_integers(columns[following]), _YEAR)
    return field is not None and field > _YEAR


def _judge_other_column(name: str, cells: list[str], values: list[int]) -> IsIndex:
    """Judge a column that is no calendar field. It may hold coordinates, ids, periods or entire times."""
    if _COORDINATE_NAME.fullmatch(name):
        return _yes_or_no(len(cells) >= MIN_ROWS and len(set(cells)) == 1)
    if not values:
        return IsIndex.MAYBE if _may_be_fractional_times(name, cells) else IsIndex.NO
    if _ID_NAME.fullmatch(name) or (_PERIOD_NAME.fullmatch(name) and max(values) <= MAX_PERIODS):
        return _yes_or_maybe(_has_regular_steps(values))
    if _SITE_NAME.fullmatch(name):
        return _yes_or_no(len(values) > 1 and _has_regular_steps(values))
    return _judge_integer_times(name, cells, values)


def _may_be_fractional_times(name: str, cells: list[str]) -> bool:
    """Whether a column may hold MATLAB's date numbers, or years with a fraction."""
    if not _TIME_NAME.fullmatch(name):
        return False
    are_plain_decimals = all(is_number_with(cell, ".") and cell.replace(".", "").isdigit() for cell in cells)
    return are_plain_decimals and _is_monotonic([float(cell) for cell in cells])


def _judge_integer_times(name: str, cells: list[str], values: list[int]) -> IsIndex:
    """Judge whether integers are times, such as 20240131 or Unix times."""
    are_compact_dates = all(map(is_compact_date, cells))
    look_like_times = are_compact_dates or _are_unix_times(values)
    if _TIME_NAME.fullmatch(name):
        if look_like_times:
            return IsIndex.YES
        runs_like_a_clock = len(values) >= MIN_ROWS and (_has_regular_steps(values) or _is_monotonic(values))
        return IsIndex.MAYBE if runs_like_a_clock else IsIndex.NO
    if look_like_times and _is_monotonic(values):
        has_enough_rows = len(values) >= MIN_COMPACT_DATES or not are_compact_dates
        return _yes_or_maybe(has_enough_rows and _has_regular_steps(values))
    return IsIndex.NO


def _are_unix_times(values: list[int]) -> bool:
    earliest = min(values)
    latest = max(values)
    return any(
        earliest / ticks > MIN_UNIX_TIME and latest / ticks < MAX_UNIX_TIME for ticks in TICKS_PER_SECOND
    )


def _has_regular_steps(values: list[int]) -> bool:
    """Whether a column is constant, or makes at least half of its changes by one and the same step.

    A step other than 1 or -1 must occur more than once.
    """
    steps = Counter(below - above for above, below in pairwise(values) if above != below)
    if not steps:
        return bool(values)
    step, count = steps.most_common(1)[0]
    return 2 * count >= steps.total() and (abs(step) == 1 or count > 1)


def _is_monotonic(values: list[int] | list[float]) -> bool:
    """Whether at least MIN_ROWS values only rise or only fall. A constant column does not count."""
    never_falls = all(above <= below for above, below in pairwise(values))
    never_rises = all(above >= below for above, below in pairwise(values))
    return len(values) >= MIN_ROWS and never_falls != never_rises


def _yes_or_maybe(condition: bool) -> IsIndex:
    return IsIndex.YES if condition else IsIndex.MAYBE


def _yes_or_no(condition: bool) -> IsIndex:
    return IsIndex.YES if condition else IsIndex.NO
