"""What each dispatch costs, and how often it fails on new scenarios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from chanceopt import Result

BATCH = 10_000  # scenarios for each call of g


@dataclass(frozen=True, eq=False)
class Score:
    cost: float
    rates: np.ndarray  # of failure, for each limit
    anywhere: float  # the share of scenarios in which any limit fails


Scores = Mapping[str, Score | None]  # None where a method found no dispatch


def score(design: Result | np.ndarray | None, cost: Callable, g: Callable, new: np.ndarray) -> Score | None:
    if design is None or (isinstance(design, Result) and not design.success):
        return None
    x = design.x if isinstance(design, Result) else design
    fails = np.concatenate([g(x, new[first : first + BATCH]) > 0 for first in range(0, len(new), BATCH)])
    return Score(cost(x), fails.mean(axis=0), fails.any(axis=1).mean())


def of(
    designs: Mapping[str, Result | np.ndarray | None], cost: Callable, g: Callable, new: np.ndarray
) -> Scores:
    return {name: score(design, cost, g, new) for name, design in designs.items()}


def table(scores: Scores) -> pd.DataFrame:
    def row(found: Score | None) -> list[str]:
        if found is None:
            return ["none found", "", ""]
        return [f"{found.cost:,.0f}", f"{found.rates.max():.2%}", f"{found.anywhere:.2%}"]

    columns = ["cost an hour", "the worst limit fails", "any limit fails"]
    return pd.DataFrame([row(found) for found in scores.values()], list(scores), columns)
