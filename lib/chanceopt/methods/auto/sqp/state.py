"""What one iteration of a descent hands to the next."""

from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.sqp.curvature import Curvature
from chanceopt.methods.auto.sqp.planes import Planes
from chanceopt.methods.auto.sqp.subproblem import Point


class State(NamedTuple):
    point: Point
    slope: np.ndarray  # of the objective there
    planes: Planes
    curvature: Curvature
    radius: float  # of the trust region, a box
    penalties: np.ndarray  # of the merit function, one for each constraint
    rejected: Point | None = None  # what last shrank the radius, unless a good step has come since
    overcautious: bool = True  # whether the curvature may be too high: no step has yet shown otherwise
