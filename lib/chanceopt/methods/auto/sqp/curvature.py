"""A limited-memory BFGS estimate B of the Lagrangian's Hessian, with Powell's damping.

Nocedal and Wright, Numerical Optimization (2006), sections 7.2 and 18.3.
"""

import math
from dataclasses import dataclass, replace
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
AS_KNOWN = 0.1  # the relative error of the known part, beyond which it is given up
LEAST, MOST = 1e-150, 1e150  # beyond these curvatures, products leave the range of floats


@dataclass(frozen=True, eq=False)
class Curvature:
    """B = sigma I + V' diag(signs) V, from the steps s and the changes y of the gradient along them.

    If the objective's own part is `known`, as R'R, only the constraints' part is estimated.
    """

    sigma: float
    pairs: np.ndarray | None = None  # (2, count, n): the steps, then the changes
    guessed: bool = False  # whether no step has borne on it yet
    known: np.ndarray | None = None  # R

    def flattened(self) -> "Curvature":
        """As for a linear problem."""
        return Curvature(max(LINEAR * self.sigma, LEAST), known=self.known)

    @cached_property
    def low_rank(self) -> tuple[np.ndarray, np.ndarray]:
        """V and the signs."""
        vectors, signs = self.estimated
        if self.known is None:
            return vectors, signs
        vectors = np.concatenate([self.known, vectors.reshape(len(signs), self.known.shape[1])])
        return vectors, np.concatenate([np.ones(len(self.known)), signs])

    @cached_property
    def estimated(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of V that the pairs give, and their signs, from the compact form of Byrd, Nocedal and Schnabel (1994).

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
        return self.sigma * d + product(*self.low_rank, d)

    def updated(self, s: np.ndarray, bent: np.ndarray, turned: np.ndarray) -> "Curvature":
        """Over the step s, the objective's gradient has `bent`, and that of the constraints has `turned`."""
        if self.known is None:
            return self.with_pair(s, bent + turned)
        foreseen = product(self.known, np.ones(len(self.known)), s)
        if norm(bent - foreseen) <= AS_KNOWN * (norm(foreseen) + self.sigma * norm(s)):
            return self.with_pair(s, turned)
        return Curvature(self.sigma).with_pair(s, bent + turned)  # it was quadratic only in part

    def with_pair(self, s: np.ndarray, y: np.ndarray) -> "Curvature":
        s, y = s / (length := norm(s)), y / length
        bs, first = self.sigma * s + product(*self.estimated, s), self.pairs is None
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
        return Curvature(math.exp(np.log(recent).sum() / len(recent)), pairs, known=self.known)


def product(vectors: np.ndarray, signs: np.ndarray, d: np.ndarray) -> np.ndarray:
    """V' diag(signs) V d, but not by BLAS, whose rounding depends on its threads."""
    return np.einsum("i,ij", signs * np.einsum("ij,j", vectors, d), vectors) if len(signs) else 0 * d


def norm(vector: np.ndarray) -> np.floating:
    return np.sqrt(vector @ vector)
