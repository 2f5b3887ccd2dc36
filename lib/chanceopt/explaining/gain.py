"""Bounds what a move near x can gain to first order, from the multipliers and gradients of its explanation.

For any multipliers of the right signs, no move that keeps the linearised constraints lowers the objective by
more than it lowers the Lagrangian (weak duality). In a box, that is at most sum_i |dL/dx_i| * room_i.
"""

import numpy as np

from chanceopt.local.gradients import Gradients, averaging
from chanceopt.local.neighbourhood import Neighbourhood

# The box reaches this share of each variable's length.
NEARBY = 0.2
# dL/dx_i counts beyond this number of standard errors, where gradients come from a sample of the scenarios.
NOISE_ERRORS = 2


def first_order_gain(
    gradients: Gradients, weights: np.ndarray, signs: np.ndarray, near: Neighbourhood
) -> float:
    """`signs` has the sign that each gradient's weight must have, or zero if it may have either."""
    # Gradients that estimate the same thing count by their mean, and not as the fit would like them.
    estimands = gradients.estimands
    weights = averaging(estimands, gradients.priors).T @ np.bincount(estimands, weights)
    weights[signs * weights < 0] = 0
    matrix = gradients.matrix.multiply(near.lengths).tocsr()
    derivatives = weights @ matrix

    # Every other gradient is from the same side of x, so that their differences are free of curvature.
    order = np.argsort(estimands, kind="stable")
    is_pair = estimands[order[2:]] == estimands[order[:-2]]
    first = order[:-2][is_pair]
    second = order[2:][is_pair]
    differences = (matrix[second] - matrix[first]).multiply(weights[first, None])
    errors = np.sqrt(differences.power(2).sum(axis=0) / 2)

    region = near.region
    room = np.where(derivatives > 0, near.x - region.lower, region.upper - near.x) / near.lengths
    return float(np.maximum(np.abs(derivatives) - NOISE_ERRORS * errors, 0) @ np.minimum(room, NEARBY))
