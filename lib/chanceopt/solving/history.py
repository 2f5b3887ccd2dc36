"""Where a method reports its iterates: to the result's history, the progress bar and the callback."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.meter import Meter
from chanceopt.solving.progress import ProgressBar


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
        self.meter, self.size, self.bar, self.callback = meter, size, bar, callback
        self.latest, self.entries = x, list[tuple[float, float, float, float]]()

    @property
    def epochs(self) -> float:
        return self.meter.count / self.size

    def pass_through(self, x: np.ndarray) -> None:
        """Note an iterate that is not worth an entry."""
        self.latest = x

    def record(self, x: np.ndarray, objective: float, quantile: float, updates: int = 1) -> None:
        """`quantile` is the largest among the chance constraints."""
        entry = (self.epochs, self.meter.elapsed, float(objective), float(quantile))
        self.latest = x
        self.entries.append(entry)
        self.bar.advance(updates, f"objective {objective:.6g}, {entry[0]:.1f} epochs")
        if self.callback is not None:
            try:
                answer = self.callback(Step(x.copy(), *entry))
            except StopIteration:
                answer = True
            if answer is True or answer is np.True_:
                raise Stopped

    def columns(self) -> dict[str, np.ndarray]:
        return dict(zip(Step._fields[1:], np.array(self.entries).reshape(-1, 4).T.copy(), strict=True))
