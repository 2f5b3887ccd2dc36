"""Times one update of each quantile tracker, and of NumPy's selection."""

from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from chanceopt.quantile import HeapQuantile, MergeQuantile, SelectQuantile
from support.complexity.parameters import Parameters

TRACKERS: dict[str, Any] = {"select": SelectQuantile, "merge": MergeQuantile, "heap": HeapQuantile}
YARDSTICK = "np.argpartition"
UPDATES = 50  # of which the median counts


def microseconds(params: Parameters, epsilon: float) -> pd.DataFrame:
    """A row for each size, and a column for each way to find the quantile."""
    columns = {
        name: [1e6 * median_seconds(name, size, params, epsilon) for size in params.sizes]
        for name in (YARDSTICK, *TRACKERS)
    }
    return pd.DataFrame(columns, params.sizes)


def median_seconds(name: str, size: int, params: Parameters, epsilon: float) -> float:
    rng, minibatch = np.random.default_rng(params.seed), min(params.minibatch, size)
    values, times = rng.normal(size=size), []
    tracker = TRACKERS[name](values, epsilon) if name in TRACKERS else None
    for start in rng.integers(size - minibatch + 1, size=UPDATES):
        indices, fresh = np.arange(start, start + minibatch), rng.normal(size=minibatch)
        values[indices] = fresh
        began = perf_counter()
        if tracker is None:
            np.argpartition(values, int((1 - epsilon) * size))
        else:
            tracker.update(indices, fresh)
        times.append(perf_counter() - began)
    return float(np.median(times))
