"""The gradient of a cost. Where that is linear, finite differences are taken once and not at every step.

They take 2 n calls. Three show whether the last gradient still predicts the cost around the new design.
"""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, PlainFunction
from chanceopt.evaluation.noise import inward_direction

# With fewer variables, there is too little to save.
LEAST_VARIABLES = 30
# A predicted change may be off by this share of the sum of the sizes of its terms, as differences are.
TOLERANCE = 1e-7


class CostGradient:
    def __init__(self, f: PlainFunction, check: Check) -> None:
        self.f = f
        self.check = check
        self.last: np.ndarray | None = None

    def at(self, x: np.ndarray, differences: Differences) -> np.ndarray:
        if self.f.differentiable or len(x) < LEAST_VARIABLES:
            return self.f.jacobian(x, differences, self.check)[0]
        if self.last is None or not self.predicts(self.last, x, differences):
            self.last = self.f.jacobian(x, differences, self.check)[0]
        return self.last.copy()

    def predicts(self, gradient: np.ndarray, x: np.ndarray, moves: Differences) -> bool:
        """Over a random move of a scale in every variable, and its reverse, so that a kink nearby shows."""
        at_x = self.f.values(x)[0]
        move = inward_direction(moves, x)
        for end in (x + move, x - move):
            self.check()
            y = np.clip(end, moves.lower, moves.upper)
            terms = gradient * (y - x)
            error = abs(self.f.values(y)[0] - at_x - terms.sum())
            if not error <= TOLERANCE * np.abs(terms).sum() + moves.precision * abs(at_x):
                return False
        return True
