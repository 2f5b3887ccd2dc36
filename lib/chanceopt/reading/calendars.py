"""Columns of numbers that say when or where a row was measured, and so are no random variables.

A name alone does not make one, for "day" and "station" may be demands: the values must fit as well.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from chanceopt.reading.cells import is_date, is_whole, spelt_with

__all__ = ["find_calendar", "is_stamp"]

LEAST_ROWS = 4  # fewer values may be in order by chance
LEAST_STAMPS = 12  # values such as 202401 that make a calendar without a name that says so
EPOCHS = (6e8, 4.2e9)  # Unix times from 1989 to 2103, in seconds


class Unit(NamedTuple):
    """A unit of a calendar."""

    names: str  # a pattern
    short: str  # names that count only after the next larger unit: "mm" is also rain, and "min" a minimum
    least: int
    most: int


_UNITS = [  # from the largest
    Unit("year|yr|yy|yyyy|jahr|water year", "y", 0, 2200),
    Unit("month|monat", "mo|mon|mm|m|mn", 1, 12),
    Unit("day|tag|doy|day of (year|month)|julian day", "dy|dd|da|d", 0, 366),
    Unit("hour|hr|hh|stunde|(hour|hr) ?(end|ending|beginning|of day)", "he|h", 0, 25),
    Unit("minute", "min|mn|mm|mi", 0, 60),
    Unit("", "second|sec|ss", 0, 60),
]
_DAY = 2  # the unit of a column of dates
_CYCLE = re.compile(r"((settlement|trading) ?)?(period|interval)|week|quarter|weekday|day ?of ?week|dow")
_MOST_PERIODS = 300  # five minutes each, on the longest day
_ID = re.compile(
    r"(.* )?id|(site|station|stn|gauge|gage|meter|zone|location|buoy) ?(id|no|nr|num|number|code)"
)
_PLACE = re.compile(r"site|station|stn|gauge|zone|wban|usaf|wmo|record|scenario|.* cd")
_POSITION = re.compile(r"lat(itude)?|lon(gitude)?|elev(ation)?|altitude")
_TIME = re.compile(
    r"(.* )?(date|datum|time|datetime|timestamp|unix|unixtime|epoch|datenum|hhmm)( .*)?"
    r"|ts|dt|utc|gmt|[ecmp]st"
)
_STAMP = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?")


def find_calendar(names: list[str] | None, sample: list[list[str]]) -> tuple[list[int], list[int]]:
    """The positions of calendar and id columns, and of those that may be."""
    plain = [_plain(name) for name in names] if names else _names_by_values(sample)
    sure: list[int] = []
    doubtful: list[int] = []
    previous = None
    for j, (name, cells) in enumerate(zip(plain, sample, strict=True)):
        values = _whole_numbers(cells)
        unit = _unit(name, values, previous)
        if unit is not None:
            leads = unit == 0 and j + 1 < len(plain) and _unit(plain[j + 1], _whole_numbers(sample[j + 1]), 0)
            verdict: bool | None = bool(previous == unit - 1 or leads or _steps_evenly(values)) or None
        else:
            verdict = _is_time_or_place(name, cells, values)
        if verdict is not False:
            (sure if verdict else doubtful).append(j)
        previous = unit if verdict else _DAY if cells and is_date(cells[0]) else None
    return sure, doubtful


def is_stamp(cell: str) -> bool:
    """Whether a cell is a month, a day or a time in digits alone, such as 202401 or 20240131."""
    return _STAMP.fullmatch(cell) is not None


def _plain(name: str) -> str:
    """A name in small letters and single spaces, without a unit in brackets or the USGS's suffix _nu."""
    return re.sub(r"[\W_]+", " ", re.sub(r"[(\[].*", "", name.lower())).strip().removesuffix(" nu")


def _whole_numbers(cells: list[str]) -> list[int]:
    """The values of a column, or none unless all are whole. Pandas may have written 7 as 7.0."""
    cells = [cell.removesuffix(".0") for cell in cells]
    return list(map(int, cells)) if all(map(is_whole, cells)) else []


def _unit(name: str, values: list[int], previous: int | None) -> int | None:
    """The unit that fits the name and the values, after a column of the unit `previous`."""
    for k, unit in enumerate(_UNITS if name and values else ()):
        named = re.fullmatch(unit.names, name) or (previous == k - 1 and re.fullmatch(unit.short, name))
        if named and unit.least <= min(values) and max(values) <= unit.most:
            return k
    return None


def _steps_evenly(values: list[int]) -> bool:
    """Whether a column never changes, or makes at least half of its changes by one and the same step."""
    steps = Counter(b - a for a, b in pairwise(values) if a != b)
    if not steps:
        return bool(values)
    step, count = steps.most_common(1)[0]
    return 2 * count >= steps.total() and (abs(step) == 1 or count > 1)


def _is_time_or_place(name: str, cells: list[str], values: list[int]) -> bool | None:
    """Whether a column holds periods, ids or times in one number. None if it may."""
    if _POSITION.fullmatch(name):
        return len(cells) >= LEAST_ROWS and len(set(cells)) == 1
    timed = _TIME.fullmatch(name) is not None
    if not values:  # MATLAB's date numbers, and years with a fraction
        timed = timed and all(spelt_with(cell, ".") and cell.replace(".", "").isdigit() for cell in cells)
        return None if timed and _in_order([float(cell) for cell in cells]) else False
    if _ID.fullmatch(name) or (_CYCLE.fullmatch(name) and max(values) <= _MOST_PERIODS):
        return _steps_evenly(values) or None
    if _PLACE.fullmatch(name):
        return len(values) > 1 and _steps_evenly(values)
    stamps = all(map(is_stamp, cells))
    epochs = any(EPOCHS[0] < min(values) / 1000**k and max(values) / 1000**k < EPOCHS[1] for k in range(3))
    if timed:
        moves = len(values) >= LEAST_ROWS and (_steps_evenly(values) or _in_order(values))
        return stamps or epochs or (None if moves else False)
    if (stamps or epochs) and _in_order(values):
        return (_steps_evenly(values) and (len(values) >= LEAST_STAMPS or not stamps)) or None
    return False


def _in_order(values: list[int] | list[float]) -> bool:
    rising = all(a <= b for a, b in pairwise(values))
    falling = all(a >= b for a, b in pairwise(values))
    return len(values) >= LEAST_ROWS and rising != falling


def _names_by_values(sample: list[list[str]]) -> list[str]:
    """Without a header, names for first columns that run like year, month, day, hour and minute."""
    names = []
    for name, unit, cells in zip(("year", "month", "day", "hour", "minute"), _UNITS, sample, strict=False):
        values = _whole_numbers(cells)
        least = 1800 if name == "year" else unit.least
        if len(values) < LEAST_ROWS or min(values) < least or max(values) > unit.most:
            break
        if name != "year" and not _steps_evenly(values):  # a typical year takes each month from another
            break
        names.append(name)
    names = names if len(names) > 1 else []
    return names + [""] * (len(sample) - len(names))
