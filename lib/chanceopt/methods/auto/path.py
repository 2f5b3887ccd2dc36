"""Solves one problem for one set of risk levels after another, each from the solutions before it."""

from statistics import NormalDist

import numpy as np

from chanceopt.methods.auto.search import search
from chanceopt.methods.auto.stage import Stage
from chanceopt.results.result import Status
from chanceopt.solving.gradient_check import gross_mismatch
from chanceopt.solving.run import Outcome, Run

PATIENCE = 30
ADVICE = {
    Status.INFEASIBLE: "No feasible design was found near the starts. Try a larger epsilon, wider bounds, "
    "another x0, or Auto(starts=20).",
    Status.UNBOUNDED: "The objective falls without limit. Add bounds, or check the signs of f and g.",
    Status.STALLED: "No step could be taken, as f, g or a gradient is not finite here. Try another x0.",
    Status.OUT_OF_BUDGET: "The steps ran out before it converged. Restart from result.x.",
}


class Path:
    def __init__(self, run: Run, x: np.ndarray, starts: int, patience: int = PATIENCE) -> None:
        """`patience` is for the exchanges of the first solve; the later ones have a tenth of it."""
        self.run, self.x, self.starts, self.patience = run, x, starts, patience
        self.stage: Stage | None = None  # the last that converged
        self.passed: list[tuple[float, np.ndarray]] = []

    def solve(self) -> Outcome:
        """For the run's present epsilons."""
        run, stage = self.run, None
        place = sum(
            map(NormalDist().inv_cdf, run.epsilons)
        )  # designs are about linear in the normal quantile
        if self.stage is not None:
            stage = Stage(run, run.rows, self.predicted(place), self.stage.rng).resume(
                self.stage, self.patience // 10
            )
        if stage is None or stage.status not in (Status.CONVERGED, Status.INFEASIBLE):
            stage = search(run, self.x, self.starts, self.patience)
        run.exact = stage.exact
        if self.stage is None and (wrong := gross_mismatch(run, stage.x)):
            return Outcome(stage.x, Status.STALLED, f"{wrong} Mend it, or leave it out.")
        if stage.status == Status.CONVERGED:
            self.stage, self.x = stage, stage.x
            self.passed.append((place, stage.x))
        return Outcome(stage.x, stage.status, ADVICE.get(stage.status, ""))

    def predicted(self, place: float) -> np.ndarray:
        (far, before), (near, last) = self.passed[max(-3, -len(self.passed))], self.passed[-1]
        share = np.clip((place - near) / (near - far), -1, 1) if near != far else 0
        return self.run.region.project(last + share * (last - before))
