"""The gradients at a design. Each row of the model has several, whose spread shows their error.

They come from both sides of x, and from different scenarios.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# The least number of gradients of a random function: enough to show their spread.
MIN_GRADIENTS = 8
# The most numbers in one array, which take 128 MB.
MAX_ENTRIES = 2**24

# A value for each scenario of the series, as a sum of parts: some positions, and what each of them adds.
Summands = Sequence[tuple[np.ndarray | slice, np.ndarray | float]]


class Unexplained(Exception):
    """The conditions for an optimum cannot be set up at this design, or do not hold."""


class Gradients(NamedTuple):
    """Those of one term of the Lagrangian, which gives each a weight. Every array has an entry for each."""

    matrix: sparse.csr_array
    rows: np.ndarray  # the row of the model that each belongs to
    estimands: np.ndarray  # the same label for those that estimate the same vector
    groups: np.ndarray  # the same label for those that share one multiplier,
    priors: np.ndarray  # in about these proportions
    # The term is nu times the mean of its summands over the scenarios, where nu = to_nu @ weights.
    to_nu: np.ndarray  # NaN if it has no density
    summands: Summands  # empty if it is deterministic

    def where(self, kept: np.ndarray) -> "Gradients":
        matrix, rows, estimands, groups, priors, to_nu, summands = self
        return Gradients(
            matrix[kept], rows[kept], estimands[kept], groups[kept], priors[kept], to_nu[kept], summands
        )


def estimates(jacobians: Sequence[Any], summands: Summands = ()) -> Gradients:
    """From several estimates of one Jacobian."""
    matrix = sparse.vstack([sparse.csr_array(each) for each in jacobians], format="csr")
    rows = np.tile(np.arange(jacobians[0].shape[0]), len(jacobians))
    ones = np.ones(len(rows))
    return Gradients(matrix, rows, rows, rows, ones, ones * bool(summands), summands)


def stacked(terms: Sequence[Gradients]) -> Gradients:
    """Without the summands. No two terms share an estimand or a group."""

    def apart(labels: Sequence[np.ndarray]) -> np.ndarray:
        distinct = [own * len(labels) + term for term, own in enumerate(labels)]
        return np.unique(np.concatenate(distinct), return_inverse=True)[1]

    matrices, rows, estimands, groups, priors, to_nu, _ = zip(*terms, strict=True)
    return Gradients(
        matrix=sparse.vstack(matrices, format="csr"),
        rows=np.concatenate(rows),
        estimands=apart(estimands),
        groups=apart(groups),
        priors=np.concatenate(priors),
        to_nu=np.concatenate(to_nu),
        summands=(),
    )


def averaging(labels: np.ndarray, weights: np.ndarray, count: int | None = None) -> sparse.csr_array:
    """The matrix that takes the weighted mean for each of `count` labels. One that is absent gets zero."""
    shares = weights / np.bincount(labels, weights)[labels]
    shape = (count or labels.max() + 1, len(labels))
    return sparse.csr_array((shares, (labels, np.arange(len(labels)))), shape=shape)


def zero_if_not_finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
