"""Find ids among the data columns once all rows are read: the first rows cannot show them in a long table."""

import re
from collections.abc import Sequence

import numpy as np

from chanceopt.reading.messages import abbreviate
from chanceopt.reading.sequences import COUNTER_CHANCE, chance_of_no_repeat

FIRST_ROWS = 20  # these rule out the columns with fractions
OUTER_COLUMNS = 50  # at each end of a wide table, where ids stand
SCREENED_ROWS = 1000  # these show the range of a column
# m draws among R values repeat about m^2 / 2R times. That is 32 times at m = 8 sqrt(R), which is enough.
ROWS_PER_ROOT_OF_RANGE = 8
MIN_FILLED_SHARE = 0.9  # of the numbers from 0 or 1 to the largest, in what is plainly a counter
MIN_REPEATED_LABELS = 8  # in fewer rows, a column may follow the labels by chance
MAX_NAMES_SHOWN = 50  # in advice: enough to copy it for most files
# Names that settle it for a column whose values behave like an id. They show nothing by themselves.
_ID_NAME = re.compile(
    r"(.*[ _.-])?(no|nr|num|number|code|key|zip|fips|ticket|seed|serial)\.?"
    r"|(?!.*(bid|grid|paid|acid|fluid|liquid|solid|hybrid|madrid|mid))(.*id)",
    re.I,
)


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


def counts_rows(column: np.ndarray) -> bool:
    """Whether distinct whole numbers are those from 0 or 1 on, in any order."""
    return bool(column.min() <= 1 and MIN_FILLED_SHARE * column.max() <= len(column))


def follows_labels(column: np.ndarray, labels: np.ndarray) -> bool:
    """Whether each label has one whole number, and each number one label. `labels` are codes from 0."""
    by_label = np.full(labels.max() + 1, np.nan)
    by_label[labels] = column
    if not np.array_equal(by_label[labels], column) or np.any(column % 1):
        return False
    numbers = by_label[~np.isnan(by_label)]
    return len(np.unique(numbers)) == len(numbers) <= len(column) - MIN_REPEATED_LABELS


def has_id_name(name: str | int) -> bool:
    return _ID_NAME.fullmatch(str(name)) is not None


def columns_option(names: Sequence[str | int]) -> str:
    """The option that reads these columns."""
    return f"columns=[{abbreviate([repr(name) for name in names], MAX_NAMES_SHOWN)}]"


def doubtful_columns_error(source: str, names: Sequence[str | int], doubtful: list[int]) -> ValueError:
    """For the data columns `names`, of which some may be labels."""
    others = [name for k, name in enumerate(names) if k not in doubtful]
    without = f"{columns_option(others)} to leave them out, or " if others else ""
    listed = abbreviate([repr(names[k]) for k in doubtful], MAX_NAMES_SHOWN)
    return ValueError(
        f"{source}: expected random variables, got columns that look like times or ids: {listed}. "
        f"Pass {without}{columns_option(names)} if they are variables."
    )
