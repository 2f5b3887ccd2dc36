"""Sets the delayed quantile of a run beside the exact one, at some of its updates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chanceopt import solve
from chanceopt.quantile import SelectQuantile
from support.algorithm.applications import Application
from support.shared.assumptions import values_of_g
from support.shared.stopping import finished

SPREAD = 140  # updates that are looked at, evenly over the whole run
LATE = 100  # and further ones, over the second half of the last penalty


class Delay(NamedTuple):
    looked_at: pd.DataFrame  # by update: the `error` |q(x^k) - q^k|, `same_index`, and whether it is `late`
    updates: int
    penalties: int
    tied: int  # the updates at which several scenarios realised the delayed quantile

    @property
    def late(self) -> pd.DataFrame:
        return self.looked_at[self.looked_at.late]


def measure(application: Application, method: Callable[..., Any], seed: int) -> Delay:
    """`method` yields the columns quantile, index and ties. The error is in standard deviations of g."""
    problem, start, sgd = application
    iterates = [start]  # so that iterates[k] is x^k, at which update k begins
    result = finished(solve(problem, start, method, seed, callback=lambda step: iterates.append(step.x)))
    history = result.history
    updates = len(history["quantile"])
    first_late = updates - updates // (2 * len(sgd.penalties)) - 1
    spread = np.linspace(0, updates - 1, SPREAD).astype(int)
    late = np.linspace(first_late, updates - 1, LATE).astype(int)
    rows = {}
    for k in np.union1d(spread, late):
        exact = SelectQuantile(values_of_g(problem, iterates[k]), problem.constraints[0].epsilon)
        error = abs(exact.value - history["quantile"][k])
        rows[k] = {"error": error, "same_index": history["index"][k] in exact.ties(), "late": k >= first_late}
    looked_at = pd.DataFrame.from_dict(rows, orient="index")
    looked_at["error"] /= values_of_g(problem, result.x).std()
    return Delay(looked_at, updates, len(sgd.penalties), int(np.sum(history["ties"] > 1)))
