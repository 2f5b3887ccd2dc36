"""How strongly each variable affects the members of g, from a given `grad` or `vjp`.

The norm of variable i is sqrt(mean over the scenarios of sum_j (dg_j/dx_i / size_j) ** 2). Where g is about
linear, one over that is the variable's scale.

In a neural network it is not. The derivative in one weight is a product of other weights, so it tells where x
stands, and not in which unit that weight is measured. Scales that followed it would make the problem
ill-conditioned, so `common_scale` gives such variables the same one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.derivatives import summed_gradient
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.noise import inward_direction
from chanceopt.solving.pilot import probed
from chanceopt.solving.run import Run
from chanceopt.switches import Mechanism, is_on

# The random sums of the members in Hutchinson's estimate, each on other scenarios. They give the norms to
# within a quarter.
HUTCHINSON_SAMPLES = 8
# The variables share a unit if most norms change by more than the factor MIN_CHANGE over a short move,
MIN_CHANGE = 1.25
# and most lie within the factor MAX_SPREAD of their median. In networks on generated data and on images of
# digits, over half did. With units that were spread over three decades, a third did.
MAX_SPREAD = 4
# Lengths within this factor of each other may be in the same unit.
SAME_UNIT_FACTOR = 100


class DerivativeNorms:
    """`at_x` has the norms at x, on some of the scenarios in `pilot`. `sizes` has an array for each g."""

    def __init__(
        self, run: Run, x: np.ndarray, pilot: np.ndarray, sizes: Sequence[np.ndarray], moves: Differences
    ) -> None:
        self.run = run
        self.x = x
        self.batches = [probed(np.roll(pilot, -i, axis=0)) for i in range(HUTCHINSON_SAMPLES)]
        self.sizes = sizes
        self.moves = moves
        self.at_x = self.at(x)

    def at(self, y: np.ndarray) -> np.ndarray:
        """Hutchinson's estimate, from the gradients of sums with random signs. Each call has the same signs."""
        rng = np.random.default_rng(0)
        check = self.run.budget.check
        squares = np.zeros(len(y))
        for g, member_sizes in zip(self.run.risk_functions, self.sizes, strict=True):
            for xi in self.batches:
                weights = rng.choice([-1.0, 1.0], (len(xi), g.size)) / member_sizes
                gradient = summed_gradient(xi, check, g, y, self.moves, np.arange(g.size), weights)
                squares += gradient**2 / len(xi)
        return np.sqrt(squares / HUTCHINSON_SAMPLES)

    def common_scale(self) -> np.ndarray:
        """The shortest scale that any norm suggests, for the variables that share a unit. NaN for the others.

        A variable stays apart if its norm is constant and above zero, or if its own magnitude is far above that scale.
        """
        scale = np.full(len(self.x), np.nan)
        if not 0 < self.at_x.max() < np.inf:
            return scale
        shortest = 1 / self.at_x.max()
        move = inward_direction(replace(self.moves, scale=np.full(len(self.x), shortest)), self.x)
        nearby = self.at(self.run.region.clip(self.x + move))
        if not np.isfinite(nearby).all():
            return scale

        larger = np.maximum(self.at_x, nearby)
        smaller = np.minimum(self.at_x, nearby)
        affects_g = larger > 0
        most_change = np.mean(larger[affects_g] > MIN_CHANGE * smaller[affects_g]) > 0.5
        most_lie_close = np.mean(is_near_median(larger[affects_g], MAX_SPREAD)) > 0.5
        if most_change and most_lie_close and is_on(Mechanism.COMMON_SCALE):
            is_linear = affects_g & np.isclose(larger, smaller, atol=0)
            is_large = np.abs(self.x) > SAME_UNIT_FACTOR * shortest
            scale[~(is_linear | is_large)] = shortest
        return scale


def is_near_median(values: np.ndarray, factor: float) -> np.ndarray:
    """Which of these positive values lie within a `factor` of their median."""
    return np.abs(np.log(values / np.nanmedian(values))) < np.log(factor)
