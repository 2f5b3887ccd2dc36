"""Where a solution's functions are probed: at designs near it within the bounds, on one sample."""

from collections.abc import Sequence

import numpy as np

from chanceopt.evaluation.differences import Differences, VectorFunction
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import measure_noise, random_move
from chanceopt.explaining.lengths import lengths_at
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows

# Gradients are taken on both sides of x, at up to STEP * |x| + STEP**2 * length from it. That is more than a
# solver's error, so a kink at the optimum lies between them. Curvature cancels in their mean.
STEP = 1e-3
# A limit binds if its slack <= BINDING * the change of its function when x moves by its lengths.
BINDING = 1e-5
# The number of scenarios on which a function's response to x and its noise are measured.
PROBES = 8


class Neighbourhood:
    def __init__(
        self,
        x: np.ndarray,
        region: Region,
        evaluator: Evaluator,
        functions: Sequence[ScenarioFunction],
        rows: Rows,
        count: int,
    ) -> None:
        self.x = x
        self.region = region
        self.evaluator = evaluator
        self.size = len(rows)  # of which the sample has `count`
        self.positions = np.arange(count)
        if count < len(rows) and not rows.source.shuffled:
            self.positions = np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))
        self.sample = evaluator.cached(rows if count == len(rows) else rows.subset(self.positions))
        self.weights = np.ones(count) if rows.weights is None else rows.weights[self.positions]
        # The rows that would show a time series: consecutive ones, among which `positions` has the sample.
        self.series = self.sample if count == len(rows) or rows.source.shuffled else rows
        self.probes = evenly(np.arange(count), PROBES)
        self.lengths = lengths_at(x, region, evaluator, functions, self.sample.subset(self.probes).loaded())
        move = (STEP * np.abs(x) + STEP**2 * self.lengths) * random_move(len(x), seed=0)
        self.sides = [region.clip(x + move), region.clip(x - move)]
        self.at_bound, self.bound_signs = binding_sides(x, region.lower, region.upper, self.lengths)

    def differences(self, function: PlainFunction | ScenarioFunction, values: VectorFunction) -> Differences:
        """Finite differences that suit the noise in its `values`, which are (scenarios, members)."""
        moves = self.region.differences(self.lengths, function.precision)
        if function.differentiable:
            return moves
        return measure_noise(values, self.x, moves).differences

    def is_inside_projection(self) -> bool:
        """Whether the set of a projection, if there is one, leaves x free to move."""
        if self.region.projection is None:
            return True
        tolerance = BINDING**2 * self.lengths
        return all((np.abs(self.region.projected(y) - y) <= tolerance).all() for y in self.sides)


def evenly(items: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the items, from the middle of as many equal parts."""
    if len(items) <= count:
        return items
    return items[(2 * np.arange(count) + 1) * len(items) // (2 * count)]


def binding_sides(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which limits bind, and the sign of their multiplier: + at the lower, - at the upper, and 0 at both."""
    at_low = (values - low <= BINDING * sizes) | (low == high)
    at_high = (high - values <= BINDING * sizes) | (low == high)
    return at_low | at_high, at_low.astype(int) - at_high
