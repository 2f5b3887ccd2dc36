"""The kinks of a constraint that is a weighted sum of its highest terms, as a conditional value at risk is.

Its linearisation holds the weights fixed. But a step d reorders the terms near the last one that has a
weight. With z = offsets + gradients @ d for those terms, the model of the constraint rises by

    rise(d) = max {w @ z : 0 <= w <= limits, sum(w) = sum(weights)}  -  weights @ z.

Cuts would need one linearisation for each order of the terms. By duality (Rockafellar and Uryasev, 2000),

    max w @ z = min over t and u of  sum(weights) * t + limits @ u,  subject to  u >= z - t,  u >= 0,

so the quadratic programme has all orders at once, for one more row and variable for each term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chanceopt.evaluation.order_statistics import greedy_weights
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.quadratic import Quadratic


@dataclass(frozen=True, eq=False)
class Kinks:
    """The arrays have an entry for each term, from the highest at d = 0."""

    offsets: np.ndarray  # the terms' values, less that of the last one with a weight
    gradients: np.ndarray  # less their weighted mean, so that weights @ gradients = 0
    weights: np.ndarray  # in the linearisation
    limits: np.ndarray  # the most weight that each can have

    @classmethod
    def of(
        cls, values: np.ndarray, gradients: np.ndarray, weights: np.ndarray, limits: np.ndarray
    ) -> "Kinks":
        total = weights.sum()
        offsets = values - values[weights > 0].min()
        mean_gradient = matrices.times(gradients.T, weights / total)
        return cls(offsets, gradients - mean_gradient, weights, np.minimum(limits, total))

    @cached_property
    def reach(self) -> float:
        """The most that one term gains on another in the box |d| <= 1."""
        return 2 * float(matrices.row_l1_norms(self.gradients).max())

    def rise(self, d: np.ndarray) -> float:
        z = self.offsets + matrices.times(self.gradients, d)
        order = np.argsort(-z)
        reordered = greedy_weights(self.limits[order], self.weights.sum())
        return float(np.einsum("i,i", reordered - self.weights[order], z[order]))

    def smoothing(self) -> np.ndarray:
        """What the gradient gains if the weights fall linearly with the values, and not in one jump.

        BFGS needs that gradient: over a short step, a jump would look like an enormous curvature.
        """
        ramp = self.limits * (self.offsets - self.offsets[-1])
        if not ramp.any():
            ramp = self.limits
        return matrices.times(self.gradients.T, ramp * (self.weights.sum() / ramp.sum()))


def with_kinks(qp: Quadratic, row: int, kinks: Kinks, row_norm: float, radius: float) -> Quadratic:
    """The programme with rise(d) added to a row, which has been divided by row_norm * radius.

    The new rows and variables come last. The variables are the changes of t and u from their optimal values
    at d = 0, which are 0 and max(offsets, 0). Their unit gives the new rows a norm of about one.
    """
    count, n = kinks.gradients.shape
    columns = len(qp.c)
    unit = matrices.row_norms(kinks.gradients).max()
    limit = kinks.reach / unit  # no step in the box needs a larger change
    in_row = np.zeros((len(qp.b), 1 + count))
    in_row[row] = np.append(kinks.weights.sum(), kinks.limits) * unit / row_norm

    # The rows z - t - u <= 0.
    terms = np.zeros((count, columns + 1 + count))
    terms[:, :n] = kinks.gradients / unit
    terms[:, columns] = -1
    terms[:, columns + 1 :] = -np.eye(count)
    offsets = kinks.offsets / (radius * unit)

    return replace(
        qp,
        c=np.pad(qp.c, (0, 1 + count)),
        a=matrices.bordered(qp.a, in_row, terms),
        b=np.append(qp.b, np.clip(-offsets, 0, 2 * limit)),
        equal=np.pad(qp.equal, (0, count)),
        lower=np.concatenate([qp.lower, [-limit], np.clip(-offsets, -limit, 0)]),
        upper=np.append(qp.upper, np.full(1 + count, limit)),
        auxiliary=qp.auxiliary + 1 + count,
    )
