"""A `CVaR` constraint: the mean of the tail, which has k = (1 - level) * S scenarios, is at most zero.

It needs no smoothing. But it has a kink wherever a scenario enters the tail, and the SQP is given the nearest
of those (sqp/kinks.py). To skip scenarios can only lower it. So an optimum that an exact pass finds feasible
is an optimum on all of them.
"""

import math

import numpy as np

from chanceopt.evaluation.noise import perturbed
from chanceopt.evaluation.order_statistics import WeightedMean, greedy_weights
from chanceopt.methods.auto.sample.band import Estimate
from chanceopt.methods.auto.sample.enforced import QUANTILE_ERROR
from chanceopt.methods.auto.sample.order_constraint import OrderConstraint
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.kinks import Kinks
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.subproblem import ConstraintValues

# The model has the kinks of min(LEAST_TERMS + TERMS_PER_VARIABLE * n, MAX_TERMS) scenarios around the end of
# the tail: twice as many as can tie there at a vertex.
TERMS_PER_VARIABLE = 2
LEAST_TERMS = 10
MAX_TERMS = 300
# They are looked for among the worst SEARCHED_TAILS * k + SPARE_SCENARIOS, as many may be copies.
SEARCHED_TAILS = 3
SPARE_SCENARIOS = 1000


class CVaRBlock(OrderConstraint):
    """Descents end at a share of its standard error. If the sample `is_final`, they go on to its optimum."""

    always_linearised = True

    def __init__(self, screen: Screen, scale: np.ndarray, is_final: bool) -> None:
        super().__init__(screen, scale, 1)
        self.margins = screen.scales.margins
        self.error = 0.0 if is_final else QUANTILE_ERROR / math.sqrt(screen.tail.mass)

    def estimates(self, sampled: SampleValues) -> dict[int, Estimate]:
        return {0: Estimate(sampled.tail.mean(sampled.values[0]), self.error)}

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        sampled = block_value.detail.sampled
        z = sampled.values[0]
        columns, masses = self.distinct_scenarios(sampled)
        limits = masses / sampled.tail.mass
        weights = greedy_weights(limits, 1.0)
        tail_count = int(np.count_nonzero(weights))
        order = np.argsort(columns[:tail_count])
        gradient = self.gradient(sampled, 0, WeightedMean(columns[order], weights[order], z[columns[order]]))

        count = min(LEAST_TERMS + TERMS_PER_VARIABLE * len(x), MAX_TERMS)
        first = max(tail_count - count // 2, 0)
        near = slice(first, first + count)
        kinks = Kinks.of(
            z[columns[near]], self.gradients(sampled, columns[near]), weights[near], limits[near]
        )
        key = key_of(np.arange(1))
        has_kinks = 0 < kinks.reach < np.inf and np.isfinite(kinks.offsets).all()
        jacobian = matrices.stacked([gradient[None]], len(x))
        return Linearisations(block_value.values, jacobian, key, {int(key[0]): kinks} if has_kinks else {})

    def distinct_scenarios(self, sampled: SampleValues) -> tuple[np.ndarray, np.ndarray]:
        """The columns of the worst, from the worst on, and the weight of each with its copies.

        Scenarios that tie are ranked by their values at a nearby design, and are copies if those tie too.
        """
        screen = self.screen
        tail = sampled.tail
        z = sampled.values[0]
        masses = np.ones(len(z)) if tail.weights is None else tail.weights
        order, _ = tail.stretch(z, 0, SEARCHED_TAILS * tail.mass + SPARE_SCENARIOS * tail.grain)
        if np.diff(z[order]).all():
            return order, masses[order]
        order = np.flatnonzero(z >= z[order[-1]])  # with all that tie at the end
        nearby = perturbed(screen.scales.differences, sampled.x)
        at_nearby = screen.evaluator.worst(screen.g, nearby, sampled.rows.subset(order), screen.scales.units)
        descending = np.lexsort((-at_nearby, -z[order]))
        order = order[descending]
        is_first = np.append(True, (np.diff(z[order]) != 0) | (np.diff(at_nearby[descending]) != 0))
        return order[is_first], np.add.reduceat(masses[order], np.flatnonzero(is_first))

    def gradients(self, sampled: SampleValues, columns: np.ndarray) -> np.ndarray:
        """Of z in these scenarios, in their order, with respect to x / scale."""
        screen = self.screen
        order = np.argsort(columns)
        rows = sampled.rows.subset(columns[order])
        members = np.zeros(len(columns), int)
        batches = screen.evaluator.gradients(screen.g, sampled.x, rows, screen.scales.differences, members)
        return np.concatenate(list(batches))[np.argsort(order)] * (screen.scales.factors[0] * self.scale)
