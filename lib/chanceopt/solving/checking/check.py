"""Looks for a better design near a solution, before any method is called converged.

It reads only the local model (local/), so what has misled a method cannot mislead it too.

1. The multipliers bound what any move nearby gains to first order (explaining/gain.py). At most solutions
   that is no plain gain.
2. Otherwise steps are proposed: by linear programmes and cutting planes (linear.py), and by SLSQP (slsqp.py).
3. A few probes look where gradients say nothing, as at a saddle. Each that promises a gain is a proposal too
   (probes.py).
4. One trial judges each proposal on the problem itself (trial.py).

No step can follow a function that jumps, so the check looks for those too (jumps.py).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.evaluation.noise import random_move
from chanceopt.explaining.explanation import Explanation
from chanceopt.local.model import LocalModel
from chanceopt.local.statistics import RateTerm
from chanceopt.results.result import Status
from chanceopt.solving.checking.jumps import in_steps, yes_or_no
from chanceopt.solving.checking.linear import CuttingPlanes, linear_step, radii
from chanceopt.solving.checking.probes import promising_probes
from chanceopt.solving.checking.slsqp import Slsqp
from chanceopt.solving.checking.trial import Proposal, tried
from chanceopt.solving.history import LOG
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome, never_fails

# A gain is plain if it exceeds PLAIN_GAIN * |objective|, which no user would call another answer,
PLAIN_GAIN = 0.0025
# and also SAMPLING_ERRORS standard errors, as Auto does not chase less.
SAMPLING_ERRORS = 0.2
# A gain that takes x to more digits than RESOLUTION * its length is none. Nor is one within a move of
# ZERO_RESOLUTION * |start|, or else an optimum of zero at x = 0 could be improved on for ever.
RESOLUTION = 1e-6
ZERO_RESOLUTION = 1e-10

Descend = Callable[[np.ndarray], np.ndarray]  # from any start to a solution


def checked_outcome(incumbent: Incumbent, outcome: Outcome, score: Score, was_checked: bool) -> Outcome:
    """A method's outcome, unless the check refutes it. One that `was_checked` has called `better_design`."""
    if outcome.status not in (Status.CONVERGED, Status.STALLED, Status.INFEASIBLE):
        return outcome
    if score.feasible and never_fails(incumbent.run, score):
        return outcome
    message = yes_or_no(incumbent.run, score.x)
    if not message and score.feasible and np.isfinite(score.objective):
        message = in_steps(incumbent.model(score), PLAIN_GAIN * abs(score.objective))
    if message:
        return replace(outcome, status=Status.STALLED, message=message)
    if was_checked or outcome.status != Status.CONVERGED:
        return outcome
    better = better_design(incumbent, score)
    if better is None:
        return outcome
    advice = (
        f"{outcome.claim.capitalize()}, but a feasible design nearby has the objective "
        f"{better.objective:.7g}. Try another x0 or step, more updates, or Auto."
    )
    return Outcome(outcome.x, Status.STALLED, advice)


def better_design(incumbent: Incumbent, score: Score, descend: Descend = np.copy) -> Score | None:
    """The exact pass of a plainly better design near a feasible one, or None if the check finds none.

    A method that can `descend` from a probe gets more out of it: the probe itself may be infeasible.
    """
    if not (score.feasible and np.isfinite(score.objective)) or never_fails(incumbent.run, score):
        return None
    model = incumbent.model(score)
    explanation = incumbent.explanation(score)
    least_gain = plain_gain(model, explanation)
    for proposal in proposals(incumbent.run, model, explanation, least_gain, descend):
        if better := tried(proposal, model, incumbent, least_gain):
            LOG.debug("outside check: a design nearby has the objective %.6g", better.objective)
            return better
    LOG.debug("outside check: no better design")
    return None


def proposals(
    run: Run, model: LocalModel, explanation: Explanation | None, least_gain: float, descend: Descend
) -> Iterator[Proposal]:
    """The cheapest first."""
    if explanation is None or not explanation.gain <= least_gain:
        for radius in radii(model, least_gain):
            yield partial(linear_step, model, radius)  # for unused room, and trades
        yield Slsqp(model, least_gain)  # for narrow valleys
        yield CuttingPlanes(model, least_gain)  # for kinks
    factors = explanation.factors if explanation else np.zeros(model.size)
    for probe in promising_probes(model, factors, least_gain):
        if yes_or_no(run, model.x):  # then no descent from it would get anywhere
            return
        yield partial(lambda y, _: y, descend(probe))  # for saddles and plateaus; no correction moves it


def plain_gain(model: LocalModel, explanation: Explanation | None) -> float:
    objective = model.solution.objective
    error = explanation.standard_error if explanation else np.nan
    by_luck = SAMPLING_ERRORS * error
    if isinstance(model.objective, RateTerm):  # any move may gain a whole standard error
        by_luck = model.objective.standard_error
    return float(np.nanmax([PLAIN_GAIN * abs(objective), by_luck, resolution(model)]))


def resolution(model: LocalModel) -> float:
    """The change of the objective over a move that is too small to count."""
    move = RESOLUTION * model.lengths + ZERO_RESOLUTION * model.region.differences().scale
    change = abs(model.gain(model.region.clip(model.x + move * random_move(len(move), seed=0))))
    if change < abs(model.solution.objective):  # that is only the wall of a valley, and f is not zero
        change = 0
    return float(np.fmax(change, RESOLUTION * np.abs(model.gradient_at_x) @ model.lengths))
