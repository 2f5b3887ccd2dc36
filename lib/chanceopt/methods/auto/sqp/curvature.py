"""A limited-memory BFGS estimate B of the Lagrangian's Hessian, with Powell's damping.

Nocedal and Wright, Numerical Optimization (2006), sections 7.2 and 18.3.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtrs

from chanceopt.methods.auto.sqp.blas import one_thread

MEMORY = 30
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
    pairs: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    guessed: bool = False  # whether no step has borne on it yet

    def flattened(self) -> "Curvature":
        """As for a linear problem."""
        return Curvature(max(LINEAR * self.sigma, LEAST))

    @cached_property
    def low_rank(self) -> tuple[np.ndarray, np.ndarray]:
        """V and the signs, from the compact form of Byrd, Nocedal and Schnabel (1994)."""
        if not self.pairs:
            return np.empty((0, 0)), np.empty(0)
        s, y = np.transpose(self.pairs, (1, 0, 2))
        with one_thread():
            products = s @ y.T
            roots = np.sqrt(products.diagonal())
            lower, y = np.tril(products, -1) / roots, y / roots[:, None]
            middle = self.sigma * s @ s.T + lower @ lower.T
            factor = np.linalg.cholesky(middle + np.diag(HEAVIER * middle.diagonal()))
            taken = dtrtrs(factor, self.sigma * s + lower @ y, lower=True)[0]
        return np.concatenate([y, taken]), np.repeat([1.0, -1.0], len(y))

    def times(self, d: np.ndarray) -> np.ndarray:
        if not self.pairs:
            return self.sigma * d
        vectors, signs = self.low_rank
        return self.sigma * d + np.einsum("i,ij", signs * np.einsum("ij,j", vectors, d), vectors)

    def updated(self, s: np.ndarray, y: np.ndarray) -> "Curvature":
        s, y = s / np.linalg.norm(s), y / np.linalg.norm(s)
        bs = self.times(s)
        predicted, seen = s @ bs, s @ y
        if not (0 < predicted < np.inf and np.isfinite(y).all()):
            return self
        if not self.pairs and np.linalg.norm(y) < LINEAR * predicted:
            return self.flattened()
        # The first B is only a guess, which any clear curvature replaces.
        if seen < (DAMPING if self.pairs else LINEAR) * predicted:
            theta = (1 - DAMPING) * predicted / (predicted - seen)  # makes s'y = DAMPING * s'Bs
            y = theta * y + (1 - theta) * bs
        if not max(LEAST, ORTHOGONAL * np.linalg.norm(y)) < s @ y < MOST:
            return self
        pairs = (*self.pairs, (s, y))[-MEMORY:]
        # s'y / s's, unlike the usual y'y / s'y, is not inflated by noise in the gradients.
        sigma = np.exp(np.mean([np.log(s @ y) for s, y in pairs[-RECENT:]]))
        return Curvature(float(sigma), pairs)
