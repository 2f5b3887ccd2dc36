"""What one iteration of a descent hands to the next."""

from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.linearisations import Linearisations
from chanceopt.methods.sqp.subproblem import Point


class State(NamedTuple):
    point: Point
    gradient: np.ndarray  # of the objective there
    linearisations: Linearisations
    curvature: Curvature
    radius: float  # of the trust region, a box
    penalties: np.ndarray  # of the merit function, one for each constraint
    rejected: Point | None = None  # what last shrank the radius, unless a good step has come since
    overcautious: bool = True  # whether the curvature may be too high: no step has yet shown otherwise
