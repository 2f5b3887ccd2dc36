"""Where a design's functions are evaluated: near it within the bounds, on one sample."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import Noise, measure_noise, random_move
from chanceopt.local.lengths import lengths_at
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows

# Gradients are taken on both sides of x, at up to STEP * |x| + STEP**2 * length from it. That is more than a
# solver's error, so a kink at the optimum lies between them. Curvature cancels in their mean.
STEP = 1e-3
# A limit binds if its slack <= BINDING * the change of its function when x moves by its lengths.
BINDING = 1e-5
# The number of scenarios on which a function's response to x and its noise are measured.
PILOT = 8

Function = PlainFunction | ScenarioFunction


class Neighbourhood:
    """Of x, with a sample of `count` of the rows. The `functions` set the variables' lengths."""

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

        self.all_rows = rows
        self.is_whole = count == len(rows)
        self.positions = np.arange(count)  # of the sample
        if not (self.is_whole or rows.source.shuffled):
            self.positions = np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))
        self.sample = evaluator.cached(rows if self.is_whole else rows.subset(self.positions))
        self.weights = np.ones(count) if rows.weights is None else rows.weights[self.positions]
        # The rows that would show a time series: consecutive ones, among which `positions` has the sample.
        self.series = self.sample if self.is_whole or rows.source.shuffled else rows
        self.pilot_positions = evenly(np.arange(count), PILOT)
        self.pilot = self.sample.subset(self.pilot_positions).loaded()

        self.lengths = lengths_at(x, region, evaluator, functions, self.pilot)
        move = (STEP * np.abs(x) + STEP**2 * self.lengths) * random_move(len(x), seed=0)
        self.sides = [region.clip(x + move), region.clip(x - move)]
        self.at_bound, self.bound_signs = binding_sides(x, region.lower, region.upper, self.lengths)
        self.noises: dict[Function, Noise] = {}

    def on_pilot(self, function: Function, y: np.ndarray) -> np.ndarray:
        """(scenarios, members). A plain function has one scenario."""
        if isinstance(function, PlainFunction):
            return function.values(y)[None]
        return self.evaluator.direct(function, y, self.pilot.read())

    def noise(self, function: Function) -> Noise:
        if function not in self.noises:
            moves = self.region.differences(self.lengths, function.precision)
            self.noises[function] = measure_noise(partial(self.on_pilot, function), self.x, moves)
        return self.noises[function]

    def differences(self, function: Function) -> Differences:
        """Finite differences that suit its noise, if it may need any."""
        has_vjp_alone = isinstance(function, ScenarioFunction) and function.has_vjp_alone
        if function.differentiable and not has_vjp_alone:
            return self.region.differences(self.lengths, function.precision)
        return self.noise(function).differences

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
