"""Finite differences that stay inside the bounds and follow each variable's scale."""

from collections.abc import Callable

import numpy as np


class Differences:
    def __init__(self, lower: np.ndarray, upper: np.ndarray, scale: np.ndarray) -> None:
        self.lower, self.upper, self.scale = lower, upper, scale

    def moved(self, x: np.ndarray, i: int, step: float) -> np.ndarray:
        """x with variable i moved by `step`, or the other way if the bounds leave more room there."""
        ahead, back = (min(max(x[i] + move, self.lower[i]), self.upper[i]) for move in (step, -step))
        y = x.copy()
        y[i] = ahead if abs(ahead - x[i]) >= 0.5 * abs(back - x[i]) else back
        return y

    def jacobian(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        precision: float,
        direction: int = 1,
    ) -> np.ndarray:
        """The derivatives of `function`, along a new last axis; `precision` is that of its values."""
        # Truncation error, h / scale, balances rounding error, precision * max(|x|, scale) / h.
        steps = direction * np.sqrt(precision * self.scale * np.maximum(np.abs(x), self.scale))
        base = function(x)
        columns, undefined = np.zeros((len(x), *base.shape)), ~np.isfinite(base)
        for i in np.flatnonzero(self.lower < self.upper).tolist():
            for step in (steps[i], -steps[i]):  # the second only where the first leaves the domain
                y = self.moved(x, i, step)
                columns[i] = (function(y) - base) / (y[i] - x[i])
                if (np.isfinite(columns[i]) | undefined).all():
                    break
        return np.moveaxis(columns, 0, -1)

    def central(
        self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, precision: float
    ) -> np.ndarray:
        """The same to second order, away from the bounds, at twice the cost."""
        ahead = self.jacobian(function, x, precision)
        return 0.5 * (ahead + self.jacobian(function, x, precision, direction=-1))
