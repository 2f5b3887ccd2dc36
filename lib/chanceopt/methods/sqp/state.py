"""What one iteration of a descent hands to the next."""

from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.linearisations import Linearisations
from chanceopt.methods.sqp.subproblem import Point


class State(NamedTuple):
    point: Point  # the iterate
    gradient: np.ndarray  # of the objective, with respect to x / scale
    linearisations: Linearisations
    curvature: Curvature
    radius: float  # the trust region is the box |d| <= radius, for a step d in x / scale
    penalties: np.ndarray  # of the merit function, one for each constraint
    # The trial point whose rejection last shrank the radius. None once a good step has followed.
    rejected: Point | None = None
    steps: int = 0  # that were tried so far, the rejected ones too
