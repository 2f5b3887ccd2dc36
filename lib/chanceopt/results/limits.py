"""What a result keeps of its problem's limits, to name and tabulate their multipliers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Limits:
    lower: np.ndarray
    upper: np.ndarray
    bound_multipliers: np.ndarray
    chances: tuple[int, ...]  # the position of each Chance among the constraints
    rows: tuple[tuple[str, ...], ...] = ()  # the names of each other constraint's rows, if they are known
