"""Measures a proposed step on the sample, and corrects the model until it holds. An exact pass then decides.

- A row without a gradient gets one where it fails. It was slack at x, or flat as max(shortfall, 0) is.
- Any other row that fails is tightened: the second-order correction of an SQP.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.local.model import LocalModel
from chanceopt.solving.incumbent import Incumbent, Score

# An inequality that fails is tightened by TIGHTENING times its excess,
TIGHTENING = 1.2
# while the largest excess falls by the factor CONTRACTION, and at most ATTEMPTS times in all.
CONTRACTION = 0.5
ATTEMPTS = 8
# A row other than a member holds if it is missed by at most this share of its size. That is well within the
# tolerance of an exact pass, so that a restart from the design finds it feasible too.
ROUNDING = 1e-10


class Correction(NamedTuple):
    """shifts + jacobian @ (y - x), which is added to the model's rows."""

    shifts: np.ndarray
    jacobian: sparse.csr_array


# Gives a design at which the corrected rows hold by the model, or None.
Proposal = Callable[[Correction], np.ndarray | None]


def tried(proposal: Proposal, model: LocalModel, incumbent: Incumbent, least_gain: float) -> Score | None:
    """The exact pass of a feasible design that gains more than `least_gain`, if the proposal leads to one."""
    shifts = np.zeros(model.size)
    jacobian = sparse.csr_array(model.jacobian_at_x.shape)
    last_violation = np.inf
    for _ in range(ATTEMPTS):
        y = proposal(Correction(shifts, jacobian))
        if y is None or not model.gain(y) > least_gain:
            return None
        excess = excess_at(model, y)
        if not excess.any():
            if not model.measured_gain(y) > least_gain:
                return None
            found = incumbent.score(y)
            if found.feasible:
                return found if model.solution.objective - found.objective > least_gain else None
            for chance in model.chances:
                chance.learn(found.evaluation)
            excess = excess_at(model, y)

        sizes = model.row_sizes + abs(jacobian) @ model.lengths
        unknown = (excess != 0) & (sizes == 0)
        excess[unknown] = 0
        violation = np.abs(excess / sizes).max(initial=0, where=sizes > 0)
        learnt = model.linearised_at(y, unknown)
        is_nearer = 0 < violation < CONTRACTION * last_violation
        if not (np.isfinite(violation) and (is_nearer or learnt.count_nonzero())):
            return None
        last_violation = violation or np.inf
        jacobian = jacobian + learnt
        shifts = shifts + np.where(model.low < model.high, TIGHTENING, 1) * excess
    return None


def excess_at(model: LocalModel, y: np.ndarray) -> np.ndarray:
    """By how much each row is above its upper limit, or minus that below the lower, beyond rounding."""
    values = model.values(y)
    excess = np.where(values == model.low, 0, values - np.clip(values, model.low, model.high))
    tolerances = np.where(model.is_member, 0, ROUNDING * model.row_sizes)
    return np.where(np.abs(excess) <= tolerances, 0, excess)
