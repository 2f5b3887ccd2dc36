"""Numbers with random draws of their error, which tell whether they are determined."""

from typing import NamedTuple

import numpy as np

# The number of draws, which gives their mean deviation to within a fifth.
DRAWS = 16
# A number is determined if that deviation <= max(MAX_DEVIATION * |number|, NEGLIGIBLE * its size).
MAX_DEVIATION = 0.2
NEGLIGIBLE = 1e-3
# It is zero if |number| <= ROUNDING * its size, which is the error of a finite difference.
ROUNDING = 1e-6


class Estimate(NamedTuple):
    draws: np.ndarray  # a row for each number: its value, and then its draws
    sizes: np.ndarray  # at which each would make up a whole equation

    @property
    def values(self) -> np.ndarray:
        return self.draws[:, 0]

    def times(self, factors: np.ndarray) -> "Estimate":
        return Estimate(self.draws * factors[:, None], self.sizes * np.abs(factors))

    def sums(self, labels: np.ndarray, count: int) -> "Estimate":
        """For each of `count` labels. One that is absent gets zero."""
        draws = np.zeros((count, 1 + DRAWS))
        np.add.at(draws, labels, self.draws)
        counts = np.maximum(np.bincount(labels, minlength=count), 1)
        return Estimate(draws, np.bincount(labels, self.sizes, count) / counts)

    def known(self, signs: np.ndarray | int) -> np.ndarray:
        """The values, or NaN if they are not determined or have the wrong sign."""
        values = np.where(np.abs(self.values) <= ROUNDING * self.sizes, 0.0, self.values)
        deviations = np.abs(self.draws[:, 1:] - values[:, None]).mean(axis=1)
        is_determined = deviations <= np.maximum(MAX_DEVIATION * np.abs(values), NEGLIGIBLE * self.sizes)
        return np.where(is_determined & (signs * values >= 0), values, np.nan)
