"""The constraint sum_i w_i z_(i)(x) <= 0 on order statistics, as a block of the SQP's subproblem.

A subclass says what z is, and chooses the weights (evaluation/order_statistics.py): a band for a chance
constraint (smoothed_quantile.py), or the whole tail for a CVaR (cvar.py). All read z through a `Screen`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import WeightedMean
from chanceopt.methods.auto.sample.band import Estimate
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.subproblem import ConstraintValues


class Detail(NamedTuple):
    """What `read` leaves for `linearisations`."""

    sampled: SampleValues
    estimates: dict[int, Estimate]  # by the index of the constraint in its block


class OrderConstraint(ABC):
    """`count` such constraints, each in the unit of its members."""

    always_linearised = False
    skips_scenarios = True

    def __init__(self, screen: Screen, scale: np.ndarray, count: int) -> None:
        self.screen = screen
        self.scale = scale
        self.margins = np.zeros(count)
        self.equal = np.zeros(count, bool)

    @abstractmethod
    def estimates(self, sampled: SampleValues) -> dict[int, Estimate]:
        """Of the constraints that are near binding."""

    def values(self, sampled: SampleValues, estimates: dict[int, Estimate]) -> np.ndarray:
        """Of all constraints. A member's maximum stands for one that is far from binding."""
        values = sampled.maxima[: len(self.margins)].copy()
        values[list(estimates)] = [estimate.terms.mean for estimate in estimates.values()]
        return values

    def member_shares(
        self, sampled: SampleValues, index: int, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The members j that make up one constraint, and dz_s / dg_j in each of these scenarios s."""
        return np.array([index]), np.ones(1)

    def read(self, x: np.ndarray) -> ConstraintValues:
        screen = self.screen
        if self.skips_scenarios:
            screen.start_skipping(x)
        sampled = screen.values_at(x)
        with screen.evaluator.meter.timing("quantile"):
            estimates = self.estimates(sampled)
            values = self.values(sampled, estimates)
        errors = np.zeros(len(values))
        errors[list(estimates)] = [estimate.error for estimate in estimates.values()]
        return ConstraintValues(values, errors, bool((values <= 0).all()), Detail(sampled, estimates))

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        sampled, estimates = block_value.detail
        values = block_value.values
        indices = [i for i in estimates if values[i] >= least or int(key_of(i)) in likely_active]
        gradients = (self.gradient(sampled, i, estimates[i].terms)[None] for i in indices)
        return Linearisations(values[indices], matrices.stacked(gradients, len(x)), key_of(np.array(indices)))

    def gradient(self, sampled: SampleValues, index: int, terms: WeightedMean) -> np.ndarray:
        """Of one constraint, with respect to x / scale: sum_s w_s sum_j (dz_s / dg_j) grad g_j(x, xi_s)."""
        screen = self.screen
        members, shares = self.member_shares(sampled, index, terms.positions)
        weights = terms.weights[:, None] * (shares * screen.scales.factors[members])
        rows = sampled.rows.subset(terms.positions)
        differences = screen.scales.differences
        gradient = screen.evaluator.summed_gradient(screen.g, sampled.x, rows, differences, members, weights)
        return gradient * self.scale
