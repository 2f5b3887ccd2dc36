"""Checks a design for first-order optimality in the user's own values, before any method is called converged.

It shares no scale, curvature or tolerance with the method, so what has misled that cannot mislead it too.

1. The explanation's gradients and multipliers bound what any move nearby can gain (explaining/gain.py). At
   most solutions that is no plain gain, and the check ends without one further evaluation.
2. Otherwise it looks for the gain, on a model of the problem (checking/): by a linear programme in ever
   smaller boxes, which sees unused room and trades; by SLSQP, which follows valleys; and by cutting planes,
   if the objective has kinks.
3. A step that fails a constraint on a sample is repeated with that constraint tightened. Only an exact pass
   makes a design the better one.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from chanceopt.evaluation.statistics import FailingShare
from chanceopt.solving.checking.chances import MAX_MEMBERS
from chanceopt.solving.checking.linear_step import CuttingPlanes, linear_step
from chanceopt.solving.checking.model import LocalModel
from chanceopt.solving.checking.slsqp_step import SlsqpStep
from chanceopt.solving.incumbent import Incumbent, Score

# A gain is plain if it exceeds PLAIN_GAIN * |objective|, which no user would call another answer,
PLAIN_GAIN = 0.0025
# and also SAMPLING_ERRORS standard errors, as Auto does not chase less.
SAMPLING_ERRORS = 0.2
# A failure rate needs this number of them, as any move may gain one by luck.
ERRORS_OF_A_RATE = 1.0
# The boxes of the linear programme, in the variables' lengths.
RADII = (0.5, 0.1, 0.02)
# A step that fails is tried again, with each row tightened by TIGHTENING times its excess,
TIGHTENING = 1.2
# while the largest excess falls by the factor CONTRACTION, and at most ATTEMPTS times in all.
CONTRACTION = 0.5
ATTEMPTS = 8
# The edge of a flat g is found to 2**-BISECTIONS of a step.
BISECTIONS = 6

Step = Callable[[np.ndarray], np.ndarray | None]  # from the shifts of the model's rows to a design


def better_design(incumbent: Incumbent, score: Score) -> Score | None:
    """The exact pass of a plainly better design near a feasible one, or None if the check finds none."""
    is_rate = isinstance(incumbent.run.evaluator.statistic, FailingShare)
    if not (score.feasible and np.isfinite(score.objective)) or (is_rate and score.objective == 0):
        return None
    least_gain = PLAIN_GAIN * abs(score.objective)
    errors = ERRORS_OF_A_RATE if is_rate else SAMPLING_ERRORS
    explanation = incumbent.explanation(score)
    if explanation and explanation.gain <= np.fmax(least_gain, errors * explanation.standard_error):
        return None

    model = LocalModel(incumbent, score)
    least_gain = max(least_gain, errors * model.objective.errors[0], model.resolution())
    to_beat = score.objective - least_gain
    found = (follow(*each, incumbent, to_beat) for each in steps(model, incumbent, score, least_gain))
    return next(filter(None, found), None)


def steps(
    model: LocalModel, incumbent: Incumbent, score: Score, least_gain: float
) -> Iterator[tuple[Step, LocalModel]]:
    """Each with its model, the cheapest first."""
    for radius in RADII:
        yield partial(linear_step, model, radius), model
    evaluator = incumbent.run.evaluator
    # Very many members have too few failures each to trade.
    if any(evaluator.has_joint_members) and max(g.size for g in evaluator.g) <= MAX_MEMBERS:
        merged = LocalModel(incumbent, score, merged=True)
        for radius in RADII:
            yield partial(linear_step, merged, radius), merged
    if not model.has_floor:  # where SLSQP would see no limit
        yield SlsqpStep(model, least_gain), model
    yield CuttingPlanes(model, least_gain), model


def follow(step: Step, model: LocalModel, incumbent: Incumbent, to_beat: float) -> Score | None:
    """Repeat a step until it holds, for as long as it beats this objective."""
    shifts = SAMPLING_ERRORS * model.errors  # so that the luck of a sample gains nothing
    last_size = np.inf
    for _ in range(ATTEMPTS):
        y = step(shifts)
        if y is None or not model.objective.values(y)[0] < to_beat:
            return None
        # A g such as max(shortfall, 0) has a slope only where it fails, so its room is found by its sign.
        if model.fails_flat_row(y):
            at_x = model.objective.at_x[0]
            share = 2 * (at_x - to_beat) / (at_x - model.objective.values(y)[0])
            nearest = between(model, model.x, y, min(share, 1))  # which gains twice what is plain
            if model.fails_flat_row(nearest):
                if not model.linearise_flat_rows(nearest):
                    return None
                continue
            y = edge_between(model, nearest, y)
        excess = model.excess(y)
        if not excess.any():
            if not model.objective.measured(y)[0] < to_beat:
                return None
            found = incumbent.score(y)
            if found.feasible:
                return found if found.objective < to_beat else None
            model.learn(found)
            excess = model.excess(y)
        size = np.abs(excess / model.row_sizes).max(initial=0)
        if not 0 < size < CONTRACTION * last_size:
            return None
        last_size = size
        shifts += TIGHTENING * excess
    return None


def edge_between(model: LocalModel, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """The last design on the way at which the flat rows hold."""
    for _ in range(BISECTIONS):
        middle = between(model, inside, outside, 0.5)
        if model.fails_flat_row(middle):
            outside = middle
        else:
            inside = middle
    return inside


def between(model: LocalModel, start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    return model.region.rounded(model.region.project(start + share * (end - start)))
