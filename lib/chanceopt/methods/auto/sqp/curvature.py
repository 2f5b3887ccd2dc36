"""A limited-memory BFGS estimate B of the Lagrangian's Hessian, with Powell's damping.

Nocedal and Wright, Numerical Optimization (2006), sections 7.2 and 18.3.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

MEMORY = 30
BELOW_DIAGONAL = np.tri(MEMORY, k=-1)
RECENT = 3  # pairs whose curvature sets sigma
DAMPING = 0.2  # Powell's: along a step, B falls to no less than this share of what it was
LINEAR = 1e-3  # a first change of the gradient below this share of B's prediction shows a linear problem
ORTHOGONAL = 1e-8  # the cosine between s and y below which a pair would make B singular
HEAVIER = 1e-9  # on the diagonal, relative: it keeps B positive definite in the face of rounding
LEAST, MOST = 1e-150, 1e150  # beyond these curvatures, products leave the range of floats


@dataclass(frozen=True, eq=False)
class Curvature:
    """B = sigma I + V' diag(signs) V, from the steps s and the changes y of the gradient along them."""

    sigma: float
    pairs: np.ndarray | None = None  # (2, count, n): the steps, then the changes
    guessed: bool = False  # whether no step has borne on it yet

    def flattened(self) -> "Curvature":
        """As for a linear problem."""
        return Curvature(max(LINEAR * self.sigma, LEAST))

    @cached_property
    def low_rank(self) -> tuple[np.ndarray, np.ndarray]:
        """V and the signs, from the compact form of Byrd, Nocedal and Schnabel (1994).

        It is first asked for within a step, where BLAS has one thread.
        """
        if self.pairs is None:
            return np.empty((0, 0)), np.empty(0)
        (s, y), count = self.pairs, self.pairs.shape[1]
        products = s @ y.T
        roots = np.sqrt(products.diagonal())
        lower, y = products * BELOW_DIAGONAL[:count, :count] / roots, y / roots[:, None]
        middle = self.sigma * s @ s.T + lower @ lower.T
        middle.flat[:: count + 1] *= 1 + HEAVIER
        taken = dtrtrs(dpotrf(middle, lower=True)[0], self.sigma * s + lower @ y, lower=True)[0]
        return np.concatenate([y, taken]), np.repeat([1.0, -1.0], count)

    def times(self, d: np.ndarray) -> np.ndarray:
        if self.pairs is None:
            return self.sigma * d
        vectors, signs = self.low_rank
        return self.sigma * d + np.einsum("i,ij", signs * np.einsum("ij,j", vectors, d), vectors)

    def updated(self, s: np.ndarray, y: np.ndarray) -> "Curvature":
        s, y = s / (length := norm(s)), y / length
        bs, first = self.times(s), self.pairs is None
        predicted, seen = float(s @ bs), float(s @ y)
        if not (0 < predicted < np.inf and norm(y) < np.inf):
            return self
        if first and norm(y) < LINEAR * predicted:
            return self.flattened()
        # The first B is only a guess, which any clear curvature replaces.
        if seen < (LINEAR if first else DAMPING) * predicted:
            theta = (1 - DAMPING) * predicted / (predicted - seen)  # makes s'y = DAMPING * s'Bs
            y = theta * y + (1 - theta) * bs
        if not max(LEAST, ORTHOGONAL * norm(y)) < s @ y < MOST:
            return self
        pair = np.array([[s], [y]])
        pairs = pair if self.pairs is None else np.concatenate([self.pairs[:, 1 - MEMORY :], pair], axis=1)
        # s'y / s's, unlike the usual y'y / s'y, is not inflated by noise in the gradients.
        recent = np.einsum("ij,ij->i", *pairs[:, -RECENT:])
        return Curvature(math.exp(np.log(recent).sum() / len(recent)), pairs)


def norm(vector: np.ndarray) -> np.floating:
    return np.sqrt(vector @ vector)
