"""A chance constraint near a design, as a term like those of terms.py."""

from typing import Any

import numpy as np

from chanceopt.explaining.boundary import spreads_of
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.solving.checking.terms import BAND, FixedMeans, band_at
from chanceopt.solving.incumbent import Score
from chanceopt.solving.pilot import SAMPLE

# Only this number of members get a row, those nearest to failing. The others are only measured.
MAX_MEMBERS = 200
# A joint constraint is measured on the worst WINDOW * k scenarios of the sample, where k may fail.
WINDOW = 3


class ChanceTerm:
    """A row for each member: its largest value once the worst scenarios are discarded.

    The sample gets the violation budget by which x is as feasible on it as on all scenarios.
    """

    def __init__(self, near: Neighbourhood, c: int, allowed: float, score: Score) -> None:
        self.near = near
        self.c = c
        self.allowed = allowed
        self.g = near.evaluator.g[c]
        self.joint = near.evaluator.joint[c]
        self.window = np.arange(0 if self.joint else len(near.sample))
        self.budget: Any = np.inf
        spreads = spreads_of(
            near.evaluator.values(self.g, score.x, near.sample.sample(SAMPLE, np.random.default_rng(0)))
        )
        self.units = np.where(spreads > 0, spreads, 1.0)
        values = self.learn(score)

        quantiles = self.quantiles(values)
        self.members = self.nearest_to_failing(quantiles)
        self.at_x = np.fmax(quantiles[self.members], -np.finfo(float).max)
        self.model, errors = self.model_at(score.x, values, quantiles)
        self.errors = errors * np.sqrt(len(near.sample) / near.size)  # on all scenarios

    def nearest_to_failing(self, quantiles: np.ndarray) -> np.ndarray:
        return np.argsort(-quantiles / self.units, kind="stable")[:MAX_MEMBERS]

    def model_at(
        self, y: np.ndarray, values: np.ndarray, quantiles: np.ndarray
    ) -> tuple[FixedMeans, np.ndarray]:
        """From the values and the quantiles at y. Also returns the rows' standard errors."""
        near = self.near
        half = BAND // 2 // len(self.members)
        bands, errors = zip(*(band_at(values[:, j], quantiles[j], half) for j in self.members), strict=True)
        sizes = np.array([len(band) for band in bands])
        row_of_pair = np.repeat(np.arange(len(bands)), sizes)
        weights = (row_of_pair == np.arange(len(bands))[:, None]) / sizes[:, None]
        model = FixedMeans(
            near, self.g, y, self.rows, np.concatenate(bands), self.members[row_of_pair], weights
        )
        return model, np.array(errors)

    def slopes_at(self, y: np.ndarray) -> np.ndarray:
        """The Jacobian by the scenarios that are next to the quantiles at y."""
        values = self.window_values(y)
        model, _ = self.model_at(y, values, self.quantiles(values))
        return model.jacobian(y)

    def learn(self, score: Score) -> np.ndarray:
        """Take in the scenarios that are worst by an exact pass, and its failures. Returns their values."""
        near = self.near
        tally = score.evaluation.tallies[self.c]
        share = len(near.sample) / near.size
        worst = tally.worst[near.positions]
        worst_first = np.argsort(-worst)
        k = np.searchsorted(np.cumsum(near.weights[worst_first]), share * max(self.allowed, tally.failures))
        least = worst[worst_first[: WINDOW * k + BAND][-1]]
        self.window = np.union1d(self.window, np.flatnonzero(worst >= least))  # on a floor, that is all
        self.rows = near.evaluator.cached(near.sample.subset(self.window))
        self.weights = near.weights[self.window]

        self.last: tuple[np.ndarray, np.ndarray] | None = None
        values = self.window_values(score.x)
        in_sample = np.einsum("i,ij", self.weights, self.ranking(values) > 0)
        in_all = tally.failures if self.joint else tally.member_failures
        self.budget = np.minimum(self.budget, in_sample + share * (self.allowed - in_all))
        return values

    def window_values(self, y: np.ndarray) -> np.ndarray:
        if self.last is None or self.last[0] is not y:
            self.last = y, self.near.evaluator.values(self.g, y, self.rows)
        return self.last[1]

    def ranking(self, values: np.ndarray) -> np.ndarray:
        """What the scenarios are discarded by: a column for each member, or one for all if they are joint."""
        return (values / self.units).max(axis=1, keepdims=True) if self.joint else values

    def quantiles(self, values: np.ndarray) -> np.ndarray:
        """With `joint=False`, a member that never fails discards nothing, which saves sorting it."""
        quantiles = values.max(axis=0)
        discarding = self.joint | (quantiles > 0)
        values = values[:, discarding]
        worst_first = np.argsort(-self.ranking(values), axis=0)
        is_kept = np.empty(worst_first.shape, bool)
        budget = self.budget if self.joint else self.budget[discarding]
        np.put_along_axis(is_kept, worst_first, np.cumsum(self.weights[worst_first], axis=0) > budget, axis=0)
        quantiles[discarding] = np.where(is_kept, values, -np.inf).max(axis=0)
        return quantiles

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.at_x + self.model.changes(y)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        return self.model.jacobian(y)

    def measured(self, y: np.ndarray) -> np.ndarray:
        """It is infinite if a member without a row fails."""
        quantiles = self.quantiles(self.window_values(y))
        others_hold = (np.delete(quantiles, self.members) <= 0).all()
        return quantiles[self.members] if others_hold else np.full(len(self.members), np.inf)


class MergedChanceTerm(ChanceTerm):
    """One row for a joint constraint: the quantile of its largest member, with each in its own unit.

    It sees one member take over some of the risk of another. Rows of their own are better where members tie.
    """

    def quantiles(self, values: np.ndarray) -> np.ndarray:
        return (super().quantiles(values) / self.units).max(keepdims=True)

    def nearest_to_failing(self, quantiles: np.ndarray) -> np.ndarray:
        return np.zeros(1, int)

    def model_at(
        self, y: np.ndarray, values: np.ndarray, quantiles: np.ndarray
    ) -> tuple[FixedMeans, np.ndarray]:
        band, error = band_at(self.ranking(values)[:, 0], quantiles[0], BAND // 2)
        members = (values[band] / self.units).argmax(axis=1)
        weights = 1 / (len(band) * self.units[members])
        return FixedMeans(self.near, self.g, y, self.rows, band, members, weights[None]), np.array([error])
