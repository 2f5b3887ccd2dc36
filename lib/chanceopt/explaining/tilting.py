"""Centres a band whose scenarios have likelihood ratios.

Those fall steeply across the band, so that its mean gradient would be that of a value well below zero.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from chanceopt.explaining.boundary import Boundary

# The largest |theta|, where the band's values z lie within -1 and 1.
MAX_TILT = 50


def tilted_to_zero(boundary: Boundary) -> Boundary:
    """With its shares in proportion to share * exp(theta * z), for the theta that makes the mean z zero."""
    if not boundary.is_band or boundary.failed is None:
        return boundary
    z = np.where(boundary.failed[boundary.positions], 1, -1) * boundary.distances / boundary.distances.max()

    def moment(theta: float) -> float:
        return (boundary.shares * np.exp(theta * z) * z).sum()

    if not moment(-MAX_TILT) < 0 < moment(MAX_TILT):  # the band lies on one side of zero
        return boundary
    factors = np.exp(brentq(moment, -MAX_TILT, MAX_TILT) * z)
    factors /= (factors * boundary.shares).sum()
    return replace(boundary, shares=factors * boundary.shares, densities=factors * boundary.densities)
