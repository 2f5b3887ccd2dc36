"""Build the index of the DataFrame from the index columns."""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from chanceopt.reading.cells import COMPACT_DATE, WEEKDAY, is_compact_date, is_unnamed
from chanceopt.reading.grid import matches

_INT64 = r"^(0|[1-9]\d{0,17})$"  # without leading zeros, which an integer would lose
_FIELD_NUMBER = r"^\d\d?$"  # a month, a day or an hour, whose leading zero says nothing
LAST_SHORT_YEAR = 2040  # strptime takes 41 to 68 for this century, where measurements are of the last
_TIME = re.compile(r"(?<!\d)\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AP]M)?(?:( ?)(Z|UTC|GMT|[-+]\d\d:?\d\d))?$", re.I)
_END_OF_DAY = r"(^\d{8}\D?)24(0*)$|([ T])24((?::00)+)$"
_FIELD = re.compile(r"\d+|[a-z]+", re.I)
# The readings of a date, in strptime's letters, by its fields: Y is a year, n another number and w a word.
_READINGS = {
    "Ynn": "Ymd",
    "nnY": "dmY mdY",
    "nnn": "dmy mdy ymd",
    "nwY": "dbY dBY",
    "nwn": "dby dBy",
    "wnY": "bdY BdY",
    "Ywn": "Ybd YBd",
    "Yn": "Ym",
    "nY": "mY",
    "wY": "bY BY",
    "Yw": "Yb YB",
}


def is_text(labels: pd.Series | pd.Index) -> bool:
    """Whether these are strings, and not bytes, lists and the like, which Parquet may hold too."""
    values = labels.dtype.categories if labels.dtype == "category" else labels
    return pd.api.types.infer_dtype(values) == "string"


def make_level(cells: pd.Series, name: str | int, is_field: bool) -> pd.Index:
    """An index of dates if they can be read in one way only, or else of integers, or else of text.

    `is_field` says that the column is one of several, and so may be a field of a date.
    """
    integer = f"{_INT64}|{_FIELD_NUMBER}" if is_field else _INT64
    if is_text(cells) and cells.str.match(integer, na=False).all():
        cells = cells.astype("string[pyarrow]").astype("int64[pyarrow]").astype("int64")
    return as_dates(pd.Index(cells).rename(None if isinstance(name, int) or is_unnamed(name) else name))


def combine_levels(levels: list[pd.Index]) -> pd.Index:
    """One index from several columns. A text column that is constant tells no rows apart, and is left out."""
    informative = [level for level in levels if level.dtype.kind != "O" or level.nunique() > 1]
    kept = informative or levels
    return kept[0] if len(kept) == 1 else pd.MultiIndex.from_arrays(kept)


def as_dates(labels: pd.Index) -> pd.Index:
    """The labels as dates, if a format of the first one fits all and no other one gives different dates."""
    first = str(labels[0])
    formats = _formats(first) if labels.dtype.kind in "iO" else []
    if not formats:
        return labels
    texts = labels.astype(str)
    # Pandas would take "" and "now" for dates, and 2001121 for a date in digits alone.
    if not texts.str.contains(rf"^{COMPACT_DATE}$" if is_compact_date(first) else r"\d", na=False).all():
        return labels
    ends_day = matches(pa.array(texts), _END_OF_DAY)
    if ends_day.any():
        texts = texts.str.replace(re.compile(_END_OF_DAY), r"\1\g<3>00\2\4", regex=True)
    readings = [dates for date_format in formats if (dates := _parse(texts, date_format)) is not None]
    if not readings or not all(dates.equals(readings[0]) for dates in readings):
        return labels
    if "%y" in formats[0] and readings[0].year.max() > LAST_SHORT_YEAR:
        return labels
    return (readings[0] + pd.to_timedelta(ends_day.astype(int), "D")).rename(labels.name)


def _parse(texts: pd.Index, date_format: str) -> pd.DatetimeIndex | None:
    for utc in (False, True):  # offsets that change with the clocks need one zone
        with suppress(ValueError, FutureWarning):
            dates = pd.to_datetime(texts, format=date_format, utc=utc)
            if isinstance(dates, pd.DatetimeIndex):
                return dates
    return None


def _formats(label: str) -> list[str]:
    """The formats of strptime that a label may have, with its own separators."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d([T ][-+\d:.Z ]+)?", label):
        return ["ISO8601"]
    if "%" in label:
        return []
    time = _TIME.search(label)
    date = label[: time.start()] if time else label
    time_format = _time_format(time) if time else ""
    compact = re.fullmatch(r"((?:18|19|20)\d{4}(?:\d\d)?)(\D?)((?:\d\d){0,3})", date)
    if compact:
        day, separator, clock = compact.groups()
        return ["%Y%m%d"[: len(day) - 2] + separator + "%H%M%S"[: len(clock)] + time_format]
    weekday = re.match(WEEKDAY, date, re.I)
    prefix = ""
    if weekday:
        prefix = "%a" if len(weekday[0]) == len("Mon") else "%A"
        date = date[weekday.end() :]
    date, joint = re.subn(r"(?<=\d)T$", "", date)
    readings = _READINGS.get("".join(map(_field_kind, _FIELD.findall(date))), "").split()
    if re.match(r"\d\d?\. ?\d", date):
        readings = readings[:1]  # with full stops, the day comes first
    template = prefix + _FIELD.sub("%{}", date.replace("{", "").replace("}", "")) + "T" * joint + time_format
    return [template.format(*reading) for reading in readings]


def _time_format(time: re.Match[str]) -> str:
    seconds, fraction, half_day, space, zone = time.groups("")
    parts = ["%I:%M" if half_day else "%H:%M", seconds and ":%S", fraction and ".%f"]
    parts += [half_day and half_day[:-2] + "%p", space, zone and ("%Z" if len(zone) == len("UTC") else "%z")]
    return "".join(parts)


def _field_kind(field: str) -> str:
    if field.isalpha():
        return "w"
    return "Y" if re.fullmatch(r"(1[5-9]|2[0-2])\d\d", field) else "n"
