"""How many of some scenarios may fail. `weighted` has the same for scenarios that differ in weight."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.sample.band import Band, band_of, half_width
from chanceopt.methods.auto.sample.ranks import largest
from chanceopt.scaling.scales import OUTLIER

HALVINGS = 6  # the most, of a band: 1 / 64 of its width is a few scenarios at most sizes


@dataclass(frozen=True, eq=False)
class ViolationBudget:
    amount: float  # among these scenarios
    skipped: int  # failures that are taken for granted, outside them
    size: int  # of the whole sample

    def masses(self, count: int) -> np.ndarray:
        """What each of so many scenarios counts for."""
        return np.ones(count)

    def used(self, failing: np.ndarray) -> np.ndarray:
        """By the scenarios that are marked in each row."""
        return np.count_nonzero(failing, axis=-1)

    def worst(self, values: np.ndarray) -> np.ndarray:
        """The positions of the largest values that may be given up together."""
        return largest(values, int(self.amount))

    def quantile(self, values: np.ndarray) -> float:
        rank = len(values) - 1 - int(self.amount)
        return float(np.partition(values, rank)[rank])

    def band(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        """It is halved while it reaches an outlier, such as the sentinel of a failed simulation."""
        for halvings in range(HALVINGS + 1):
            band = self.band_at(z, narrowing * 2**halvings, ranking)
            if not z[band.columns[-1]] - z[band.columns[0]] > OUTLIER:
                break
        return band

    def band_at(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        failures = int(self.amount) + self.skipped
        deviation = np.sqrt(failures * (1 - failures / self.size))  # of their number, which is binomial
        return band_of(z, int(self.amount), half_width(failures, self.size) // narrowing, deviation, ranking)
