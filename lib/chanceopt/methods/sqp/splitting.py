"""The quadratic programme over a set known only by its projection, by accelerated ADMM.

The splitting and the rule for rho are those of OSQP (Stellato and others, 2020). Anderson's acceleration
makes up for ADMM's slow last digits.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.methods.sqp.kkt import Kkt
from chanceopt.methods.sqp.quadratic import Quadratic, Solution

ROUNDS, STEPS = 20, 40  # values of rho, and iterations with each
MEMORY = 10  # iterates that Anderson's extrapolation combines
# Their penalties, beside the set's: the box seldom binds, and the rows mostly do.
FOR_BOX, FOR_ROWS = 0.1, 3.0
LEAST_RHO, RHO_FACTOR = 0.1, 10  # its least first value, and its largest change in a round
FINEST = 1e-8  # the relative residual that ADMM can be expected to reach
LEAST_SIZE = 100 * FINEST  # that a residual is measured against
ROUNDING = 1e-13
RIDGE = 1e-9  # relative: it keeps Anderson's least squares regular
VIOLATED = 1e-3  # a row that is off by this share of the largest violation at d = 0 cannot be met


def split(
    qp: Quadratic, metric: np.ndarray, project: Callable[[np.ndarray], np.ndarray], accuracy: float
) -> Solution:
    """`project` maps onto the set in which metric * d must lie."""
    kkt, n, m = Kkt(qp), len(qp.c), len(qp.b)
    in_set, in_box, in_rows = slice(n), slice(n, 2 * n), slice(2 * n, None)  # three copies of d
    stiffness = np.repeat([1.0, FOR_BOX, FOR_ROWS], [n, n, m])
    rho = max(LEAST_RHO, float(np.mean(kkt.diagonal)))

    def advance(aim: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From aim = z + y / penalty: the change of aim, which is zero at the solution, then z and d."""
        constraint_multipliers = np.minimum(
            np.maximum(penalty[in_rows] * (aim[in_rows] - qp.b), kkt.least), kkt.most
        )
        boxed = np.minimum(np.maximum(aim[in_box], qp.lower), qp.upper)
        z = np.concatenate(
            [project(aim[in_set]), boxed, aim[in_rows] - constraint_multipliers / penalty[in_rows]]
        )
        pull = 2 * z - aim
        right = rho * (metric * pull[in_set] + FOR_BOX * pull[in_box]) - qp.c
        d = solved(np.concatenate([right, -pull[in_rows]]))[:n]
        return np.concatenate([metric * d, d, kkt.a @ d]) - z, z, d

    def relative(residual: np.ndarray, *sizes: np.ndarray) -> float:
        return float(np.abs(residual).max() / max(np.abs(np.concatenate(sizes)).max(), LEAST_SIZE))

    z = y = np.zeros(2 * n + m)
    for _ in range(ROUNDS):
        penalty = rho * stiffness
        solved = kkt.factorised(
            np.append(penalty[in_set] * metric**2 + penalty[in_box], 1 / penalty[in_rows])
        )
        aim = anderson(lambda aim: advance(aim)[0], z + y / penalty, np.sqrt(stiffness))
        change, z, d = advance(aim)
        y, after = penalty * (aim - z), advance(aim + change)[1]
        primal, dual = relative(change + z - after, z), relative(penalty * (after - z), y, qp.c)
        if not max(primal, dual) > max(accuracy, FINEST):
            break
        rho *= float(np.clip(np.sqrt((primal + ROUNDING) / (dual + ROUNDING)), 1 / RHO_FACTOR, RHO_FACTOR))
    before, left = (np.where(qp.equal, np.abs(off), off).max(initial=0) for off in (-qp.b, kkt.a @ d - qp.b))
    multipliers = np.where(np.abs(y[in_rows]) > ROUNDING, y[in_rows], 0.0)
    return Solution(d, multipliers, feasible=bool(left <= VIOLATED * max(before, np.abs(d).max())))


def anderson(change_at: Callable[[np.ndarray], np.ndarray], v: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """Iterate v += change_at(v), extrapolating from the last steps as long as that shrinks the change."""
    ends, gaps = np.zeros((2, MEMORY, len(v)))
    change, stored = change_at(v), 0
    for _ in range(STEPS):
        size, recent = np.linalg.norm(norm * change), slice(min(stored, MEMORY))
        if not size > ROUNDING:
            break
        gram = gaps[recent] @ gaps[recent].T
        gram += RIDGE * (np.trace(gram) + size**2) * np.eye(len(gram))
        new = v + change - np.linalg.solve(gram, gaps[recent] @ (norm * change)) @ ends[recent]
        new_change = change_at(new)
        if stored and not np.linalg.norm(norm * new_change) <= size:
            new, stored = v + change, 0
            new_change = change_at(new)
        ends[stored % MEMORY] = new + new_change - v - change
        gaps[stored % MEMORY] = norm * (new_change - change)
        v, change, stored = new, new_change, stored + 1
    return v
