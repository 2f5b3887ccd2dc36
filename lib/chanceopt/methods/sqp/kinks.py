"""The kinks of a constraint that is a weighted sum of its highest terms, as a conditional value at risk is.

Its linearisation holds the weights fixed. But a step d reorders the terms near the last one that has a
weight. With z = offsets + gradients @ d for those terms, the model of the constraint rises by

    rise(d) = max {w @ z : 0 <= w <= limits, sum(w) = sum(weights)}  -  weights @ z.

Cuts would need one linearisation for each order of the terms. By duality (Rockafellar and Uryasev, 2000),

    max w @ z = min over t and u of  sum(weights) * t + limits @ u,  subject to  u >= z - t,  u >= 0,

so the quadratic programme has all orders at once, for one more row and variable for each term.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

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


def with_kinks(
    qp: Quadratic, kinks_by_row: Mapping[int, Kinks], row_norms: np.ndarray, radius: float
) -> Quadratic:
    """The programme with rise(d) added to these rows, each of which has been divided by its norm * radius.

    The new rows and variables come last. The variables are the changes of each t, and then of each u, from
    their optimal values at d = 0, which are 0 and max(offsets, 0). Their units give the new rows a norm of
    about one.
    """
    if not kinks_by_row:
        return qp
    rows = np.array(list(kinks_by_row))
    kinks = list(kinks_by_row.values())
    units = np.array([matrices.row_norms(each.gradients).max() for each in kinks])
    bounds = np.array([each.reach for each in kinks]) / units  # no step in the box needs a larger change
    owners = np.repeat(np.arange(len(kinks)), [len(each.offsets) for each in kinks])  # of the terms
    terms = np.arange(len(owners))
    variable_owners = np.append(np.arange(len(kinks)), owners)
    count = len(variable_owners)

    # Each of the rows gains sum(weights) * t + limits @ u. Each term has a new row, z - t - u <= 0.
    factors = np.concatenate([[each.weights.sum() for each in kinks], *(each.limits for each in kinks)])
    entries = np.append(factors * (units / row_norms[rows])[variable_owners], np.full(2 * len(terms), -1.0))
    in_rows = np.append(rows[variable_owners], np.tile(len(qp.b) + terms, 2))
    in_columns = np.concatenate([np.arange(count), owners, len(kinks) + terms])
    gradients = np.concatenate([each.gradients for each in kinks]) / units[owners, None]
    offsets = np.concatenate([each.offsets for each in kinks]) / (radius * units[owners])

    return replace(
        qp,
        c=np.pad(qp.c, (0, count)),
        a=matrices.beside(
            matrices.stacked([qp.a, gradients], len(qp.c)), sparse.coo_array((entries, (in_rows, in_columns)))
        ),
        b=np.append(qp.b, np.clip(-offsets, 0, 2 * bounds[owners])),
        equal=np.pad(qp.equal, (0, len(terms))),
        lower=np.concatenate([qp.lower, -bounds, np.clip(-offsets, -bounds[owners], 0)]),
        upper=np.append(qp.upper, bounds[variable_owners]),
        auxiliary=count,
    )
