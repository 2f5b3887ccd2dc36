"""The default method. docs/method.md describes its steps, sources and limits."""

from dataclasses import dataclass

import numpy as np

from chanceopt.arguments import check_count
from chanceopt.methods.auto.path import Path
from chanceopt.solving.run import Outcome, Run

__all__ = ["Auto"]


@dataclass(frozen=True)
class Auto:
    """Finds a local optimum that holds exactly on the scenarios, with nothing to tune.

    Parameters
    ----------
    starts : int, optional
        How many starts to try, for a problem with several local optima. The first is x0; the others are
        spread over the bounds, or around x0 where there are none.
    """

    starts: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", check_count(self.starts, "starts"))

    def _minimise(self, run: Run, x: np.ndarray) -> Outcome:
        return Path(run, x, self.starts).solve()
