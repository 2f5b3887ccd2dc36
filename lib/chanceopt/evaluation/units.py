"""How the members of one g are made comparable."""

from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    factors: np.ndarray  # one over each member's unit
    deterministic: np.ndarray  # members that are the same in all scenarios: they rank none until they fail

    @classmethod
    def plain(cls, size: int) -> "Units":
        return cls(np.ones(size), np.zeros(size, bool))
