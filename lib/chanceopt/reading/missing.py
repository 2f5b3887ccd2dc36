"""Missing values: the numeric codes that stand for them, and reports of the rows and columns dropped."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from chanceopt.arguments import warn
from chanceopt.reading.messages import abbreviate, pluralize
from chanceopt.reading.options import Options

_DECLARATION = re.compile(r"missing|no[ _-]?data|fill[ _-]?value|null value|not available|fehlwert", re.I)
_SENTENCE_END = re.compile(r"\. +(?=[A-Z])")
# A number on its own, and not part of a word, a date, a time or a percentage.
_NUMBER = re.compile(r"(?<![\w./:-])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w/%-]|[.:]\d)", re.I)
_CODE_LIKE = re.compile(r"99|(\d)\1\1|e")  # repeated digits, or an exponent


def declared_codes(preamble: Iterable[str]) -> list[float]:
    """The codes in lines such as "Missing data are indicated by -99.99 or -999".

    A code is negative, or like 99, 8888 or 1e20. Other numbers in such a sentence are counts and years.
    """
    codes = []
    for line in preamble:
        without_colons = line.replace(": ", " ").replace(":-", " -")
        for sentence in _SENTENCE_END.split(without_colons):
            if not _DECLARATION.search(sentence):
                continue
            for number in _NUMBER.findall(sentence):
                if number.startswith("-") or _CODE_LIKE.search(number):
                    codes.append(float(number))
    return codes


def missing_mask(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which values are not finite or equal a code, also if the code was once rounded to single precision."""
    is_code = np.zeros(values.shape, bool)
    with np.errstate(over="ignore"):
        single_precision = np.array(codes, np.float32).tolist()
        for code in {*codes, *single_precision}:
            is_code |= values == code
    return ~np.isfinite(values) | is_code


def columns_to_keep(
    source: str, missing: np.ndarray, names: Sequence[str | int], options: Options
) -> list[int]:
    """The columns of `missing` to keep, with a warning about the others.

    A column without any value would make every row incomplete, so `drop_incomplete` drops the column.
    """
    if not options.drop_incomplete or options.requested_columns or missing.all():
        return list(range(len(names)))
    is_empty = np.asarray(missing.all(axis=0))
    dropped = [repr(name) for name in compress(names, is_empty)]
    if dropped:
        warn(
            f"{source}: dropped {pluralize(len(dropped), 'column')} without any value: {abbreviate(dropped)}."
        )
    return [k for k in range(len(names)) if not is_empty[k]]


def report_dropped_rows(
    source: str,
    row_numbers: np.ndarray,
    dropped: np.ndarray,
    missing: np.ndarray,
    names: Sequence[str | int],
    advice: str = " Pass columns=[...] to do without some columns.",
) -> None:
    """Warn of the rows dropped, or raise if none would remain. `missing` marks the cells without a value."""
    counts = missing.sum(axis=0)
    worst_first = np.argsort(-counts, kind="stable")
    by_column = [f"{counts[k]:,} in column {names[k]!r}" for k in worst_first if counts[k]]
    details = f" Values are missing: {abbreviate(by_column)}.{advice}" if by_column else ""
    if dropped.all():
        raise ValueError(f"{source}: expected a complete row, got none among {len(dropped):,}.{details}")
    rows = row_numbers[dropped]
    noun = "row" if len(rows) == 1 else "rows"
    where = f"{noun} {abbreviate(rows)}"
    warn(f"{source}: dropped {pluralize(len(rows), 'row')} of {len(dropped):,} ({where}).{details}")
