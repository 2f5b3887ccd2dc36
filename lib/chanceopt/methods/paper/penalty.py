"""Algorithm 3.3 of Adam and Branda (2018), the loop over penalties that both of their methods run in.

For each penalty lambda they solve problem (9), with a term for each chance constraint:

    minimise  E f(x, xi) + lambda * phi(q(x))  over x in X,      phi(q) = max(q, 0)^2 / 2,

where q(x) is the (1 - epsilon)-quantile of g(x, xi). So phi'(q) = max(q, 0).
"""

from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from chanceopt.results.result import Status
from chanceopt.solving.generators import Ending

# The paper has no stopping rule, so a run is judged by the last updates of its last penalty. If it has
# settled, x stands or wanders there: its steps are short beside x, and they lead nowhere, or not far.
LAST_SHARE_DIVISOR = 10  # the ending is judged by the last updates // LAST_SHARE_DIVISOR
LONGEST_MEAN_STEP = 0.1  # of those updates, as a share of the size of x
STRAIGHT = 0.5  # net move / path length of those, above which the steps lead somewhere
NEGLIGIBLE_MOVE = 1e-3  # a net move of those, as a share of the size of x, that is not far

Iterate = tuple[np.ndarray, dict[str, float]]  # x, and the columns that it adds to the history


def algorithm_3_3(
    solve_for: Callable[[np.ndarray, float], Iterator[Iterate]],
    x: np.ndarray,
    penalties: Sequence[float],
    updates: int,
) -> Generator[Iterate, None, Ending]:
    """`solve_for(x, penalty)` is Algorithm 3.1 or 3.2, which makes this number of `updates` from x."""
    last_updates = LastUpdates(x, updates * len(penalties), max(1, updates // LAST_SHARE_DIVISOR))
    for penalty in penalties:  # step 1
        for iterate in solve_for(x, penalty):  # step 2
            x, columns = iterate
            if not columns["quantile"] < np.inf:
                advice = f"The iterates left the finite numbers at penalty {penalty:g}. Try a smaller step."
                return Ending(Status.DIVERGED, advice)
            yield iterate
            last_updates.add(x)
    return last_updates.ending()


class LastUpdates:
    """The last `length` of the `total` updates from a start."""

    def __init__(self, start: np.ndarray, total: int, length: int) -> None:
        self.start = start
        self.length = length
        self.updates_before = total - length  # that are still to come
        self.first = start
        self.last = start
        self.path = 0.0

    def add(self, x: np.ndarray) -> None:
        if self.updates_before:
            self.updates_before -= 1
            self.first = x
        else:
            self.path += norm(x - self.last)
        self.last = x

    def ending(self) -> Ending:
        size = max(norm(self.last), norm(self.last - self.start))
        net_move = norm(self.last - self.first)
        if self.path / self.length > LONGEST_MEAN_STEP * size:
            return Ending(Status.DIVERGED, "x was still jumping by a tenth of its size. Try a smaller step.")
        if net_move > STRAIGHT * self.path and net_move > NEGLIGIBLE_MOVE * size:
            return Ending(Status.OUT_OF_BUDGET, "x was still moving. Allow more updates, or use Auto.")
        # The advice is shown only if the exact pass finds x infeasible.
        advice = "A quadratic penalty settles slightly outside; try a larger last penalty, or use Auto."
        return Ending(Status.CONVERGED, advice)


def norm(vector: np.ndarray) -> float:
    return float(np.abs(vector).max())
