"""Continuation in epsilon: solves one problem for one set of epsilons after another.

The first solve runs all phases (phases.py). A later one extrapolates a design from the earlier solutions, and
descends from there on all scenarios, with the scales, the curvature and the delayed values of the last.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chanceopt.methods.auto.discarding.exact import ExactResult
from chanceopt.methods.auto.outcome import exact_outcome, unbounded_outcome
from chanceopt.methods.auto.phases import Effort, Unbounded, run_phases
from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.descents import resume_descent
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.verdict import Outcome

# The secant that predicts the next design joins the ends of the last SECANT_SPAN solutions.
SECANT_SPAN = 3


class PathPoint(NamedTuple):
    parameter: float  # the normal quantiles of the epsilons, summed: designs are about linear in that
    x: np.ndarray


class Continuation:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.path: list[PathPoint] = []  # the solves that converged
        self.last: ExactResult | None = None  # of the last of them

    def solve(self, incumbent: Incumbent, history: History, effort: Effort) -> Outcome:
        """For the epsilons of this incumbent's goal."""
        context = Context(incumbent, history, self.rng)
        parameter = sum(map(NormalDist().inv_cdf, context.goal.epsilons))
        x0 = self.path[-1].x if self.path else context.region.start
        result = run_phases(context, x0, effort, self.continued(context, parameter))
        if isinstance(result, Unbounded):
            return unbounded_outcome(context, result.x)
        outcome = exact_outcome(context, result, check_gradients=self.last is None)
        if outcome.status == Status.CONVERGED:
            self.last = result
            self.path.append(PathPoint(parameter, outcome.x))
        return outcome

    def continued(self, context: Context, parameter: float) -> PhaseResult | None:
        """A smoothed optimum from the last solution. None without one, or if the descent fails."""
        if self.last is None:
            return None
        previous = self.last.smoothed
        last_pass = self.last.score.evaluation
        x = context.region.project(self.predicted(parameter))
        saa = SampleApproximation(context, context.all_rows, previous.saa.scales, x)
        for screen, tally, is_allocated in zip(
            saa.screens, last_pass.tallies, previous.allocated, strict=True
        ):
            if not is_allocated:
                screen.skip_by(last_pass.x, tally.worst)
        optimum = resume_descent(previous, saa, x)
        return optimum if optimum.status in (Status.CONVERGED, Status.INFEASIBLE) else None

    def predicted(self, parameter: float) -> np.ndarray:
        """Along the secant, but by no more than its own length."""
        earlier = self.path[-SECANT_SPAN:][0]
        latest = self.path[-1]
        share = 0.0
        if latest.parameter != earlier.parameter:
            share = np.clip((parameter - latest.parameter) / (latest.parameter - earlier.parameter), -1, 1)
        return latest.x + share * (latest.x - earlier.x)
