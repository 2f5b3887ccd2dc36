"""The gradients of the terms that are not chance constraints: plain functions, expectations and CVaRs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.order_statistics import Tail, WeightedMean
from chanceopt.explaining.boundary import SPREAD_SAMPLE, spreads_of
from chanceopt.explaining.kkt import MIN_GRADIENTS, Gradients, Summands
from chanceopt.explaining.neighbourhood import Neighbourhood, evenly

# Of a large sample's tail, this number of scenarios gives the mean gradient to within 1% of their spread.
MAX_TAIL = 10_000
# Losses tie if they differ by at most this share of their spread. One tie too many leaves the mixture open.
TIE = 1e-6


def estimates(jacobians: Sequence[Any], summands: Summands = ()) -> Gradients:
    """From several estimates of one Jacobian. Those of each member form a group."""
    matrix = sparse.vstack([sparse.csr_array(each) for each in jacobians], format="csr")
    members = np.tile(np.arange(jacobians[0].shape[0]), len(jacobians))
    ones = np.ones(len(members))
    return Gradients(matrix, members, members, ones, ones * bool(summands), summands)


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
    return estimates(jacobians, [(slice(None), near.evaluator.losses(near.x, near.series, f))])


def cvar_gradients(
    f: ScenarioFunction, share: float, near: Neighbourhood, count: int, known: WeightedMean | None = None
) -> Gradients:
    """Of CVaR = t + E max(f - t, 0) / share, where t is the value at risk (Rockafellar and Uryasev).

    Several scenarios may tie at t, and any mixture of them may complete the tail. So there is a gradient for
    each, in which it stands for all of them. `known` is the tail of all scenarios, which may save a pass.
    """
    series = near.series
    is_whole = len(near.sample) == near.size
    if known is not None and not is_whole and len(series) == near.size:
        return sampled_tail_gradients(f, known, share, near)
    losses = near.evaluator.losses(near.x, series, f)
    tail = Tail.of(series, share * len(losses)).mean(losses)
    if not is_whole:
        return sampled_tail_gradients(f, tail, share, near)

    differences = differences_for(f, near)
    is_tie = np.abs(losses - tail.values.min()) <= TIE * spreads_of(losses[:, None])
    beyond = tail._replace(weights=tail.weights * ~is_tie[tail.positions])
    ties = series.subset(evenly(np.flatnonzero(is_tie), count))
    gradients = []
    for y in near.sides:
        of_beyond = near.evaluator.tail_gradient(f, y, series, differences, beyond)
        for of_ties in near.evaluator.gradients(f, y, ties, differences, np.zeros(len(ties), int)):
            gradients.extend(of_beyond + (1 - beyond.weights.sum()) * of_ties[:, None])
    return estimates(gradients, excesses(tail, share))._replace(is_exact=len(ties) == is_tie.sum())


def sampled_tail_gradients(
    f: ScenarioFunction, tail: WeightedMean, share: float, near: Neighbourhood
) -> Gradients:
    """One for each part of a sample of the tail. Ties are nothing beside its noise."""
    differences = differences_for(f, near)
    picks = evenly(np.arange(len(tail.positions)), MAX_TAIL)
    jacobians = []
    for first in range(min(MIN_GRADIENTS, len(picks))):
        positions, weights, values = (field[picks[first::MIN_GRADIENTS]] for field in tail)
        part = WeightedMean(positions, weights / weights.sum(), values)
        y = near.sides[first % 2]
        jacobians.append(near.evaluator.tail_gradient(f, y, near.series, differences, part)[None])
    return estimates(jacobians, excesses(tail, share))


def excesses(tail: WeightedMean, share: float) -> Summands:
    return [(tail.positions, (tail.values - tail.values.min()) / share)]


def differences_for(f: ScenarioFunction, near: Neighbourhood) -> Differences:
    pilot = near.sample.sample(SPREAD_SAMPLE, np.random.default_rng(0))
    return near.differences(f, lambda y: np.array([[near.evaluator.mean(f, y, pilot)]]))
