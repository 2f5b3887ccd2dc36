"""Made-up errors of the wind forecast. They have mean zero, and one covariance at any skewness."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

CORRELATION = 0.5  # between any two farms


@dataclass(frozen=True, eq=False)
class Wind:
    deviations: np.ndarray  # the standard deviation at each farm, in MW

    @property
    def mixing(self) -> np.ndarray:
        """From independent shocks of unit variance, one for all farms and one for each, to the errors."""
        farms = len(self.deviations)
        shared, own = np.full((1, farms), np.sqrt(CORRELATION)), np.sqrt(1 - CORRELATION) * np.eye(farms)
        return np.vstack([shared, own]) * self.deviations

    @property
    def total_variance(self) -> float:
        """Of the sum of the errors."""
        return float((self.mixing.sum(axis=1) ** 2).sum())

    def draw(self, size: int, skewness: float, rng: np.random.Generator) -> np.ndarray:
        """The shocks are shifted gamma variables, or normal ones at a skewness of zero."""
        return stats.pearson3.rvs(skewness, size=(size, len(self.mixing)), random_state=rng) @ self.mixing
