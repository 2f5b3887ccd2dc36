"""Finite differences that stay inside the bounds, with steps that suit each variable's scale and the noise.

With a step h, in units of the variable's scale, the error of a difference quotient is about noise / h from
the values, plus a truncation error of order h (forward) or h^2 (central). The sum is least for a step of
order noise^(1/2) or noise^(1/3).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The relative rounding error that is assumed in a function's values, by their type.
FLOAT64_PRECISION = 1e-14
FLOAT32_PRECISION = 1e-7
# A forward difference has an error of about sqrt(noise). Above this noise it keeps fewer than three digits,
# and central differences are used.
MAX_FORWARD_NOISE = 1e-6
# Noise lengthens a step to at most MAX_STEP * scale: a longer one no longer measures the derivative at x.
MAX_STEP = 0.3
# A step that a bound cuts short is reversed if its length < MIN_ROOM_AHEAD * the length of the reverse step.
MIN_ROOM_AHEAD = 0.5

VectorFunction = Callable[[np.ndarray], np.ndarray]  # a function of x alone that returns an array


@dataclass(frozen=True, eq=False)
class Differences:
    """The finite-difference scheme for one function."""

    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray  # the typical size of a change in each variable
    precision: float = FLOAT64_PRECISION
    noise: float = 0.0  # relative to the function's change when x moves by one `scale`

    @property
    def noisy(self) -> bool:
        return self.noise > MAX_FORWARD_NOISE

    @property
    def calls(self) -> int:
        """The number of function evaluations in one `jacobian`."""
        one_sided_calls = len(self.scale) + 1
        return 2 * one_sided_calls if self.noisy else one_sided_calls

    def steps(self, x: np.ndarray) -> np.ndarray:
        """The step in each variable: the longer of those that rounding and noise call for."""
        for_rounding = np.sqrt(self.precision * self.scale * np.maximum(np.abs(x), self.scale))
        for_noise = np.cbrt(3 * self.noise) if self.noisy else 2 * np.sqrt(self.noise)
        return np.maximum(for_rounding, min(for_noise, MAX_STEP) * self.scale)

    def moved(self, x: np.ndarray, i: int, step: float) -> np.ndarray:
        """x with variable i moved by `step`, or the other way if the bounds leave much more room there."""
        ahead = min(max(x[i] + step, self.lower[i]), self.upper[i])
        back = min(max(x[i] - step, self.lower[i]), self.upper[i])
        y = x.copy()
        y[i] = ahead if abs(ahead - x[i]) >= MIN_ROOM_AHEAD * abs(back - x[i]) else back
        return y

    def one_sided(self, function: VectorFunction, x: np.ndarray, direction: int = 1) -> np.ndarray:
        """Forward differences of `function`, or backward ones for `direction` -1, along a new last axis."""
        steps = direction * self.steps(x)
        values_at_x = function(x)
        undefined_at_x = ~np.isfinite(values_at_x)
        columns = np.zeros((len(x), *values_at_x.shape))
        for i in np.flatnonzero(self.lower < self.upper).tolist():
            for step in (steps[i], -steps[i]):  # the second only if the first leaves the function's domain
                y = self.moved(x, i, step)
                columns[i] = (function(y) - values_at_x) / (y[i] - x[i])
                if (np.isfinite(columns[i]) | undefined_at_x).all():
                    break
        return np.moveaxis(columns, 0, -1)

    def central(self, function: VectorFunction, x: np.ndarray) -> np.ndarray:
        """Central differences: of second order away from the bounds, at twice the cost."""
        forward = self.one_sided(function, x)
        backward = self.one_sided(function, x, direction=-1)
        return 0.5 * (forward + backward)

    def jacobian(self, function: VectorFunction, x: np.ndarray) -> np.ndarray:
        """Forward differences if the noise allows them, and otherwise central ones."""
        return self.central(function, x) if self.noisy else self.one_sided(function, x)
