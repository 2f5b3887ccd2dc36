"""How the local search models a joint constraint whose scenarios tie at the quantile, as 0-1 data do.

That quantile moves in jumps, so its linear model says little. But for a set D of discarded scenarios, the
constraint is one row for each member j: max over s not in D of g_j(x, xi_s) <= 0. Another D changes only the
values of those rows, so each walk can try a D of its own.
"""

from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import Tail
from chanceopt.methods.auto.integer.cuts import MemberValues

# Each walk reads all values of g in each round, so there may be at most this number.
MAX_VALUES = 2**18


class Allocation(NamedTuple):
    values: np.ndarray  # at the model's centre, with a row for each member and a column for each scenario
    budget: Tail

    def enforced_maxima(self, shifts: np.ndarray) -> np.ndarray:
        """The rows' values, if D has the scenarios that are worst once each member is shifted."""
        worst = (self.values + shifts[:, None]).max(axis=0)
        enforced = self.values.copy()
        enforced[:, self.budget.discardable(worst)] = -np.inf
        return enforced.max(axis=1)


def allocation_of(members: MemberValues) -> Allocation | None:
    """For all members of a joint constraint. None unless they have few values, which tie at the quantile."""
    if members.values.size > MAX_VALUES:
        return None
    worst = members.values.max(axis=0)
    is_tied = np.count_nonzero(worst == members.budget.quantile(worst)) > 1
    return Allocation(members.values, members.budget) if is_tied else None
