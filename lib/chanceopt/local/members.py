"""A chance constraint as rows of the model: each member's largest value once the tail is discarded."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.order_statistics import Tail, largest
from chanceopt.evaluation.tally import Evaluation
from chanceopt.local.boundary import spreads_of, thinned
from chanceopt.local.chances import ChanceTerm, Failures
from chanceopt.local.gradients import averaging
from chanceopt.local.neighbourhood import Neighbourhood
from chanceopt.local.pairs import BAND, Pairs, band_at

# The most members that `linearised_at` takes at once.
MAX_MEMBERS = 200


class MembersTerm(ChanceTerm):
    """Chance constraint c, of which the weight `allowed` may fail on all scenarios."""

    def __init__(
        self, near: Neighbourhood, c: int, epsilon: float, allowed: float, at_x: Evaluation, count: int
    ) -> None:
        self.c = c
        self.allowed = allowed
        tally = at_x.tallies[c]
        failing = np.array([tally.failures]) if near.evaluator.joint[c] else tally.member_failures
        failures = Failures(failing / len(near.all_rows), tally.failed, tally.worst)
        super().__init__(near, near.evaluator.g[c], epsilon, failures, count)
        self.calibration = at_x
        self.last: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def pairs(self) -> Pairs | None:
        """The smooth model. The row of a member without gradients is constant in it."""
        if not self.gradients:
            return None
        boundaries = [thinned(each, BAND // len(self.boundaries)) for each in self.boundaries]
        positions = np.concatenate([boundary.positions for boundary in boundaries])
        members = np.concatenate([boundary.members for boundary in boundaries])
        densities = np.concatenate([boundary.densities for boundary in boundaries])
        return self.means_by_member(positions, members, densities)

    def means_by_member(self, positions: np.ndarray, members: np.ndarray, weights: np.ndarray) -> Pairs:
        means = averaging(members, weights, self.size)
        return Pairs(self.near, self.g, self.near.sample, positions, members, means)

    def changes(self, y: np.ndarray) -> np.ndarray:
        return self.pairs.changes(y) if self.pairs else np.zeros(self.size)

    def jacobian(self, y: np.ndarray) -> Any:
        return self.pairs.jacobian(y) if self.pairs else sparse.csr_array((self.size, len(y)))

    def linearised_at(self, y: np.ndarray, members: np.ndarray) -> Any:
        """A Jacobian with the rows of these members, from the scenarios next to their quantiles at y."""
        quantiles = self.values(y)
        members = members[largest((quantiles / self.units)[members], MAX_MEMBERS)]
        bands = [band_at(self.on_sample(y)[:, j], quantiles[j], BAND // len(members)) for j in members]
        positions = np.concatenate([band.positions for band in bands])
        weights = np.concatenate([band.weights for band in bands])
        members = members.repeat([len(band.positions) for band in bands])
        return self.means_by_member(positions, members, weights).jacobian(y)

    def on_sample(self, y: np.ndarray) -> np.ndarray:
        if y is self.near.x:
            return self.values_at_x
        if self.last is None or self.last[0] is not y:
            self.last = y, self.near.evaluator.values(self.g, y, self.near.sample)
        return self.last[1]

    @cached_property
    def units(self) -> np.ndarray:
        spreads = spreads_of(self.values_at_x)
        return np.where(spreads > 0, spreads, 1.0)

    @cached_property
    def budgets(self) -> np.ndarray:
        return self.budgets_by(self.calibration)

    def budgets_by(self, exact: Evaluation) -> np.ndarray:
        """The violation budgets by which its design is as feasible on the sample as on all scenarios."""
        near = self.near
        tally = exact.tallies[self.c]
        values = self.on_sample(exact.x)
        fails = (values.max(axis=1, keepdims=True) if self.is_joint else values) > 0
        unused = self.allowed - (tally.failures if self.is_joint else tally.member_failures)
        return np.einsum("i,ij", near.weights, fails) + unused * len(near.sample) / len(near.all_rows)

    def learn(self, exact: Evaluation) -> None:
        """From an exact pass at a design that the sample has misjudged."""
        self.budgets = np.maximum(np.minimum(self.budgets, self.budgets_by(exact)), 0)

    def values(self, y: np.ndarray) -> np.ndarray:
        budgets = self.budgets
        sample = self.near.sample
        values = self.on_sample(y)
        if self.is_joint:
            discarded = Tail.of(sample, budgets[0]).discardable((values / self.units).max(axis=1))
            quantiles = np.delete(values, discarded, axis=0).max(axis=0, initial=-np.inf)
        else:
            quantiles = values.max(axis=0)
            for j in np.flatnonzero(quantiles > 0):  # one that never fails need not be sorted
                quantiles[j] = Tail.of(sample, budgets[j]).quantile(values[:, j])
        return np.maximum(quantiles, -np.finfo(float).max)
