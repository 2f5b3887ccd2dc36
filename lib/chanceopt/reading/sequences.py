"""Tell counters and calendars from measurements by their values alone.

A measurement repeats itself by chance and moves both ways. A counter never repeats, and a clock only advances
or starts again. `Integers` has the columns of whole numbers that have a value in every row, by position.
"""

from collections import Counter

import numpy as np

Integers = dict[int, np.ndarray]

YEARS = (1800, 2100)
COUNTER_CHANCE = 1e-3  # distinct integers are a counter if measurements would be distinct more rarely
MAX_REPEATED_SHARE = 0.02  # of the rows of a counter, which may have been entered twice
# Of n numbers from a counter to R, about n^2 / R are followed by the next. With less than this share of that,
# they are rather a meter's readings, which never repeat either.
MIN_NEIGHBOURS = 0.4
MIN_STEPS = 3  # fewer may be equal by chance
MIN_ORDERED_STEPS = 5  # six random values are in order with a probability of 2 / 6! = 0.003
REGULAR_SHARE = 2 / 3  # of working days, 4 in 5 follow the day before; of quarters, 3 in 4 rise by one
IRREGULAR_SHARE = 0.1  # of the rows of a calendar: the clocks change, or another station begins
MIN_RESTART = 0.8  # a cycle mostly falls by this share of its range: from Friday the 28th to Monday the 3rd
MIN_DAYS_IN_MONTH = 20  # working days
MAX_STEP_RATIO = 1.15  # of even steps: 31 days to 28, and rounding
MAX_FIELDS = 6  # from the year to the second
_DATE_ORDERS = [(0, 1, 2), (0, -1, -2), (0, -2, -1), (0, 1), (0, -1)]  # year, month, day, from the year
_LARGEST = (YEARS[1], 12, 31)  # year, month and day


def is_within(values: np.ndarray, lowest: float, highest: float) -> bool:
    return bool(lowest <= values.min() and values.max() <= highest)


def common_step(steps: np.ndarray, share: float = REGULAR_SHARE) -> int:
    """The step that makes up this share of those that are not 0. Without one, 0."""
    counts = Counter(steps[steps != 0].tolist())
    step = max(counts, key=lambda step: (counts[step], -abs(step)), default=0)
    return step if counts[step] >= share * counts.total() else 0


def chance_of_no_repeat(values: np.ndarray) -> float:
    """How likely n independent draws are to repeat as rarely as these, if these hardly do. Otherwise 1.

    This is the birthday problem: with R possible values, the repeats are at least Poisson with the mean
    -sum log(1 - i / R) over i < n. The order plays no part, so a shuffled counter is unlikely, and sorted
    measurements are not.
    """
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 0]
    repeats = len(values) - 1 - len(gaps)
    if not len(gaps) or repeats > MAX_REPEATED_SHARE * len(values):
        return 1.0
    step = 1 if gaps.min() == 1 else np.gcd.reduce(gaps)
    possible = gaps.sum() // step + 1
    if np.mean(gaps == step) < MIN_NEIGHBOURS * len(gaps) / possible:
        return 1.0
    from scipy.special import pdtr  # slow to import

    mean = -np.log1p(-np.arange(len(gaps) + 1) / possible).sum()
    return float(pdtr(repeats, mean))


def cycle_of(values: np.ndarray) -> tuple[int, int] | None:
    """The ends of a cycle through which the values count upwards, more than once."""
    steps = np.diff(values)
    falls = -steps[steps < 0]
    if common_step(steps) != 1 or not len(falls) or np.quantile(falls, 0.25) < MIN_RESTART * np.ptp(values):
        return None
    return int(values.min()), int(values.max())


def rises_evenly(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(steps) >= MIN_STEPS and bool(0 < steps.max() <= MAX_STEP_RATIO * steps.min())


def is_year(values: np.ndarray) -> bool:
    """Whether the values are consecutive years, of which most last for several rows."""
    steps = np.abs(np.diff(values))
    return is_within(values, *YEARS) and bool(np.all(steps <= 1) and 2 * steps.sum() < len(values))


def date_fields(integers: Integers, year: int) -> list[list[int]]:
    """The ways to read the neighbours of a column of years as its month, or as its month and day."""
    ways = [[year + offset for offset in order] for order in _DATE_ORDERS]
    return [
        way
        for way in ways
        if all(
            j in integers and is_within(integers[j], 1, top) for j, top in zip(way, _LARGEST, strict=False)
        )
    ]


def are_in_order(fields: list[np.ndarray]) -> bool:
    """Whether the dates with these fields run one way, and the last field is needed to tell them apart."""
    dates = np.zeros_like(fields[0])
    for field in fields:
        larger_fields = dates
        dates = 100 * dates + field
    if np.mean(np.diff(larger_fields) == 0) <= IRREGULAR_SHARE:
        return False
    steps = np.diff(dates)
    count = np.count_nonzero(steps)
    against = min(np.sum(steps > 0), np.sum(steps < 0))
    is_no_accident = count >= MIN_ORDERED_STEPS or 0 < count <= len(steps) / MIN_DAYS_IN_MONTH
    return bool(is_no_accident and against <= IRREGULAR_SHARE * count)


def finer_fields(integers: Integers, start: int, tied: np.ndarray) -> list[int]:
    """The columns after `start` that tell its rows apart as a clock does, or none.

    `tied[i]` says that row i + 1 repeats row i in the column `start`. While all fields to its left stand
    still, a field of a clock only advances, and mostly by one and the same step.
    """
    for j in range(start + 1, start + MAX_FIELDS):
        if j not in integers or tied.sum() < MIN_STEPS or tied.mean() <= IRREGULAR_SHARE:
            break
        steps = np.diff(integers[j])
        tied_steps = steps[tied]
        step = common_step(tied_steps)
        if tied_steps.any() and (not step or np.any(np.sign(step) * tied_steps < 0)):
            break
        if np.mean(tied_steps == 0) <= IRREGULAR_SHARE:
            return list(range(start + 1, j + 1))
        tied = tied & (steps == 0)
    return []
