"""The quadratic programme over a set known only by its projection, by accelerated ADMM.

The constraints are split off as z = C d = (metric * d, d, A d), whose three parts must lie in the set, lie in
the box, and satisfy the rows. With y the multipliers of z = C d, ADMM is a fixed-point iteration in
w = z + y / penalty:

    z = the projection of w onto the three constraints
    d = argmin  c'd + d'Bd / 2 + sum(penalty * (C d - (2 z - w))**2) / 2
    w = w + C d - z

The splitting and the rule for rho are those of OSQP (Stellato and others, 2020). Anderson's acceleration
makes up for ADMM's slow last digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.kkt import Kkt
from chanceopt.methods.sqp.quadratic import Quadratic, Solution

# Each round has one value of rho, and so one factorisation.
MAX_ROUNDS = 20
ITERATIONS_PER_ROUND = 40
# penalty = rho * (1, BOX_WEIGHT, ROW_WEIGHT), part by part: the box seldom binds, and the rows mostly do.
BOX_WEIGHT = 0.1
ROW_WEIGHT = 3.0
# The first rho is max(MIN_FIRST_RHO, the mean of B's diagonal part).
MIN_FIRST_RHO = 0.1
# After a round, rho is multiplied by sqrt(primal residual / dual residual), within this factor either way.
MAX_RHO_FACTOR = 10
# The relative residual that ADMM can be expected to reach. A finer accuracy is not asked for.
MIN_RESIDUAL = 1e-8
# A residual is relative to the size of its terms, or to MIN_RESIDUAL_SCALE if that is more.
MIN_RESIDUAL_SCALE = 100 * MIN_RESIDUAL
# A residual or a multiplier of this size is only rounding.
ROUNDING = 1e-13
# The programme is infeasible if the rows' violation > INFEASIBLE_SHARE * max(that at d = 0, max |d|).
INFEASIBLE_SHARE = 1e-3
# The most iterates that Anderson's extrapolation combines.
ANDERSON_MEMORY = 10
# ANDERSON_RIDGE * (trace + |residual|^2) is added to the diagonal of its normal equations, to keep them
# regular.
ANDERSON_RIDGE = 1e-9


class Iteration(NamedTuple):
    z: np.ndarray
    d: np.ndarray
    change: np.ndarray  # of w, which is C d - z, and zero at the solution


class Round:
    """ADMM's iteration for one value of rho."""

    def __init__(
        self,
        qp: Quadratic,
        kkt: Kkt,
        metric: np.ndarray,
        project: Callable[[np.ndarray], np.ndarray],
        rho: float,
    ) -> None:
        self.qp = qp
        self.kkt = kkt
        self.metric = metric
        self.project = project
        self.rho = rho
        n = len(qp.c)
        self.set_part = slice(n)
        self.box_part = slice(n, 2 * n)
        self.row_part = slice(2 * n, None)
        self.weights = np.repeat([1.0, BOX_WEIGHT, ROW_WEIGHT], [n, n, len(qp.b)])
        self.penalty = rho * self.weights
        self.row_penalty = self.penalty[self.row_part]
        d_diagonal = self.penalty[self.set_part] * metric**2 + self.penalty[self.box_part]
        self.solve = kkt.factorised(np.append(d_diagonal, 1 / self.row_penalty))

    def iterate(self, w: np.ndarray) -> Iteration:
        z = self.projected(w)
        reflected = 2 * z - w
        weighted = self.metric * reflected[self.set_part] + BOX_WEIGHT * reflected[self.box_part]
        rhs = np.concatenate([self.rho * weighted - self.qp.c, -reflected[self.row_part]])
        d = self.solve(rhs)[: self.kkt.n]
        change = np.concatenate([self.metric * d, d, self.kkt.a @ d]) - z
        return Iteration(z, d, change)

    def change(self, w: np.ndarray) -> np.ndarray:
        return self.iterate(w).change

    def projected(self, w: np.ndarray) -> np.ndarray:
        """The rows are elastic: one whose multiplier would pass its bound is projected only part way."""
        qp = self.qp
        in_set = self.project(w[self.set_part])
        in_box = np.minimum(np.maximum(w[self.box_part], qp.lower), qp.upper)
        multipliers = self.row_penalty * (w[self.row_part] - qp.b)
        multipliers = np.minimum(np.maximum(multipliers, self.kkt.y_lower), self.kkt.y_upper)
        in_rows = w[self.row_part] - multipliers / self.row_penalty
        return np.concatenate([in_set, in_box, in_rows])


def admm(
    qp: Quadratic, metric: np.ndarray, project: Callable[[np.ndarray], np.ndarray], accuracy: float
) -> Solution:
    """To relative residuals of `accuracy`. `project` maps onto the set in which metric * d must lie."""
    kkt = Kkt(qp)
    rho = max(MIN_FIRST_RHO, float(np.mean(kkt.diagonal)))
    z = np.zeros(2 * len(qp.c) + len(qp.b))
    y = np.zeros_like(z)
    for _ in range(MAX_ROUNDS):
        this_round = Round(qp, kkt, metric, project, rho)
        penalty = this_round.penalty
        w = anderson(this_round.change, z + y / penalty, np.sqrt(this_round.weights))
        z, d, change = this_round.iterate(w)
        y = penalty * (w - z)
        next_z = this_round.iterate(w + change).z
        primal = relative_size(change + z - next_z, z)
        dual = relative_size(penalty * (next_z - z), y, qp.c)
        if not max(primal, dual) > max(accuracy, MIN_RESIDUAL):
            break
        factor = np.sqrt((primal + ROUNDING) / (dual + ROUNDING))
        rho *= float(np.clip(factor, 1 / MAX_RHO_FACTOR, MAX_RHO_FACTOR))

    row_y = y[this_round.row_part]
    multipliers = np.where(np.abs(row_y) > ROUNDING, row_y, 0.0)
    tolerated_violation = INFEASIBLE_SHARE * max(qp.max_violation(np.zeros_like(qp.c)), np.abs(d).max())
    feasible = bool(qp.max_violation(d) <= tolerated_violation)
    return Solution(d, multipliers, feasible)


def relative_size(residual: np.ndarray, *terms: np.ndarray) -> float:
    scale = max(np.abs(np.concatenate(terms)).max(), MIN_RESIDUAL_SCALE)
    return float(np.abs(residual).max() / scale)


def anderson(change_at: Callable[[np.ndarray], np.ndarray], w: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Iterate w += change_at(w) with Anderson's acceleration, which minimises |weights * change|.

    An extrapolation that increases that norm is replaced by the plain iteration, and clears the memory.
    """
    # The differences between successive iterations: of w + change, and of weights * change.
    image_differences, residual_differences = np.zeros((2, ANDERSON_MEMORY, len(w)))
    stored = 0
    change = change_at(w)
    for _ in range(ITERATIONS_PER_ROUND):
        residual = weights * change
        residual_norm = np.linalg.norm(residual)
        if not residual_norm > ROUNDING:
            break
        used = min(stored, ANDERSON_MEMORY)
        differences = residual_differences[:used]
        gram = differences @ differences.T
        gram += ANDERSON_RIDGE * (np.trace(gram) + residual_norm**2) * np.eye(used)
        coefficients = np.linalg.solve(gram, differences @ residual)
        next_w = w + change - coefficients @ image_differences[:used]
        next_change = change_at(next_w)
        if stored and not np.linalg.norm(weights * next_change) <= residual_norm:
            stored = 0
            next_w = w + change
            next_change = change_at(next_w)
        slot = stored % ANDERSON_MEMORY
        image_differences[slot] = next_w + next_change - w - change
        residual_differences[slot] = weights * (next_change - change)
        stored += 1
        w = next_w
        change = next_change
    return w
