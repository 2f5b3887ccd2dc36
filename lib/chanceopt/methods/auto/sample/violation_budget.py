"""How many of some scenarios may fail, and the quantile that follows. With weights, see weighted.py."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.sample.band import Band, band_of, half_width
from chanceopt.methods.auto.sample.ranks import largest
from chanceopt.scaling.scales import OUTLIER_FACTOR
from chanceopt.switches import Mechanism, is_on

# Of a band that reaches an outlier. At most sample sizes, 1 / 64 of its width is a few scenarios.
MAX_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class ViolationBudget:
    amount: float  # the failures allowed among the scenarios that are evaluated
    skipped: int  # failures that are taken for granted, outside them
    size: int  # of the entire sample

    def scenario_weights(self, count: int) -> np.ndarray:
        """What each of the `count` scenarios takes from the budget if it fails."""
        return np.ones(count)

    def used(self, failing: np.ndarray) -> np.ndarray:
        """What the scenarios that are marked in each row take from the budget."""
        return np.count_nonzero(failing, axis=-1)

    def worst(self, values: np.ndarray) -> np.ndarray:
        """The indices of the largest values that may be discarded together."""
        return largest(values, int(self.amount))

    def quantile(self, values: np.ndarray) -> float:
        """The exact one: the largest value that is left when the budget is spent on those above it."""
        rank = len(values) - 1 - int(self.amount)
        return float(np.partition(values, rank)[rank])

    def band(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        """The smoothed quantile of z, with the scenarios ordered by `ranking`, and the half-width divided by
        `narrowing`. It is halved while it reaches an outlier, such as the sentinel of a failed simulation."""
        for halvings in range(MAX_HALVINGS + 1):
            band = self.fixed_band(z, narrowing * 2**halvings, ranking)
            span = z[band.columns[-1]] - z[band.columns[0]]
            if not (span > OUTLIER_FACTOR and is_on(Mechanism.BAND_HALVING)):
                break
        return band

    def fixed_band(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        """`band`, without regard to outliers."""
        failures = int(self.amount) + self.skipped
        rank_deviation = np.sqrt(failures * (1 - failures / self.size))  # the number of failures is binomial
        half = half_width(failures, self.size) // narrowing
        if not is_on(Mechanism.QUANTILE_SMOOTHING):
            half = 0
        return band_of(z, int(self.amount), half, rank_deviation, ranking)
