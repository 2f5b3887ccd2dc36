"""Find numeric columns that number the rows, or say when or where they were measured: the index columns.

The values decide, by the tests of `sequences`. A name counts where they cannot, as in a few rows or with a
constant, and never alone: columns named "day" or "station" may be demands.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from chanceopt.reading import sequences
from chanceopt.reading.cells import is_compact_date, is_date, is_index_name, is_unnamed
from chanceopt.reading.index import as_dates
from chanceopt.reading.sequences import COUNTER_CHANCE, Integers, is_within

Finding = tuple[list[int], bool]  # positions, and whether they certainly are index columns

MIN_ROWS = 4  # fewer values may be in order by chance
MIN_PATTERN_ROWS = 12  # for a pattern that no name confirms
FIRST_COUNTER_CHANCE = 0.02  # as COUNTER_CHANCE, for a doubt about a first column that rises from 0 or 1
MIN_STATION_ROWS = 100  # for each change of station
MAX_HOUR = 25  # on the day when the clocks go back
MAX_MINUTE = 60
MAX_BURN_IN = 0.1  # a counter starts within this share of its last value
MIN_CYCLE = 5  # fewer values that come in turn may be the levels of a designed experiment
CALENDAR_CYCLES = {(1, 12), (1, 31), (1, 365), (1, 366), (0, 23), (1, 24), (1, 48)}
FILLED_RANGE = {2: 12, 3: 24}  # distinct months or days that suggest a date of 2 or 3 fields, in any order
UNIX_TIMES = [(6e8 * ticks, 4.2e9 * ticks) for ticks in (1, 1e3, 1e6, 1e9)]  # 1989 to 2103, in s to ns
MAX_SPAN_OF_FEW_TIMES = 0.05  # of their size, so a few years; amounts that are in order by chance vary more

# Names, names that count only after the next larger field ("mm" is also rain), and the largest value.
_FIELDS = [
    ("year|yr|yy|yyyy|jahr|water year", "", 2200),
    ("month|monat", "mo|mon|mm|m|mn", 12),
    ("day|tag|doy|day of (year|month)|julian day", "dy|dd|da|d", 366),
    ("hour|hr|hh|stunde|(hour|hr) ?(end|ending|beginning|of day)", "he|h", MAX_HOUR),
    ("minute", "min|mn|mm|mi", MAX_MINUTE),
    ("", "second|sec|ss", 60),
    ("((settlement|trading) ?)?(period|interval)|week|quarter|weekday|day ?of ?week|dow", "", 300),
]
_YEAR = 0  # an index into _FIELDS
_DAY = 2  # likewise
_YEAR_WITH_SEPARATOR = re.compile(r"(1\D9|2\D0)\d\d")  # 2,024, from a number format of the whole sheet
_ID_NAME = re.compile(
    r"(.* )?id|(site|station|stn|gauge|gage|meter|zone|location|buoy) ?(id|no|nr|num|number|code)"
)
_STATE_NAME = re.compile(r"(.*[ _])?(?!ID)[A-Z]{2}")  # beside which ID is a state or a country
_SITE_NAME = re.compile(r"site|station|stn|gauge|zone|wban|usaf|wmo|record|scenario|.* cd")
_COORDINATE_NAME = re.compile(r"lat(itude)?|lon(gitude)?|elev(ation)?|altitude")
_TIME_NAME = re.compile(
    r"(.* )?(date|datum|time|datetime|timestamp|unix|unixtime|epoch|datenum|hhmm)( .*)?"
    r"|ts|dt|utc|gmt|[ecmp]st"
)


def find_calendar_columns(names: list[str] | None, columns: list[list[str]]) -> tuple[list[int], list[int]]:
    """The positions of the index columns, dates among them, and the positions of columns that may be such."""
    dates = [j for j, cells in enumerate(columns) if cells and all(map(is_date, cells))]
    numbers = {j: values for j, values in enumerate(map(_as_numbers, columns)) if len(values)}
    saved = [j for j, name in enumerate(names or []) if name and is_unnamed(name)]
    findings = [(dates + saved, True), *_named_fields(names or [], numbers, dates)]
    for j, values in numbers.items():
        findings += _single_column(j, names or [], columns[j], values)

    row_count = max(map(len, columns))
    integers = {j: values for j, values in numbers.items() if _is_whole(values) and len(values) == row_count}
    findings += _split_dates(integers)
    complete = {j: cells for j, cells in enumerate(columns) if len(cells) == row_count}
    findings += list(_clocks(complete, integers, findings))
    certain, _ = _by_certainty(findings)
    if row_count >= MIN_PATTERN_ROWS:
        findings += _parts_of_dates([complete[j] for j in certain if j in complete], integers)
    findings += _constants(integers, certain, len(columns), has_names=names is not None)
    certain, possible = _by_certainty(findings)
    return sorted(certain), sorted(possible)


def _by_certainty(findings: list[Finding]) -> tuple[set[int], set[int]]:
    certain = {j for positions, is_certain in findings if is_certain for j in positions}
    return certain, {j for positions, _ in findings for j in positions} - certain


def _as_numbers(cells: list[str]) -> np.ndarray:
    """Plain numbers, as integers if all are whole: a counter may be written as 7.0 or 7e+00. Else none."""
    if all(map(_YEAR_WITH_SEPARATOR.fullmatch, cells)) and 2 * len(set(cells)) < len(cells):
        cells = [cell[0] + cell[2:] for cell in cells]
    try:
        values = np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return np.empty(0)
    is_whole = np.all(np.abs(values) < 2.0**62) and np.all(values % 1 == 0)
    return values.astype(np.int64) if is_whole else values


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "i" and values.min() >= 0


def _normalize_name(name: str) -> str:
    """A name in lower case and single spaces, without a unit in brackets or the USGS's suffix _nu."""
    spaced = re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name)  # as in OrderID
    without_unit = re.sub(r"[(\[].*", "", spaced.lower())
    words = re.sub(r"[\W_]+", " ", without_unit).strip()
    return words.removesuffix(" nu")


def _named_fields(names: list[str], numbers: dict[int, np.ndarray], dates: list[int]) -> Iterator[Finding]:
    """Columns named like a field of a date. They are certain if they are regular or stand beside another."""
    previous = None  # the field of the column to the left
    for j, name in enumerate(names):
        field = _field_by_name(name, numbers[j], previous) if j in numbers else None
        if field is None:
            previous = _DAY if j in dates else None
            continue
        continues_date = previous == field - 1 or (previous == _YEAR and field > _YEAR)
        is_certain = continues_date or _is_regular(numbers[j])
        yield [j - 1, j] if continues_date else [j], is_certain
        previous = field if is_certain or field == _YEAR else None


def _field_by_name(name: str, values: np.ndarray, previous: int | None) -> int | None:
    name = _normalize_name(name)
    if not name or not _is_whole(values):
        return None
    for k, (names, short_names, largest) in enumerate(_FIELDS):
        name_fits = re.fullmatch(names, name) or (previous == k - 1 and re.fullmatch(short_names, name))
        if name_fits and values.max() <= largest:
            return k
    return None


def _single_column(j: int, names: list[str], cells: list[str], values: np.ndarray) -> Iterator[Finding]:
    """What one column shows by itself: a counter, a cycle, entire times, an id or a coordinate."""
    name = names[j] if names else ""
    words = _normalize_name(name)
    has_time_name = _TIME_NAME.fullmatch(words) is not None
    is_named_time = has_time_name and " " not in words  # unlike a lead time, which is a measurement
    has_pattern_rows = len(values) >= MIN_PATTERN_ROWS
    if _COORDINATE_NAME.fullmatch(words) and len(values) >= MIN_ROWS and len(set(cells)) == 1:
        yield [j], True
    if has_time_name and (is_named_time or has_pattern_rows) and _is_monotonic(values):
        yield [j], has_pattern_rows and sequences.rises_evenly(values)
    if not _is_whole(values):
        if j == 0 and has_pattern_rows and sequences.rises_evenly(values):  # a simulator's time
            yield [j], words == "t"
        return
    yield from _counter(j, name, values)
    if has_pattern_rows and len(np.unique(values)) >= MIN_CYCLE:
        cycle = sequences.cycle_of(values)
        steps = np.diff(values)
        if cycle and cycle[0] <= 1:
            yield [j], cycle in CALENDAR_CYCLES
        elif is_within(steps, 0, 1) and sequences.rises_evenly(np.flatnonzero(steps)):  # months in daily rows
            yield [j], False

    if _ID_NAME.fullmatch(words):
        is_idaho = name.endswith("ID") and any(map(_STATE_NAME.fullmatch, names))
        yield [j], _is_regular(values) or (not is_idaho and (j == 0 or words != "id"))
    elif _SITE_NAME.fullmatch(words) and len(values) > 1 and _is_regular(values):
        yield [j], True
    elif all(map(is_compact_date, cells)):
        has_days = len(cells[0]) > len("202401")  # by chance, one such number in 30 is a date
        if has_time_name or (has_pattern_rows and has_days):
            yield [j], True
        elif _is_monotonic(values):
            yield [j], has_pattern_rows and _is_regular(values)
    elif any(is_within(values, *span) for span in UNIX_TIMES) and (has_time_name or _is_monotonic(values)):
        is_certain = has_time_name or _is_regular(values)
        if is_certain or has_pattern_rows or np.ptp(values) < MAX_SPAN_OF_FEW_TIMES * values.max():
            yield [j], is_certain
    elif is_named_time and len(values) >= MIN_ROWS and _is_regular(values):
        yield [j], False


def _counter(j: int, name: str, values: np.ndarray) -> Iterator[Finding]:
    """Distinct integers are certain labels by their name, or as a first column that counts runs or years.

    Others are left to `ids`, which sees all rows.
    """
    chance = sequences.chance_of_no_repeat(values)
    steps = np.diff(values)
    leads_and_rises = j == 0 and bool(np.all(steps > 0))
    if chance < COUNTER_CHANCE:
        starts_low = values[0] <= 1 + MAX_BURN_IN * values[-1] or is_within(values, *sequences.YEARS)
        if is_index_name(name) or (leads_and_rises and starts_low and np.median(steps) == 1):
            yield [j], True
    elif chance < FIRST_COUNTER_CHANCE and leads_and_rises and values[0] <= 1:
        yield [j], False


def _split_dates(integers: Integers) -> Iterator[Finding]:
    """A year beside its month and day. Out of order they are not certain, and neither is an hour."""
    way: list[int] = []  # a column is a field of one date only
    for year in (j for j, values in integers.items() if is_within(values, *sequences.YEARS)):
        ways = [other for other in sequences.date_fields(integers, year) if set(other).isdisjoint(way)]
        ordered = [each for each in ways if sequences.are_in_order([integers[j] for j in each])]
        filled = [each for each in ways if len(np.unique(integers[each[-1]])) >= FILLED_RANGE[len(each)]]
        way = next(iter(ordered or filled), [])
        has_day = len(way) == 3
        if ordered or has_day or np.ptp(integers[year]):
            yield way, bool(ordered)
        hours = integers.get(max(way) + 1) if has_day else None
        if hours is not None and hours.max() <= MAX_HOUR and len(np.unique(hours)) >= FILLED_RANGE[3]:
            yield [max(way) + 1], False


def _clocks(columns: dict[int, list[str]], integers: Integers, found: list[Finding]) -> Iterator[Finding]:
    """Columns that advance together. They are certain with a year or an index column among them."""
    certain, possible = _by_certainty(found)
    for j, cells in columns.items():
        is_anchor = j in certain or (j in integers and sequences.is_year(integers[j]))
        counts_up = j in integers and sequences.common_step(np.diff(integers[j]) % 12) == 1  # as months do
        if not is_anchor and not counts_up:
            continue
        labels = np.array(cells, object)
        fields = sequences.finer_fields(integers, j, tied=labels[1:] == labels[:-1])
        if fields and (is_anchor or certain.intersection(fields)):
            yield [j, *fields], True
        elif fields and fields[-1] in possible:
            yield [j, *fields], False


def _parts_of_dates(labels: list[list[str]], integers: Integers) -> Iterator[Finding]:
    """Columns that repeat a part of the dates in another. Of constants, only a year is no coincidence."""
    for cells in labels if integers else []:
        dates = as_dates(pd.Index(map(str, cells)))  # pandas 2.2 parses no typed number, a subclass of str
        if isinstance(dates, pd.DatetimeIndex):
            parts = [dates.quarter, dates.month, dates.day, dates.day_of_year, dates.day_of_week, dates.hour]
            parts = [np.asarray(part) for part in parts if part.nunique() > 1] + [np.asarray(dates.year)]
            yield [j for j, values in integers.items() if any(np.all(values == part) for part in parts)], True


def _constants(integers: Integers, certain: set[int], width: int, has_names: bool) -> Iterator[Finding]:
    """A station before the index columns, or an hour and a minute after a year, a month and a day."""
    fields = certain & integers.keys()
    leading_labels = min(certain) if certain and max(certain) < width - 1 else 0  # where they begin
    for j, values in integers.items():
        is_constant_time = not np.ptp(values) and values[0] <= MAX_MINUTE
        changes_rarely = np.count_nonzero(np.diff(values)) <= len(values) / MIN_STATION_ROWS
        if is_constant_time and fields >= {j - 3, j - 2, j - 1}:
            if not has_names:
                fields.add(j)
            if values[0] or not has_names:  # with a name of its own, 0 is rather rain in a dry season
                yield [j], not has_names
        elif changes_rarely and values.all() and len(values) >= MIN_PATTERN_ROWS and j < leading_labels:
            yield [j], False


def _is_regular(values: np.ndarray) -> bool:
    """Whether a column is constant, or half of its changes are one step: 1, -1 or one that recurs."""
    steps = np.diff(values)
    step = sequences.common_step(steps, share=0.5)
    recurs = step != 0 and bool(np.sum(steps == step) > 1)
    return not steps.any() or abs(step) == 1 or recurs


def _is_monotonic(values: np.ndarray) -> bool:
    """Whether at least MIN_ROWS values only rise or only fall. A constant column does not count."""
    never_falls = bool(np.all(values[1:] >= values[:-1]))
    never_rises = bool(np.all(values[1:] <= values[:-1]))
    return len(values) >= MIN_ROWS and never_falls != never_rises
