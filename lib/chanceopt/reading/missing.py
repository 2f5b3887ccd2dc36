"""Missing values: the numeric codes that stand for them, and the rows that they cost."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from chanceopt.arguments import warn
from chanceopt.reading.messages import abbreviate, pluralize
from chanceopt.reading.options import Options

_DECLARATION = re.compile(r"missing|no[ _-]?data|fill[ _-]?value|null value|not available|fehlwert", re.I)
_SENTENCE_END = re.compile(r"\. +(?=[A-Z])")
# A number on its own, and not part of a word, a date, a time or a percentage.
_NUMBER = re.compile(r"(?<![\w./:-])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w/%-]|[.:]\d)", re.I)
_CODE_LIKE = re.compile(r"^-|99|(\d)\1\1|e")  # other numbers in such a sentence are counts and years

RowError = Callable[[int, int], ValueError]


def declared_codes(lines: Iterable[str], options: Options) -> list[float]:
    """The codes in lines such as "Missing data are indicated by -99.99 or -999", unless options deny them."""
    codes: list[float] = []
    for line in () if options.trusts_all_numbers else lines:
        for sentence in _SENTENCE_END.split(line.replace(": ", " ").replace(":-", " -")):
            if _DECLARATION.search(sentence):
                codes += map(float, filter(_CODE_LIKE.search, _NUMBER.findall(sentence)))
    return [code for code in codes if code not in options.not_missing]


def missing_mask(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which values are not finite or equal a code, also if the code was once rounded to single precision."""
    missing = ~np.isfinite(values)
    with np.errstate(over="ignore"):
        for code in {*codes, *np.array(codes, np.float32).tolist()}:
            missing |= values == code
    return missing


def complete_rows(
    source: str,
    row_numbers: np.ndarray,
    missing: np.ndarray,
    names: Sequence[str | int],
    options: Options,
    error: RowError,
    faulty: np.ndarray | bool = False,
) -> np.ndarray:
    """Which rows neither lack a value nor are `faulty`. The others are dropped aloud, or refused.

    `missing` has a column for each name. `error(i, k)` explains row i, whose first gap, if any, is at k.
    """
    dropped: np.ndarray = np.logical_or(missing.any(axis=1), faulty)
    if not dropped.any():
        return ~dropped
    if not options.drop_incomplete:
        i = int(dropped.argmax())
        raise error(i, int(missing[i].argmax()))
    counts = missing.sum(axis=0)
    gaps = [f"{counts[k]:,} in column {names[k]!r}" for k in np.argsort(-counts, kind="stable") if counts[k]]
    details = f" Values are missing: {abbreviate(gaps)}." if gaps else ""
    if dropped.all():
        advice = " Pass columns=[...] to do without some columns." if gaps else ""
        raise ValueError(
            f"{source}: expected a complete row, got none among {len(dropped):,}.{details}{advice}"
        )
    rows = row_numbers[dropped]
    where = f"{'row' if len(rows) == 1 else 'rows'} {abbreviate(rows)}"
    warn(f"{source}: dropped {pluralize(len(rows), 'row')} of {len(dropped):,} ({where}).{details}")
    return ~dropped
