"""Find ids among the data columns once all rows are read: the first rows cannot show them in a long table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from chanceopt.reading.messages import listed
from chanceopt.reading.options import Options
from chanceopt.reading.sequences import COUNTER_CHANCE, chance_of_no_repeat

FIRST_ROWS = 20  # these rule out the columns with fractions
OUTER_COLUMNS = 50  # at each end of a wide table, where ids stand
SCREENED_ROWS = 1000  # these show the range of a column
# m draws among R values repeat about m^2 / 2R times. That is 32 times at m = 8 sqrt(R), which is enough.
ROWS_PER_ROOT_OF_RANGE = 8
MIN_FILLED_SHARE = 0.9  # of the numbers from 0 or 1 to the largest, in what is plainly a counter
MIN_REPEATED_LABELS = 8  # in fewer rows, a column may follow the labels by chance
# Names that settle it for a column whose values behave like an id. They show nothing by themselves.
_ID_NAME = re.compile(
    r"(.*[ _.-])?(no|nr|num|number|code|key|zip|fips|ticket|seed|serial)\.?"
    r"|(?!.*(bid|grid|paid|acid|fluid|liquid|solid|hybrid|madrid|mid))(.*id)",
    re.I,
)


def find_ids(
    source: str,
    values: np.ndarray,
    names: Sequence[str | int],
    groupings: Iterable[np.ndarray],
    doubtful: list[int],
    options: Options,
) -> list[int]:
    """The columns that plainly are ids. Raises if others may be, or are `doubtful` by their first rows.

    Each of the `groupings` has a code from 0 for each row, which stands for its label.
    """
    unknown = {k for k, name in enumerate(names) if not options.is_variable(str(name))}
    candidates = [k for k in whole_columns(values) if k in unknown]
    named = {k for k in candidates if _ID_NAME.fullmatch(str(names[k]))}
    counters = find_counters(values, candidates)
    found = set(counters)
    for labels in groupings if candidates else []:
        for k in candidates:
            column = values[:, k]
            if _follows(column[:SCREENED_ROWS], labels[:SCREENED_ROWS]) and _follows(column, labels):
                # A constant follows a constant label, and 0 or 1 may be what a label such as "outage" says.
                is_telling = labels.any() and column.max() > 1
                if (is_telling or k in named) and len(np.unique(labels)) <= len(column) - MIN_REPEATED_LABELS:
                    found.add(k)
    plain = found & named
    if len(counters) == 1:
        counter = values[:, counters[0]]
        if counter.min() <= 1 and MIN_FILLED_SHARE * counter.max() <= len(counter):
            plain.update(counters)
    if len(plain) == len(names):
        plain = set()
    if in_doubt := (found | set(doubtful)) & unknown - plain:
        others = [name for k, name in enumerate(names) if k not in plain]
        raise doubtful_columns_error(source, others, [names[k] for k in sorted(in_doubt)])
    return sorted(plain)


def whole_columns(values: np.ndarray) -> list[int]:
    """The outer columns that begin with whole numbers, none of them negative."""
    head = values[:FIRST_ROWS]
    is_whole = np.all((head == np.floor(head)) & (head >= 0), axis=0)
    is_whole[OUTER_COLUMNS:-OUTER_COLUMNS] = False
    return np.flatnonzero(is_whole).tolist()


def find_counters(values: np.ndarray, candidates: list[int]) -> list[int]:
    """The candidates that hardly ever repeat a number, unless all columns are so, as in a Latin hypercube."""
    threshold = COUNTER_CHANCE / max(len(candidates), 1)
    found = []
    for k in candidates:
        steps = np.diff(_as_integers(values[:SCREENED_ROWS, k]))
        possible = np.abs(steps).max(initial=0) / max(np.gcd.reduce(steps), 1)  # about the R of the column
        if possible > len(values) ** 2:
            continue  # measurements would not repeat either
        count = max(int(ROWS_PER_ROOT_OF_RANGE * possible**0.5), SCREENED_ROWS)
        if chance_of_no_repeat(_as_integers(values[:count, k])) < threshold:
            found.append(k)
    return found if len(found) < min(values.shape[1], OUTER_COLUMNS) else []


def _as_integers(column: np.ndarray) -> np.ndarray:
    """The values if all are whole, and otherwise none."""
    column = column.astype(float)
    is_whole = np.all((column == np.floor(column)) & (np.abs(column) < 2.0**53))
    return column.astype(np.int64) if is_whole else np.empty(0, np.int64)


def _follows(column: np.ndarray, labels: np.ndarray) -> bool:
    """Whether each label has one whole number, and each number one label."""
    by_label = np.full(labels.max() + 1, np.nan)
    by_label[labels] = column
    if not np.array_equal(by_label[labels], column) or np.any(column % 1):
        return False
    numbers = by_label[~np.isnan(by_label)]
    return len(np.unique(numbers)) == len(numbers)


def doubtful_columns_error(
    source: str, names: Sequence[str | int], doubtful: Sequence[str | int]
) -> ValueError:
    """For the data columns `names`, of which some may be labels."""
    others = [name for name in names if name not in doubtful]
    without = f"columns=[{listed(others)}] to leave them out, or " if others else ""
    return ValueError(
        f"{source}: expected random variables, got columns that look like times or ids: {listed(doubtful)}. "
        f"Pass {without}columns=[{listed(names)}] if they are variables."
    )
