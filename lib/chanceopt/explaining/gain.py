"""Bounds what a move near x can gain to first order, from the multipliers and gradients of its explanation.

For any multipliers of the right signs, no move that keeps the linearised constraints lowers the objective by
more than it lowers the Lagrangian (weak duality). In a box, that is at most sum_i |dL/dx_i| * room_i.
"""

from collections.abc import Sequence

import numpy as np

from chanceopt.explaining.kkt import Estimate, Gradients, averaging, combined_labels
from chanceopt.explaining.neighbourhood import Neighbourhood

# The box reaches this share of each variable's length.
NEARBY = 0.2
# dL/dx_i counts beyond this number of standard errors, where gradients come from a sample of the scenarios.
NOISE_ERRORS = 2


def first_order_gain(
    terms: Sequence[Gradients], weights: Sequence[Estimate], signs: Sequence[np.ndarray], near: Neighbourhood
) -> float:
    """`signs` has the sign that each gradient's weight must have, or zero if it may have either."""
    derivatives = np.zeros(len(near.x))
    variances = np.zeros(len(near.x))
    for term, estimate, sign in zip(terms, weights, signs, strict=True):
        # Gradients that estimate the same thing count by their mean, and not as the fit would like them.
        labels = combined_labels([term.groups * (term.members.max() + 1) + term.members])
        if term.is_exact:
            labels = np.arange(len(labels))
        totals = np.bincount(labels, estimate.draws[:, 0])
        shares = averaging(labels, term.priors).T @ totals
        shares[sign * shares < 0] = 0
        weighted = term.matrix.multiply(near.lengths).tocsr()
        derivatives += shares @ weighted

        # Every other gradient is from the same side of x, so that their differences are free of curvature.
        order = np.argsort(labels, kind="stable")
        is_pair = labels[order[2:]] == labels[order[:-2]]
        first = order[:-2][is_pair]
        second = order[2:][is_pair]
        differences = (weighted[second] - weighted[first]).multiply(shares[first, None])
        variances += differences.power(2).sum(axis=0) / 2

    slopes = np.maximum(np.abs(derivatives) - NOISE_ERRORS * np.sqrt(variances), 0)
    region = near.region
    room = np.where(derivatives > 0, near.x - region.lower, region.upper - near.x) / near.lengths
    return float(slopes @ np.minimum(room, NEARBY))
