"""The gradients of a chance constraint at x. Only the members that bind have any, on their boundaries."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.order_statistics import Tail
from chanceopt.local.boundary import Boundary, boundaries_of, thinned
from chanceopt.local.gradients import (
    MAX_ENTRIES,
    MIN_GRADIENTS,
    Gradients,
    Summands,
    Unexplained,
    zero_if_not_finite,
)
from chanceopt.local.neighbourhood import STEP, Neighbourhood

# Auto does not chase the last UNUSED_ERRORS * sqrt(k) of a budget of k failures, if that is under half of it.
UNUSED_ERRORS = 0.5
# A member is curved if its gradients in the middle third of its band differ in size from their mean by more
# than this share, which is about the error of its multiplier,
MAX_CURVATURE = 0.15
# and by more than this number of standard errors.
CURVATURE_ERRORS = 4


class Failures(NamedTuple):
    """What the exact pass at x has found."""

    rates: np.ndarray  # one number, or with joint=False one for each member
    failed: np.ndarray | None = None  # whether some member fails, in each scenario
    worst: np.ndarray | None = None  # the largest member in each scenario, in some unit


class ChanceTerm:
    """P(g > threshold) <= epsilon. It takes about `count` gradients in single scenarios."""

    def __init__(
        self,
        near: Neighbourhood,
        g: ScenarioFunction,
        epsilon: float,
        failures: Failures,
        count: int,
        threshold: float = 0.0,
    ) -> None:
        self.near = near
        self.g = g
        self.size = g.size
        self.epsilon = epsilon
        self.failures = failures
        self.is_joint = len(failures.rates) == 1
        self.count = count
        self.threshold = threshold
        self.k = epsilon * len(near.all_rows)
        # The probability that is left of each violation budget.
        self.unused = epsilon * max(1 - UNUSED_ERRORS / np.sqrt(self.k or 1), 1 / 2) - failures.rates

    @cached_property
    def values_at_x(self) -> np.ndarray:
        """g - threshold on the sample."""
        near = self.near
        worst = self.failures.worst
        if worst is not None and self.size == 1:  # which saves a pass, if the pilot shows their unit
            scaled = worst[near.positions, None]
            unit = np.median(near.on_pilot(self.g, near.x) / scaled[near.pilot_positions])
            if 0 < unit < np.inf:
                return unit * scaled
        return near.evaluator.values(self.g, near.x, near.sample) - self.threshold

    @cached_property
    def boundaries(self) -> list[Boundary]:
        near = self.near
        one, other = (near.on_pilot(self.g, y) for y in near.sides)
        response = zero_if_not_finite(np.abs(one - other)).max(axis=0) / STEP
        tail = Tail.of(near.sample, self.epsilon * len(near.sample))
        return list(boundaries_of(self.values_at_x, tail, response, self.unused, self.k))

    @cached_property
    def gradients(self) -> list[Gradients] | None:
        """For each boundary."""
        try:
            for_each = max(self.count // max(len(self.boundaries), 1), MIN_GRADIENTS)
            boundaries = [
                thinned(each, MIN_GRADIENTS if each.support is None else for_each) for each in self.boundaries
            ]
            return list(map(self.gradients_on, boundaries, self.matrices(boundaries)))
        except Unexplained:
            return None

    def matrices(self, boundaries: list[Boundary]) -> list[sparse.csr_array]:
        """The gradients in each one's pairs, which take turns between the sides of x."""
        if not boundaries:
            return []
        near = self.near
        positions = np.concatenate([boundary.positions for boundary in boundaries])
        members = np.concatenate([boundary.members for boundary in boundaries])
        # On each side, the scenarios are read in ascending order.
        turns = [side + 2 * np.argsort(positions[side::2], kind="stable") for side in (0, 1)]
        blocks = []
        nonzeros = 0
        for y, pairs in zip(near.sides, turns[: len(positions)], strict=False):
            rows = near.sample.subset(positions[pairs])
            for block in near.evaluator.gradients(self.g, y, rows, near.differences(self.g), members[pairs]):
                blocks.append(sparse.csr_array(block))
                nonzeros += blocks[-1].nnz
                if nonzeros > MAX_ENTRIES:
                    raise Unexplained
        matrix = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(turns))]
        ends = np.cumsum([len(boundary.members) for boundary in boundaries])
        return [matrix[start:stop] for start, stop in pairwise([0, *ends])]

    def gradients_on(self, boundary: Boundary, matrix: sparse.csr_array) -> Gradients:
        _, members, support, densities, to_nu = boundary
        budget = 0 if self.is_joint else members[0]
        summands: Summands = []
        if support is not None:
            # A support scenario is between failing and holding: without it, x would gain a part of a failure.
            failed = self.failing_scenarios[budget]
            summands = [(failed, 1.0), (self.near.positions[support], 0.5)]
        sizes = abs(matrix) @ self.near.lengths  # each pair's change when x moves by its lengths

        has_band = support is not None and not np.isnan(to_nu).any()
        binds_by_support = not has_band or self.unused[budget] > 0
        if binds_by_support and self.support_has_room(boundary, sizes):
            raise Unexplained
        if not has_band:  # each pair has a multiplier of its own
            own = np.arange(len(members))
            return Gradients(matrix, members, own, own, densities, to_nu, summands)

        moves = sizes > 0  # x cannot move a scenario with a sentinel, so that does not count
        if not moves.any() or is_curved(sizes[moves & (members == np.bincount(members[moves]).argmax())]):
            raise Unexplained
        to_nu = to_nu / (densities * to_nu)[moves].sum()  # each weight is nu times its density
        return Gradients(matrix, members, members, 0 * members, densities, to_nu, summands).where(moves)

    def support_has_room(self, boundary: Boundary, sizes: np.ndarray) -> bool:
        """A scenario whose values are all tiny may seem to be at zero, although x has room to move in it."""
        positions, members, support, _, _ = boundary
        has_room = (np.abs(self.values_at_x[positions, members]) > STEP * sizes) & (sizes > 0)
        return bool(has_room.any() if support is None else np.isin(positions[has_room], support).any())

    @cached_property
    def failing_scenarios(self) -> list[np.ndarray]:
        """Their positions in the series, for each of the rates."""
        near = self.near
        series = near.series
        failed = self.failures.failed
        suspects = np.arange(len(series)) if failed is None else np.flatnonzero(failed[: len(series)])
        if self.is_joint and failed is not None:
            return [suspects]
        if series is near.sample or not len(suspects):
            fails = sparse.csc_array(self.values_at_x[suspects] > 0)
        else:
            rows = series.subset(suspects)
            parts = (near.evaluator.values(self.g, near.x, rows.subset(span)) for span in rows.spans())
            fails = sparse.vstack([sparse.csr_array(part > self.threshold) for part in parts], format="csc")
        positions = suspects[fails.indices]  # member by member
        return [np.unique(positions)] if self.is_joint else np.split(positions, fails.indptr[1:-1])


def is_curved(sizes: np.ndarray) -> bool:
    """From the sizes of a member's gradients across its band, in ascending order of its values."""
    if len(sizes) < MIN_GRADIENTS:
        return False
    middle = np.array_split(sizes, 3)[1]
    deviation = np.diff(sizes).std() / np.sqrt(2)  # differences are free of the trend
    tolerance = max(MAX_CURVATURE * sizes.mean(), CURVATURE_ERRORS * deviation / np.sqrt(len(middle)))
    return bool(abs(middle.mean() - sizes.mean()) > tolerance)
