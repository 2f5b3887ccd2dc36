"""Solves one problem for one set of risk levels after another, each from the solutions before it."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from chanceopt.methods.auto.exact import Finished, finish
from chanceopt.methods.auto.search import search
from chanceopt.methods.auto.smoothing import narrowed, resumed
from chanceopt.methods.auto.stage import Context, Design, Stage
from chanceopt.methods.auto.start import NO_SLOPE_IN_G
from chanceopt.methods.auto.swaps import PATIENCE
from chanceopt.results.result import Status
from chanceopt.solving.gradient_check import gross_mismatch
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


class Path:
    def __init__(self, run: Run, starts: int, polish: bool, swaps: bool = True) -> None:
        self.run, self.starts, self.polish = run, starts, polish
        self.patience = PATIENCE if swaps else 0
        self.rng = np.random.default_rng(run.seed)
        self.last: Finished | None = None  # the last that converged
        self.passed: list[tuple[float, np.ndarray]] = []

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        context = Context(incumbent, history, self.rng)
        # Designs are about linear in the normal quantile of the risk level.
        place = sum(map(NormalDist().inv_cdf, incumbent.goal.epsilons))
        designs = [self.resumed(context, place)] if self.last else []
        patience = self.patience // LATER_PATIENCE
        if not designs or designs[0].status not in (Status.CONVERGED, Status.INFEASIBLE):
            x = self.passed[-1][1] if self.passed else self.run.region.start
            designs, patience = search(context, x, self.starts), self.patience
            designs = [narrowed(design) for design in designs] if patience else designs
        if designs[0].status == Status.UNBOUNDED:
            return self.unless_infeasible(
                incumbent, Outcome(designs[0].x, Status.UNBOUNDED, ADVICE[Status.UNBOUNDED])
            )
        found = min((finish(design, design.x, self.polish, patience) for design in designs), key=standing)
        found = self.from_incumbent(incumbent, found, patience)
        outcome = self.outcome_of(incumbent, found)
        if outcome.status == Status.CONVERGED:
            self.last = found
            self.passed.append((place, outcome.x))
        return outcome

    def resumed(self, context: Context, place: float) -> Design:
        """From the last risk level, whose exact pass gives the delayed values."""
        assert self.last is not None
        (far, before), (near, latest) = self.passed[-SECANT:][0], self.passed[-1]
        share = np.clip((place - near) / (near - far), -1, 1) if near != far else 0
        x, earlier = self.run.region.project(latest + share * (latest - before)), self.last.smoothed
        stage, exact = Stage(context, context.incumbent.goal.rows, earlier.stage.scales, x), self.last.score
        for screen in earlier.pooled(stage):
            screen.anchor(exact.x, exact.evaluation.tallies[screen.c].worst)
        return resumed(earlier, stage, x, hurried=True)

    def from_incumbent(self, incumbent: Incumbent, found: Finished, patience: int) -> Finished:
        """If the start or an iterate is feasible and beats what was found, go on from there."""
        incumbent.consider(self.run.region.start)
        for candidate in incumbent.candidates()[::-1][:SALVAGED] if incumbent.best is None else ():
            incumbent.score(candidate.x)
        best, settled = incumbent.best, found.status == Status.CONVERGED
        error = found.smoothed.descent.error if settled else -np.inf
        if (
            best is None
            or found.status == Status.UNBOUNDED
            or best.objective >= found.score.objective - error > -np.inf
            and settled
        ):
            return found
        design = found.smoothed
        stage = Stage(design.stage.context, design.stage.rows, design.stage.scales, best.x)
        elsewhere = replace(design, stage=stage, descent=replace(design.descent, status=Status.STALLED))
        return finish(elsewhere, best.x, self.polish, patience)

    def outcome_of(self, incumbent: Incumbent, found: Finished) -> Outcome:
        best, status = incumbent.best, found.status
        x = found.score.x if best is None else best.x
        if self.last is None and (wrong := gross_mismatch(self.run, x, found.smoothed.stage.scales)):
            return Outcome(x, Status.STALLED, f"{wrong} Mend it, or leave it out.")
        if status == Status.INFEASIBLE and best is not None:
            return Outcome(x, Status.STALLED, found.smoothed.doubt or UNSETTLED)
        if status == Status.CONVERGED and found.smoothed.doubt:
            return Outcome(x, Status.STALLED, found.smoothed.doubt)
        if status == Status.CONVERGED != found.smoothed.status and found.choice.descent.at_a_wall:
            return Outcome(x, Status.STALLED, NO_SLOPE_IN_G)
        return Outcome(x, status, ADVICE.get(status, ""), support=found.support)

    def unless_infeasible(self, incumbent: Incumbent, outcome: Outcome) -> Outcome:
        if not incumbent.score(outcome.x).feasible:
            incumbent.consider(self.run.region.start)
        return replace(outcome, x=incumbent.best.x) if incumbent.best else outcome


def standing(found: Finished) -> tuple[bool, bool, float]:
    """Less is better."""
    failures = sum(tally.failures for tally in found.score.evaluation.tallies)
    feasible = found.score.feasible
    return not feasible, found.status != Status.CONVERGED, found.score.objective if feasible else failures
