"""A limited-memory BFGS estimate B of the Lagrangian's Hessian, with Powell's damping.

B is what BFGS updates make of sigma * I, given pairs of a step s and the change y of the gradient over it.
Nocedal and Wright (2006), sections 7.2 (limited memory) and 18.3 (damping).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from chanceopt.methods.sqp.matrices import MAX_DENSE_VARIABLES

# With n variables, clip(MEMORY_ENTRIES // n, LEAST_MEMORY, MEMORY) pairs (s, y) are stored. A step costs
# n * pairs**2, which with tens of thousands of variables would rival the evaluations.
MEMORY = 30
LEAST_MEMORY = 10
MEMORY_ENTRIES = 150_000
# With up to MAX_DENSE_VARIABLES, clip(PAIRS_PER_VARIABLE * n, MEMORY, MOST_MEMORY) are. To follow a narrow
# valley, BFGS needs a few pairs for each direction, and must not forget them.
PAIRS_PER_VARIABLE = 6
MOST_MEMORY = 200
# sigma is the geometric mean of s'y / s's over the last SIGMA_PAIRS pairs. Unlike the usual y'y / s'y, that
# is not inflated by noise in the gradients.
SIGMA_PAIRS = 3
# Powell's damping: where s'y < DAMPING * s'Bs, y is moved towards Bs until the two sides are equal.
DAMPING = 0.2
# The first B is only a guess. With |s| = 1, a first pair with |y| < NEGLIGIBLE_CURVATURE * s'Bs shows a
# linear problem, and one with s'y >= NEGLIGIBLE_CURVATURE * s'Bs replaces the guess without damping.
NEGLIGIBLE_CURVATURE = 1e-3
# A pair with s'y <= MIN_COSINE * |s| |y| is skipped, as it would make B singular.
MIN_COSINE = 1e-8
# A pair is also skipped unless MIN_CURVATURE < s'y / s's < MAX_CURVATURE. Beyond these, products of
# curvatures leave the range of floats.
MIN_CURVATURE = 1e-150
MAX_CURVATURE = 1e150
# The diagonal of M in the compact form is multiplied by 1 + DIAGONAL_INFLATION, which keeps B positive
# definite despite rounding.
DIAGONAL_INFLATION = 1e-9
# The objective's known Hessian H is dropped once the change y_f of the objective's gradient has
# |y_f - Hs| > KNOWN_HESSIAN_TOLERANCE * (|Hs| + sigma * |s|).
KNOWN_HESSIAN_TOLERANCE = 0.1

# The compact form takes slices of these two.
BELOW_DIAGONAL = np.tri(MOST_MEMORY, k=-1)
SIGNS = np.repeat([1.0, -1.0], MOST_MEMORY)


class Hessian(NamedTuple):
    """A diagonal plus a matrix of low rank: diag(diagonal) + vectors' diag(signs) vectors."""

    diagonal: np.ndarray | float
    vectors: np.ndarray
    signs: np.ndarray

    def times(self, d: np.ndarray) -> np.ndarray:
        """The product with d, but not by BLAS, whose rounding depends on its number of threads."""
        if not len(self.signs):
            return self.diagonal * d
        coefficients = self.signs * np.einsum("ij,j", self.vectors, d)
        return self.diagonal * d + np.einsum("i,ij", coefficients, self.vectors)

    def plus(self, other: "Hessian") -> "Hessian":
        n = self.vectors.shape[1]
        vectors = np.concatenate([self.vectors, other.vectors.reshape(-1, n)])
        signs = np.concatenate([self.signs, other.signs])
        return Hessian(self.diagonal + other.diagonal, vectors, signs)


@dataclass(frozen=True, eq=False)
class Curvature:
    """The model of the Lagrangian's Hessian: B, or `known` + B."""

    sigma: float
    pairs: np.ndarray | None = None  # of shape (2, count, n): the steps s, with |s| = 1, and then their y
    guessed: bool = False  # whether sigma is the initial guess, which no step has tested yet
    known: Hessian | None = None  # the objective's own Hessian; with it, B estimates the constraints' part

    def flattened(self) -> "Curvature":
        """With a B that is nearly zero, as suits a linear problem."""
        return Curvature(max(NEGLIGIBLE_CURVATURE * self.sigma, MIN_CURVATURE), known=self.known)

    @cached_property
    def typical(self) -> float:
        """About the mean of the diagonal of `hessian`."""
        if self.known is None:
            return self.sigma
        known_diagonal = self.known.diagonal + (self.known.vectors**2).sum(axis=0)
        return self.sigma + float(np.mean(known_diagonal))

    @cached_property
    def hessian(self) -> Hessian:
        return self.bfgs if self.known is None else self.known.plus(self.bfgs)

    @cached_property
    def bfgs(self) -> Hessian:
        """B. This uses BLAS, but it is first asked for within a step, where BLAS has one thread."""
        if self.pairs is None:
            return Hessian(self.sigma, np.empty(0), np.empty(0))
        s, y = self.pairs
        return compact_form(self.sigma, s, y)

    def updated(self, s: np.ndarray, y_objective: np.ndarray, y_constraints: np.ndarray) -> "Curvature":
        """After the step s, over which the Lagrangian's gradient changed by y_objective + y_constraints."""
        if self.known is None:
            return self.with_pair(s, y_objective + y_constraints)
        expected = self.known.times(s)
        tolerance = KNOWN_HESSIAN_TOLERANCE * (norm(expected) + self.sigma * norm(s))
        if norm(y_objective - expected) <= tolerance:
            return self.with_pair(s, y_constraints)
        # The objective is quadratic only piecewise, so BFGS starts again on the whole Lagrangian.
        return Curvature(self.sigma).with_pair(s, y_objective + y_constraints)

    def with_pair(self, s: np.ndarray, y: np.ndarray) -> "Curvature":
        """The damped BFGS update: Nocedal and Wright, Procedure 18.2. An unusable pair is skipped."""
        length = norm(s)
        s = s / length
        y = y / length
        bs = self.bfgs.times(s)
        sbs = float(s @ bs)
        sy = float(s @ y)
        y_norm = norm(y)
        if not (0 < sbs < np.inf and y_norm < np.inf):
            return self

        is_first = self.pairs is None
        if is_first and y_norm < NEGLIGIBLE_CURVATURE * sbs:
            return self.flattened()
        damping_threshold = NEGLIGIBLE_CURVATURE if is_first else DAMPING
        if sy < damping_threshold * sbs:
            theta = (1 - DAMPING) * sbs / (sbs - sy)
            y = theta * y + (1 - theta) * bs
            sy = float(s @ y)
            y_norm = norm(y)
        if not max(MIN_CURVATURE, MIN_COSINE * y_norm) < sy < MAX_CURVATURE:
            return self

        pairs = np.array([[s], [y]])
        if self.pairs is not None:
            pairs = np.concatenate([self.pairs[:, -(memory_for(len(s)) - 1) :], pairs], axis=1)
        return Curvature(sigma_from(pairs), pairs, known=self.known)


def memory_for(variables: int) -> int:
    if variables <= MAX_DENSE_VARIABLES:
        return min(max(PAIRS_PER_VARIABLE * variables, MEMORY), MOST_MEMORY)
    return min(max(MEMORY_ENTRIES // variables, LEAST_MEMORY), MEMORY)


def sigma_from(pairs: np.ndarray) -> float:
    s, y = pairs[:, -SIGMA_PAIRS:]
    curvatures = np.einsum("ij,ij->i", s, y).tolist()
    mean_logarithm = sum(map(math.log, curvatures)) / len(curvatures)
    return math.exp(mean_logarithm)


def compact_form(sigma: float, s: np.ndarray, y: np.ndarray) -> Hessian:
    """B in the compact form of Byrd, Nocedal and Schnabel (1994), from pairs in the rows of S and Y.

    With D the diagonal of S Y' and L the part below it,

        B = sigma I + Y' D^-1 Y - W' M^-1 W,    W = sigma S + L D^-1 Y,    M = sigma S S' + L D^-1 L'.
    """
    count = len(s)
    products = s @ y.T
    root_d = np.sqrt(products.diagonal())
    scaled_l = products * BELOW_DIAGONAL[:count, :count] / root_d
    scaled_y = y / root_d[:, None]
    sigma_s = sigma * s
    w = sigma_s + scaled_l @ scaled_y
    m = sigma_s @ s.T + scaled_l @ scaled_l.T
    m.flat[:: count + 1] *= 1 + DIAGONAL_INFLATION
    cholesky = dpotrf(m, lower=True)[0]
    scaled_w = dtrtrs(cholesky, w, lower=True)[0]
    signs = SIGNS[MOST_MEMORY - count : MOST_MEMORY + count]
    return Hessian(sigma, np.concatenate([scaled_y, scaled_w]), signs)


def norm(vector: np.ndarray) -> np.floating:
    return np.sqrt(vector @ vector)
