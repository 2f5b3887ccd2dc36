"""Missing values: the codes that stand for them, and the count of the rows left out."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from chanceopt.reading.messages import counted, some, warn
from chanceopt.reading.options import Options

__all__ = ["coded", "declared_codes", "report_dropped", "with_values"]

_DECLARATION = re.compile(r"missing|no[ _-]?data|fill[ _-]?value|null value|not available|fehlwert", re.I)
_NUMBER = re.compile(r"(?<![\w./:-])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w/%-]|[.:]\d)", re.I)
_REPEATED_DIGIT = re.compile(r"99|(\d)\1\1|e")


def declared_codes(preamble: Iterable[str]) -> list[float]:
    """The codes in lines such as "Missing data are indicated by -99.99 or -999".

    A code is negative, or like 99 or 8888. Other numbers on such a line are counts and years.
    """
    codes = []
    for line in preamble:
        for sentence in re.split(r"\. +(?=[A-Z])", line.replace(": ", " ").replace(":-", " -")):
            numbers = _NUMBER.findall(sentence) if _DECLARATION.search(sentence) else []
            codes += [float(text) for text in numbers if text[0] == "-" or _REPEATED_DIGIT.search(text)]
    return codes


def coded(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which values are one of the codes, also if they were once in single precision."""
    found = np.zeros(values.shape, bool)
    with np.errstate(over="ignore"):
        for code in {*codes, *np.array(codes, np.float32).tolist()}:
            found |= values == code
    return found


def with_values(source: str, absent: np.ndarray, names: Sequence[str | int], options: Options) -> list[int]:
    """The columns to keep. One without any value would cost every row, so `drop_incomplete` drops it."""
    if not options.drop_incomplete or options.wanted or absent.all():
        return list(range(len(names)))
    empty = np.asarray(absent.all(axis=0))
    if dropped := [repr(name) for name in compress(names, empty)]:
        warn(f"{source}: dropped {counted(len(dropped), 'column')} without any value: {some(dropped)}.")
    return [k for k in range(len(names)) if not empty[k]]


def report_dropped(
    source: str,
    numbers: np.ndarray,
    dropped: np.ndarray,
    absent: np.ndarray,
    names: Sequence[str | int],
    advice: str = " Pass columns=[...] to do without some columns.",
) -> None:
    """Count the rows left out, or refuse if none would remain. `absent` marks the cells without a value."""
    counts = absent.sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    worst = some([f"{counts[k]:,} in column {names[k]!r}" for k in order if counts[k]])
    gaps = f" Values are missing: {worst}.{advice}" if worst else ""
    if dropped.all():
        raise ValueError(f"{source}: expected a complete row, got none among {len(dropped):,}.{gaps}")
    rows = numbers[dropped]
    where = f"{'row' if len(rows) == 1 else 'rows'} {some(rows)}"
    warn(f"{source}: dropped {counted(len(rows), 'row')} of {len(dropped):,} ({where}).{gaps}")
