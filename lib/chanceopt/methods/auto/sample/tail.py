"""A `CVaR` constraint on one sample, as a block of the SQP's subproblem.

With z_(1) >= z_(2) >= ... the values of f, and k = (1 - level) * S scenarios in the *tail*, it is

    sum_i w_i z_(i) <= 0,  with w_i = 1 / k for i <= k, and what is left of 1 on the next.

Its gradient is the same weighted mean of the scenarios' gradients. It has a kink wherever a scenario enters
the tail, and the SQP is given the nearest of those (sqp/kinks.py).

Of a large sample, only the scenarios that were worst at the last full pass are evaluated. To leave scenarios
out can only lower the CVaR. So an optimum that an exact pass finds feasible is an optimum on all of them.
"""

import math

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.noise import perturbed
from chanceopt.evaluation.statistics import Tail, greedy_weights, largest_first, tail_of
from chanceopt.methods.auto.sample.enforced import QUANTILE_ERROR, margins_for
from chanceopt.methods.auto.sample.ranks import largest
from chanceopt.methods.auto.sample.screen import LARGEST_UNSCREENED_SAMPLE
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.kinks import Kinks
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.subproblem import ConstraintValues
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.scaling.scales import MemberScales
from chanceopt.scenarios.rows import Rows
from chanceopt.switches import Mechanism, is_on

# The model has the kinks of min(LEAST_TERMS + TERMS_PER_VARIABLE * n, MAX_TERMS) scenarios around the end of
# the tail: twice as many as can tie there at a vertex.
TERMS_PER_VARIABLE = 2
LEAST_TERMS = 10
MAX_TERMS = 300

# After a full pass, the worst NEAR_TAILS * k + SPARE_SCENARIOS scenarios are evaluated. At the level 0.95, a
# normal f must then move by 0.6 standard deviations for another to enter the tail.
NEAR_TAILS = 3
SPARE_SCENARIOS = 1000


class TailBlock:
    """In the unit of its f. Its copy of the scenarios may take `room` bytes."""

    always_linearised = True

    def __init__(
        self,
        cvar: CVaRConstraint,
        evaluator: Evaluator,
        rows: Rows,
        scales: MemberScales,
        scale: np.ndarray,
        room: int,
    ) -> None:
        self.f = cvar.f
        self.evaluator = evaluator
        self.rows = rows
        self.mass = cvar.statistic.share * len(rows)  # k
        self.scale = scale
        self.units = scales.units
        self.differences = scales.noise.differences
        self.room = room

        self.equal = np.zeros(1, bool)
        self.margins = margins_for(scales.noise.level * scales.units.factors)
        # Descents end at a share of this error. On all scenarios they go on, to the optimum of the sample.
        is_final = len(rows) == len(cvar.rows)
        self.errors = np.array([0.0 if is_final else QUANTILE_ERROR / math.sqrt(self.mass)])

        self.near_count = math.ceil(NEAR_TAILS * self.mass) + SPARE_SCENARIOS
        self.delayed: np.ndarray | None = None  # of the near scenarios; None while none is skipped
        if not self.may_skip:
            self.rows = evaluator.cached(rows, room)
        self.near_rows = self.rows

    @property
    def may_skip(self) -> bool:
        size = len(self.rows)
        saves_time = size > max(LARGEST_UNSCREENED_SAMPLE, 2 * self.near_count)
        return saves_time and self.rows.weights is None and is_on(Mechanism.SCENARIO_SCREENING)

    def widen(self, factor: float) -> None:
        """Skip fewer scenarios, from the next evaluation on."""
        self.near_count = int(min(factor * self.near_count, len(self.rows)))
        self.near_rows = self.rows
        self.delayed = None

    def values_at(self, x: np.ndarray) -> tuple[np.ndarray, Tail]:
        """f on the near scenarios, which a full pass chooses anew if another may have entered the tail."""
        if self.delayed is not None:
            z = self.evaluator.worst(self.f, x, self.near_rows, self.units)
            tail = tail_of(z, None, self.mass)
            highest_skipped = self.delayed.min() + (z - self.delayed).max()  # if it rose as much as any
            if not highest_skipped > tail.values.min() or not np.isfinite(tail.mean):
                return z, tail
        z = self.evaluator.worst(self.f, x, self.rows, self.units)
        if self.may_skip:
            positions = np.sort(largest(z, self.near_count))
            z = z[positions]
            self.delayed = z
            self.near_rows = self.evaluator.cached(self.rows.subset(positions), self.room)
        return z, tail_of(z, self.rows.weights, self.mass)

    def read(self, x: np.ndarray) -> ConstraintValues:
        z, tail = self.values_at(x)
        value = tail.mean
        return ConstraintValues(np.array([value]), self.errors, value <= 0, (self.near_rows, z))

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        rows, z = block_value.detail
        positions, masses = self.distinct_scenarios(x, rows, z)
        limits = masses / self.mass
        weights = greedy_weights(limits, 1.0)
        tail_count = int(np.count_nonzero(weights))
        order = np.argsort(positions[:tail_count])  # scenarios are read in ascending order
        tail = Tail(positions[order], weights[order], z[positions[order]])
        factor = self.units.factors[0] * self.scale
        gradient = factor * self.evaluator.tail_gradient(self.f, x, rows, self.differences, tail)

        count = min(LEAST_TERMS + TERMS_PER_VARIABLE * len(x), MAX_TERMS)
        first = max(tail_count - count // 2, 0)
        near = slice(first, first + count)
        gradients = factor * self.gradients(x, rows, positions[near])
        kinks = Kinks.of(z[positions[near]], gradients, weights[near], limits[near])
        key = key_of(np.arange(1))
        has_kinks = 0 < kinks.reach < np.inf and np.isfinite(kinks.offsets).all() and is_on(Mechanism.KINKS)
        jacobian = matrices.stacked([gradient[None]], len(x))
        return Linearisations(block_value.values, jacobian, key, {int(key[0]): kinks} if has_kinks else {})

    def distinct_scenarios(self, x: np.ndarray, rows: Rows, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the worst, from the worst on, and the weight of each with its copies.

        Scenarios that tie are ranked by their values at a nearby design, and are copies if those tie too.
        """
        masses = np.ones(len(z)) if rows.weights is None else rows.weights
        order = largest_first(z, masses, NEAR_TAILS * self.mass)
        if np.diff(z[order]).all():
            return order, masses[order]
        nearby = self.evaluator.worst(self.f, perturbed(self.differences, x), rows, self.units)
        order = np.sort(order)
        order = order[np.lexsort((-nearby[order], -z[order]))]
        is_first = np.append(True, (np.diff(z[order]) != 0) | (np.diff(nearby[order]) != 0))
        return order[is_first], np.add.reduceat(masses[order], np.flatnonzero(is_first))

    def gradients(self, x: np.ndarray, rows: Rows, positions: np.ndarray) -> np.ndarray:
        """Of f in these scenarios, in their order."""
        order = np.argsort(positions)
        members = np.zeros(len(positions), int)
        batches = self.evaluator.gradients(
            self.f, x, rows.subset(positions[order]), self.differences, members
        )
        return np.concatenate(list(batches))[np.argsort(order)]
