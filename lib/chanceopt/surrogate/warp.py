"""A rising map of a member's values, after which a Gaussian process fits them better.

A stress or a deflection has a floor, and soars at a poor design. Its logarithm is far nearer to linear.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

# The pole of the logarithm lies beyond the least or the largest value. That value is one of these shares of
# the way from the median to the pole.
SHARES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.97, 0.99, 0.999)


class Warp(NamedTuple):
    """w = log(1 + curvature * u) / curvature, where u = (value - median) / scale. Or w = u, if it is 0."""

    median: float
    scale: float  # zero for a constant, which is then predicted exactly
    curvature: float = 0.0

    def warped(self, values: np.ndarray) -> np.ndarray:
        u = (values - self.median) / (self.scale or 1)
        return np.log1p(self.curvature * u) / self.curvature if self.curvature else u

    def values(self, w: np.ndarray) -> np.ndarray:
        u = np.expm1(self.curvature * w) / self.curvature if self.curvature else w
        return self.median + self.scale * u

    def slopes(self, w: np.ndarray) -> np.ndarray:
        """d value / d w"""
        return self.scale * np.exp(self.curvature * w)


def likeliest_warp(values: np.ndarray, covariance: np.ndarray) -> Warp:
    """For calls whose warped values have this covariance, up to a factor."""
    median = np.median(values)
    plain = Warp(median, np.abs(values - median).mean())
    if not plain.scale:
        return plain
    ends = [end for end in plain.warped(np.array([values.min(), values.max()])) if end]
    warps = [plain] + [plain._replace(curvature=-share / end) for end in ends for share in SHARES]
    factor = linalg.cho_factor(covariance)

    def log_likelihood(warp: Warp) -> float:
        """At the best factor: -N / 2 log(w' K^-1 w) - sum log(d value / d w), up to a constant."""
        w = warp.warped(values)
        return -len(w) / 2 * np.log(w @ linalg.cho_solve(factor, w)) - warp.curvature * w.sum()

    return max(warps, key=log_likelihood)
