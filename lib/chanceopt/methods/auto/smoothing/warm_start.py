"""Recognises a start that is about optimal already. A small sample would only lead away from it."""

import numpy as np

from chanceopt.methods.auto.sample.deterministic import SURELY_INFEASIBLE
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.sampling_error import ERRORS_BY_CHANCE, LARGEST_GAIN, overfitting
from chanceopt.results.result import Status

# In sampling errors: overfitting seldom gains more than this, however many the variables.
MAX_OVERFITTING = 1


def start_is_as_good(start: np.ndarray, optimum: PhaseResult) -> bool:
    """Whether a converged optimum differs from the start by no more than chance explains on its sample:
    in the objective, which costs no pass, in the constraints, and above all in the Lagrangian."""
    descent = optimum.descent
    problem = descent.problem
    error = optimum.sampling_error
    failures = optimum.saa.least_allowed

    difference = abs(problem.objective.value(start) - descent.point.f)
    if optimum.status != Status.CONVERGED or not difference <= ERRORS_BY_CHANCE * error:
        return False
    point = problem.at(start)
    if not (point.violations <= ERRORS_BY_CHANCE * point.errors + SURELY_INFEASIBLE).all():
        return False
    gain_over_start = -descent.gain(point)
    explained = min(overfitting(LARGEST_GAIN, len(start), failures), MAX_OVERFITTING)
    return bool(gain_over_start <= explained * error)
