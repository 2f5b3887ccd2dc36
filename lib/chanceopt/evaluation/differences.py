"""Finite differences that stay inside the bounds, and suit each variable's scale and the noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

DOUBLE, SINGLE = 1e-14, 1e-7  # the relative rounding error assumed in values of either precision
NOISY = 1e-6  # beyond this noise a forward difference keeps under three digits, and a central one takes over
LONGEST_STEP = 0.3  # in scales: a longer step no longer measures a slope at x

Vector = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Differences:
    """For one function. Its `noise` is relative to its change when x moves by one `scale`."""

    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    precision: float = DOUBLE
    noise: float = 0.0

    @property
    def noisy(self) -> bool:
        return self.noise > NOISY

    @property
    def calls(self) -> int:
        """Of the function, for one `jacobian`."""
        return (len(self.scale) + 1) * (1 + self.noisy)

    def steps(self, x: np.ndarray) -> np.ndarray:
        """Steps h that balance the values' error, noise / h, against truncation: h, or h^2 if central."""
        for_rounding = np.sqrt(self.precision * self.scale * np.maximum(np.abs(x), self.scale))
        for_noise = np.cbrt(3 * self.noise) if self.noisy else 2 * np.sqrt(self.noise)
        return np.maximum(for_rounding, min(for_noise, LONGEST_STEP) * self.scale)

    def moved(self, x: np.ndarray, i: int, step: float) -> np.ndarray:
        """x with variable i moved by `step`, or the other way if the bounds leave much more room there."""
        ahead, back = (min(max(x[i] + move, self.lower[i]), self.upper[i]) for move in (step, -step))
        y = x.copy()
        y[i] = ahead if abs(ahead - x[i]) >= 0.5 * abs(back - x[i]) else back
        return y

    def one_sided(self, function: Vector, x: np.ndarray, direction: int = 1) -> np.ndarray:
        """The derivatives of `function`, along a new last axis."""
        steps, base = direction * self.steps(x), function(x)
        columns, undefined = np.zeros((len(x), *base.shape)), ~np.isfinite(base)
        for i in np.flatnonzero(self.lower < self.upper).tolist():
            for step in (steps[i], -steps[i]):  # the second only where the first leaves the domain
                y = self.moved(x, i, step)
                columns[i] = (function(y) - base) / (y[i] - x[i])
                if (np.isfinite(columns[i]) | undefined).all():
                    break
        return np.moveaxis(columns, 0, -1)

    def central(self, function: Vector, x: np.ndarray) -> np.ndarray:
        """The same to second order, away from the bounds, at twice the cost."""
        return 0.5 * (self.one_sided(function, x) + self.one_sided(function, x, direction=-1))

    def jacobian(self, function: Vector, x: np.ndarray) -> np.ndarray:
        """The cheaper of the two that the noise allows."""
        return self.central(function, x) if self.noisy else self.one_sided(function, x)
