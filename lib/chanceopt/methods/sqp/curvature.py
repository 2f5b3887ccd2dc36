"""A limited-memory BFGS estimate B of the Lagrangian's Hessian, with Powell's damping.

Nocedal and Wright, Numerical Optimization (2006), sections 7.2 and 18.3.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

MEMORY = 30
BELOW_DIAGONAL = np.tri(MEMORY, k=-1)
SIGNS = np.repeat([1.0, -1.0], MEMORY)
RECENT = 3  # pairs whose curvature sets sigma
DAMPING = 0.2  # Powell's: along a step, B falls to no less than this share of what it was
LINEAR = 1e-3  # a first change of the gradient below this share of B's prediction shows a linear problem
ORTHOGONAL = 1e-8  # the cosine between s and y below which a pair would make B singular
HEAVIER = 1e-9  # on the diagonal, relative: it keeps B positive definite in the face of rounding
AS_KNOWN = 0.1  # the relative error of the known part, beyond which it is given up
LEAST, MOST = 1e-150, 1e150  # beyond these curvatures, products leave the range of floats


class Hessian(NamedTuple):
    """diag(diagonal) + V' diag(signs) V"""

    diagonal: np.ndarray | float
    vectors: np.ndarray
    signs: np.ndarray

    def times(self, d: np.ndarray) -> np.ndarray:
        """Not by BLAS, whose rounding depends on its threads."""
        if not len(self.signs):
            return self.diagonal * d
        return self.diagonal * d + np.einsum(
            "i,ij", self.signs * np.einsum("ij,j", self.vectors, d), self.vectors
        )

    def plus(self, other: "Hessian") -> "Hessian":
        vectors = np.concatenate([self.vectors, other.vectors.reshape(-1, self.vectors.shape[1])])
        return Hessian(self.diagonal + other.diagonal, vectors, np.concatenate([self.signs, other.signs]))


@dataclass(frozen=True, eq=False)
class Curvature:
    """From sigma I, by the steps s and the changes y of the gradient along them.

    If the objective's own Hessian is `known`, only the constraints' part is estimated.
    """

    sigma: float
    pairs: np.ndarray | None = None  # (2, count, n): the steps, then the changes
    guessed: bool = False  # whether no step has borne on it yet
    known: Hessian | None = None

    def flattened(self) -> "Curvature":
        """As for a linear problem."""
        return Curvature(max(LINEAR * self.sigma, LEAST), known=self.known)

    @cached_property
    def size(self) -> float:
        """About the mean of the diagonal."""
        if self.known is None:
            return self.sigma
        return self.sigma + float(np.mean(self.known.diagonal + (self.known.vectors**2).sum(axis=0)))

    @cached_property
    def hessian(self) -> Hessian:
        return self.estimated if self.known is None else self.known.plus(self.estimated)

    @cached_property
    def estimated(self) -> Hessian:
        """In the compact form of Byrd, Nocedal and Schnabel (1994).

        It is first asked for within a step, where BLAS has one thread.
        """
        if self.pairs is None:
            return Hessian(self.sigma, np.empty(0), np.empty(0))
        (s, y), count = self.pairs, self.pairs.shape[1]
        products, bs = s @ y.T, self.sigma * s
        roots = np.sqrt(products.diagonal())
        lower, y = products * BELOW_DIAGONAL[:count, :count] / roots, y / roots[:, None]
        middle = bs @ s.T + lower @ lower.T
        middle.flat[:: count + 1] *= 1 + HEAVIER
        taken = dtrtrs(dpotrf(middle, lower=True)[0], bs + lower @ y, lower=True)[0]
        return Hessian(self.sigma, np.concatenate([y, taken]), SIGNS[MEMORY - count : MEMORY + count])

    def updated(self, s: np.ndarray, bent: np.ndarray, turned: np.ndarray) -> "Curvature":
        """Over the step s, the objective's gradient has `bent`, and that of the constraints has `turned`."""
        if self.known is None:
            return self.with_pair(s, bent + turned)
        foreseen = self.known.times(s)
        if norm(bent - foreseen) <= AS_KNOWN * (norm(foreseen) + self.sigma * norm(s)):
            return self.with_pair(s, turned)
        return Curvature(self.sigma).with_pair(s, bent + turned)  # it was quadratic only in part

    def with_pair(self, s: np.ndarray, y: np.ndarray) -> "Curvature":
        s, y = s / (length := norm(s)), y / length
        bs, first, size = self.estimated.times(s), self.pairs is None, norm(y)
        predicted, seen = float(s @ bs), float(s @ y)
        if not (0 < predicted < np.inf and size < np.inf):
            return self
        if first and size < LINEAR * predicted:
            return self.flattened()
        # The first B is only a guess, which any clear curvature replaces.
        if seen < (LINEAR if first else DAMPING) * predicted:
            theta = (1 - DAMPING) * predicted / (predicted - seen)  # makes s'y = DAMPING * s'Bs
            y = theta * y + (1 - theta) * bs
            seen, size = float(s @ y), norm(y)
        if not max(LEAST, ORTHOGONAL * size) < seen < MOST:
            return self
        pair = np.array([[s], [y]])
        pairs = pair if self.pairs is None else np.concatenate([self.pairs[:, 1 - MEMORY :], pair], axis=1)
        # s'y / s's, unlike the usual y'y / s'y, is not inflated by noise in the gradients.
        recent = np.einsum("ij,ij->i", pairs[0, -RECENT:], pairs[1, -RECENT:]).tolist()
        return Curvature(math.exp(sum(map(math.log, recent)) / len(recent)), pairs, known=self.known)


def norm(vector: np.ndarray) -> np.floating:
    return np.sqrt(vector @ vector)
