"""Where a method reports its iterates: the result's history, the progress bar, the callback and the log."""

import logging
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.meter import Meter
from chanceopt.solving.progress import ProgressBar

LOG = logging.getLogger("chanceopt")


class Step(NamedTuple):
    """What a callback is given after each update. `objective` and `quantile` are the method's estimates."""

    x: np.ndarray
    epochs: float
    seconds: float
    objective: float
    quantile: float


Callback = Callable[[Step], object]


class Stopped(Exception):
    """The callback asked to stop."""


class History:
    def __init__(self, x: np.ndarray, meter: Meter, size: int, bar: ProgressBar, callback: Callback | None):
        self.meter = meter
        self.size = size
        self.bar = bar
        self.callback = callback
        self.latest = x
        self.entries: list[tuple[float, float, float, float]] = []  # the fields of a Step, but for x
        self.phases: list[str] = []  # of each entry, or empty text if the method has none
        self.others: dict[str, dict[int, float]] = {}  # a method's own columns: the value for each entry

    @property
    def epochs(self) -> float:
        return self.meter.count / self.size

    def pass_through(self, x: np.ndarray) -> None:
        """Note an iterate that gets no entry."""
        self.latest = x

    def add_columns(self, values: Mapping[str, float]) -> None:
        """To the next entry."""
        for name, value in values.items():
            self.others.setdefault(name, {})[len(self.entries)] = value

    def record(
        self, x: np.ndarray, objective: float, quantile: float, updates: int = 1, phase: str = ""
    ) -> None:
        """`quantile` is the largest among the chance constraints. `updates` count from the last entry."""
        entry = (self.epochs, self.meter.elapsed, float(objective), float(quantile))
        self.latest = x
        self.entries.append(entry)
        self.phases.append(phase)
        self.bar.advance(updates, f"objective {objective:.6g}, {self.epochs:.1f} epochs")
        if self.callback is None:
            return
        try:
            answer = self.callback(Step(x.copy(), *entry))
        except StopIteration:  # as a callback of SciPy's stops a run
            answer = True
        if answer is True or answer is np.True_:
            raise Stopped

    def columns(self) -> dict[str, np.ndarray]:
        """A column of the method's own is NaN where it gave no value."""
        names = Step._fields[1:]
        table = np.array(self.entries).reshape(-1, len(names))
        columns = dict(zip(names, table.T.copy(), strict=True))
        if any(self.phases):
            columns["phase"] = np.array(self.phases)
        for name, values in self.others.items():
            columns[name] = np.array([values.get(entry, np.nan) for entry in range(len(table))])
        return columns
