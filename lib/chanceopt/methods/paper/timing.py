"""Times the quantile trackers, for Table 4 of the paper, so that the algorithms need hold no timer."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

from chanceopt.evaluation.meter import Meter

TRACKERS = {"heap": "HeapQuantile", "merge": "MergeQuantile", "select": "SelectQuantile"}


class TimedTracker:
    """Used like the trackers of `chanceopt.quantile`. A context manager would cost a tenth of an update."""

    def __init__(self, kind: type, seconds: dict[str, float], values: np.ndarray, epsilon: float) -> None:
        began = perf_counter()
        self.tracker = kind(values, epsilon)
        self.value: float = self.tracker.value
        self.seconds = seconds
        seconds["quantile"] += perf_counter() - began

    def update(self, indices: np.ndarray, values: np.ndarray) -> None:
        began = perf_counter()
        self.value = self.tracker._update(indices, values)  # what the oracle returns needs no checks
        self.seconds["quantile"] += perf_counter() - began

    def ties(self) -> np.ndarray:
        began = perf_counter()
        indices = self.tracker.ties()
        self.seconds["quantile"] += perf_counter() - began
        return indices


TrackerOf = Callable[[np.ndarray, float], TimedTracker]  # from the values and epsilon


def timed_trackers(name: str, meter: Meter) -> TrackerOf:
    """Compiles this kind of tracker, and starts the meter's clock anew."""
    with meter.compiling():
        import chanceopt.quantile  # here, so that only the users of these methods wait for Numba to load

        kind = getattr(chanceopt.quantile, TRACKERS[name])
        trial = kind(np.zeros(3), 0.5)
        trial.update(np.arange(2), np.ones(2))
        trial.ties()
    meter.restart_clock()
    return partial(TimedTracker, kind, meter.seconds)
