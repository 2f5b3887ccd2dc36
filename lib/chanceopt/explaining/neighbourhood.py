"""The designs near a solution at which its functions are probed. All of them lie within the bounds."""

from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.differences import Differences, VectorFunction
from chanceopt.evaluation.noise import measure_noise, random_move
from chanceopt.problem.region import Region

# A gradient at a kink shows one side of it. So gradients are taken at designs whose variables differ from x
# by up to KINK_STEP * |x| + KINK_FLOOR * length: more than a solver's error, and far less than any curvature.
KINK_STEP = 1e-4
KINK_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    region: Region
    x: np.ndarray
    lengths: np.ndarray  # the size of each variable: |x|, or more where that is about zero

    @classmethod
    def of(cls, region: Region, x: np.ndarray) -> "Neighbourhood":
        largest = np.abs(x).max()
        stated = region.differences().scale  # from the start or the bounds, which may be far too large
        is_all_zero = largest <= KINK_FLOOR**2 * stated.min()
        lengths = stated if is_all_zero else np.maximum(np.abs(x), np.minimum(stated, largest))
        return cls(region, x, lengths)

    def beside(self, number: int) -> np.ndarray:
        """A design just beside x. Numbers 2 i and 2 i + 1 lie on opposite sides."""
        steps = KINK_STEP * np.abs(self.x) + KINK_FLOOR * self.lengths
        side = -1 if number % 2 else 1
        return self.region.clip(self.x + side * steps * random_move(len(self.x), number // 2))

    def moves(self, precision: float) -> Differences:
        return self.region.differences(self.lengths, precision)

    def differences(self, values: VectorFunction, precision: float, differentiable: bool) -> Differences:
        """Finite differences that suit the noise of `values`, which gives (scenarios, members)."""
        moves = self.moves(precision)
        if differentiable:
            return moves
        exponents = np.frexp(np.abs(values(self.x)).max(axis=0))[1]  # of two: squares may overflow without it
        return measure_noise(lambda y: np.ldexp(values(y), -exponents), self.x, moves).differences

    def is_inside_projection(self) -> bool:
        """Whether the set of a projection, if there is one, leaves x free to move."""
        if self.region.projection is None:
            return True
        designs = (self.beside(0), self.beside(1))
        tolerance = KINK_FLOOR**2 * self.lengths
        return all((np.abs(self.region.projected(y) - y) <= tolerance).all() for y in designs)
