"""Solves one problem for one set of risk levels after another, each from the solutions before it."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from chanceopt.methods.auto.contradiction import CONTRADICTORY, is_contradictory
from chanceopt.methods.auto.discarding.exact import ExactResult, finish
from chanceopt.methods.auto.discarding.swaps import PATIENCE
from chanceopt.methods.auto.sample.approximation import Context, PhaseResult, SampleApproximation
from chanceopt.methods.auto.smoothing.descents import narrowed, resumed
from chanceopt.methods.auto.smoothing.first_sample import NO_SLOPE_IN_G
from chanceopt.methods.auto.smoothing.growing_samples import search
from chanceopt.results.result import Status
from chanceopt.scaling.gradient_check import gross_mismatch
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

LATER_PATIENCE = 10  # the swaps at a later risk level have one part in so many of the first's
SECANT = 3  # the next design is predicted from the last, and the one so many levels back
SALVAGED = 3  # iterates that held on their sample, and are scored if the solve ends without a feasible design
ADVICE = {
    Status.INFEASIBLE: "No feasible design was found near the starts. Try a larger epsilon, wider bounds, "
    "another x0, or Auto(starts=20).",
    Status.UNBOUNDED: "The objective falls without limit. Add bounds, or check the signs of f and g.",
    Status.STALLED: "No step could be taken, as f, g or a gradient is not finite here. Try another x0.",
    Status.OUT_OF_BUDGET: "The steps ran out before it converged. Restart from result.x.",
}
UNSETTLED = "This design is feasible, but no descent from it converged: a g may jump, or have no slope."


@dataclass(frozen=True)
class Effort:
    starts: int = 1
    polish: bool = False
    swaps: bool = True


class Continuation:
    def __init__(self, run: Run, effort: Effort) -> None:
        self.run, self.starts, self.polish = run, effort.starts, effort.polish
        self.patience, self.rng = PATIENCE if effort.swaps else 0, np.random.default_rng(run.seed)
        self.last: ExactResult | None = None  # the last that converged
        self.passed: list[tuple[float, np.ndarray]] = []  # the place of each such, and its design

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        # Designs are about linear in the normal quantile of the risk level.
        place = sum(map(NormalDist().inv_cdf, incumbent.goal.epsilons))
        designs, patience = self.smoothed(Context(incumbent, history, self.rng), place)
        if designs[0].status == Status.UNBOUNDED:
            incumbent.score(designs[0].x)
            incumbent.consider(self.run.region.start)
            x = incumbent.best.x if incumbent.best else designs[0].x
            return Outcome(x, Status.UNBOUNDED, ADVICE[Status.UNBOUNDED])
        found = min((finish(design, design.x, self.polish, patience) for design in designs), key=standing)
        if (x_better := better_elsewhere(incumbent, found)) is not None:
            found = finish(unsmoothed(found.smoothed, x_better), x_better, self.polish, patience)
        outcome = self.outcome_of(incumbent, found)
        if outcome.status == Status.CONVERGED:
            self.last = found
            self.passed.append((place, outcome.x))
        return outcome

    def smoothed(self, context: Context, place: float) -> tuple[list[PhaseResult], int]:
        """Optima of the smoothed problem, the best first, and the patience that their swaps deserve."""
        if self.last is not None:
            design = self.resumed(context, self.last, place)
            if design.status in (Status.CONVERGED, Status.INFEASIBLE):
                return [design], self.patience // LATER_PATIENCE
        designs = search(context, self.passed[-1][1] if self.passed else self.run.region.start, self.starts)
        return [narrowed(design) if self.patience else design for design in designs], self.patience

    def resumed(self, context: Context, last: ExactResult, place: float) -> PhaseResult:
        """From the last risk level, whose exact pass gives the delayed values."""
        (far, before), (near, latest) = self.passed[-SECANT:][0], self.passed[-1]
        share = np.clip((place - near) / (near - far), -1, 1) if near != far else 0
        x = self.run.region.project(latest + share * (latest - before))
        saa = SampleApproximation(context, context.incumbent.goal.rows, last.smoothed.saa.scales, x)
        for screen in last.smoothed.pooled(saa):
            screen.anchor(last.score.x, last.score.evaluation.tallies[screen.c].worst)
        return resumed(last.smoothed, saa, x, coarse=True)

    def outcome_of(self, incumbent: Incumbent, found: ExactResult) -> Outcome:
        best, status, smoothed = incumbent.best, found.status, found.smoothed
        x = found.score.x if best is None else best.x
        if self.last is None and (wrong := gross_mismatch(self.run, x, smoothed.saa.scales)):
            return Outcome(x, Status.STALLED, f"{wrong} Mend it, or leave it out.")
        if status == Status.INFEASIBLE and best is not None:
            return Outcome(x, Status.STALLED, smoothed.doubt or UNSETTLED)
        if status == Status.INFEASIBLE and is_contradictory(self.run, smoothed.saa.scales, x):
            return Outcome(x, status, CONTRADICTORY)
        # A kept scenario may be a wall too. That matters only if no smoothed descent vouches for the design.
        walled = smoothed.status != Status.CONVERGED and found.choice.descent.at_discontinuity
        if status == Status.CONVERGED and (smoothed.doubt or walled):
            return Outcome(x, Status.STALLED, smoothed.doubt or NO_SLOPE_IN_G)
        return Outcome(x, status, ADVICE.get(status, ""), support=found.support)


def standing(found: ExactResult) -> tuple[bool, bool, float]:
    """Less is better."""
    feasible, failures = found.score.feasible, sum(tally.failures for tally in found.score.evaluation.tallies)
    return not feasible, found.status != Status.CONVERGED, found.score.objective if feasible else failures


def better_elsewhere(incumbent: Incumbent, found: ExactResult) -> np.ndarray | None:
    """The start or an iterate, if it is feasible and beats what was found by more than the sampling error."""
    incumbent.consider(incumbent.run.region.start)
    for candidate in incumbent.candidates()[-SALVAGED:] if incumbent.best is None else ():
        incumbent.score(candidate.x)
    if incumbent.best is None or found.status == Status.UNBOUNDED:
        return None
    near = incumbent.best.objective >= found.score.objective - found.smoothed.descent.error
    return None if near and found.status == Status.CONVERGED else incumbent.best.x


def unsmoothed(design: PhaseResult, x: np.ndarray) -> PhaseResult:
    """For an exact phase from x, of which the smoothed descent to `design` says nothing."""
    saa = SampleApproximation(design.saa.context, design.saa.rows, design.saa.scales, x)
    return replace(design, saa=saa, descent=replace(design.descent, status=Status.STALLED))
