"""The gradients of the terms that are not chance constraints: plain functions, expectations and CVaRs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import tail_of
from chanceopt.explaining.boundary import SPREAD_SAMPLE, evenly
from chanceopt.explaining.kkt import MIN_GRADIENTS, Gradients
from chanceopt.explaining.neighbourhood import Neighbourhood


def estimates(jacobians: Sequence[Any], summands: np.ndarray | None = None) -> Gradients:
    """From several estimates of one Jacobian. Those of each member form a group."""
    matrix = sparse.vstack([sparse.csr_array(each) for each in jacobians], format="csr")
    members = np.tile(np.arange(jacobians[0].shape[0]), len(jacobians))
    ones = np.ones(len(members))
    return Gradients(matrix, members, members, ones, ones * (summands is not None), summands)


def plain_gradients(function: PlainFunction, near: Neighbourhood) -> Gradients:
    differences = near.differences(function, lambda y: function.values(y)[None])
    return estimates([function.jacobian(y, differences, near.evaluator.check) for y in near.sides])


def mean_gradients(f: ScenarioFunction, near: Neighbourhood) -> Gradients:
    """One for each part of the sample. The parts are interleaved, as the rows may be sorted."""
    differences = differences_for(f, near)
    size = len(near.sample)
    parts = min(MIN_GRADIENTS, size)
    jacobians = []
    for part in range(parts):
        rows = near.sample.subset(np.arange(part, size, parts))
        shares = near.weights[part::parts, None] * parts / size
        y = near.sides[part % 2]
        jacobians.append(near.evaluator.summed_gradient(f, y, rows, differences, ONLY_MEMBER, shares)[None])
    return estimates(jacobians, near.evaluator.losses(near.x, near.sample, f))


def cvar_gradients(f: ScenarioFunction, share: float, near: Neighbourhood, count: int) -> Gradients:
    """Of CVaR = t + E max(f - t, 0) / share, where t is the value at risk (Rockafellar and Uryasev).

    With n free variables up to n + 1 scenarios tie at t, and any mixture of them may complete the tail. So
    there is a gradient for each of the nearest to t, in which it stands for all of those.
    """
    differences = differences_for(f, near)
    losses = near.evaluator.losses(near.x, near.sample, f)
    tail = tail_of(losses, near.sample.weights, share * len(losses))
    t = tail.values.min()
    distances = np.abs(losses - t)
    rank = min(int(np.sum(~near.at_bound)), len(losses) - 1)
    is_tie = distances <= np.partition(distances, rank)[rank]
    beyond = tail._replace(weights=tail.weights * ~is_tie[tail.positions])
    ties = near.sample.subset(evenly(np.flatnonzero(is_tie), count))
    gradients = []
    for y in near.sides:
        of_beyond = near.evaluator.tail_gradient(f, y, near.sample, differences, beyond)
        for of_ties in near.evaluator.gradients(f, y, ties, differences, np.zeros(len(ties), int)):
            gradients.extend(of_beyond + (1 - beyond.weights.sum()) * of_ties)
    return estimates([each[None] for each in gradients], np.maximum(losses - t, 0) / share)


def differences_for(f: ScenarioFunction, near: Neighbourhood) -> Differences:
    pilot = near.sample.sample(SPREAD_SAMPLE, np.random.default_rng(0))
    return near.differences(f, lambda y: np.array([[near.evaluator.mean(f, y, pilot)]]))
