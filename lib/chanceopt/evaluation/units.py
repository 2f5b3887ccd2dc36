"""The scaling that makes the members of one g comparable."""

from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    factors: np.ndarray  # 1 / unit, for each member
    # Marks the members that are the same in all scenarios. They cannot rank the scenarios, so they count
    # towards a scenario's largest member only when they fail.
    deterministic: np.ndarray

    @classmethod
    def plain(cls, size: int) -> "Units":
        """No scaling, and no member marked as deterministic."""
        return cls(np.ones(size), np.zeros(size, bool))
