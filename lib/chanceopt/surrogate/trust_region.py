"""The box around the design in which the model is trusted."""

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.problem.region import Region

# The radius is a share of each variable's size: |x| + WIDTH_SHARE * (upper - lower), or the width if less.
WIDTH_SHARE = 0.25
LARGEST_RADIUS = 0.2
WHOLE_RADIUS = 1 / WIDTH_SHARE  # which reaches all bounds
# The region grows after a step to its side, if the misfit is below GOOD_MISFIT. It shrinks if the misfit is
# above BAD_MISFIT, or after a step of less than half its radius.
GOOD_MISFIT = 1
BAD_MISFIT = 2
# It shrinks only until g changes over it by this number of lengths of its tail. Errors then come from the
# scenarios, and a smaller region would only hide the gradient.
LEAST_SPAN = 3


@dataclass(frozen=True)
class TrustRegion:
    domain: Region
    x: np.ndarray
    radius: float = LARGEST_RADIUS

    @property
    def reach(self) -> np.ndarray:
        """From x to the sides, where no bound is nearer."""
        width = self.domain.upper - self.domain.lower
        return self.radius * np.minimum(np.abs(self.x) + WIDTH_SHARE * width, width)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return self.domain.clip(self.x - self.reach), self.domain.clip(self.x + self.reach)

    def offsets(self, designs: np.ndarray) -> np.ndarray:
        """From x, in each variable's reach: 1 on a side."""
        return np.abs(designs - self.x) / np.where(self.reach > 0, self.reach, 1)

    def contains(self, designs: np.ndarray) -> np.ndarray:
        return self.offsets(designs).max(axis=1) <= 1

    def distances(self, designs: np.ndarray) -> np.ndarray:
        """The root mean square of each design's offsets: 1 at a corner."""
        return np.sqrt(np.square(self.offsets(designs)).mean(axis=1))

    def random_designs(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(*self.box, (count, len(self.x)))

    def is_on_a_side(self, x: np.ndarray) -> bool:
        return bool(self.offsets(x).max() > 0.99)

    def moved(self, x: np.ndarray, misfit: float, span: float) -> "TrustRegion":
        """After a step to x. `misfit` is the model's error over what is bearable; for `span`, see above."""
        factor = 1.0
        if misfit > BAD_MISFIT or self.offsets(x).max() < 0.5:
            factor = float(np.clip(LEAST_SPAN / span, 0.5, 1))
        elif misfit < GOOD_MISFIT and self.is_on_a_side(x):
            factor = 2
        return replace(self, x=x, radius=min(factor * self.radius, LARGEST_RADIUS))
