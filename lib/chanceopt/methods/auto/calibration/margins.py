"""Makes a design more cautious by margins: member j must hold with g_j(x, xi) + z * s_j <= 0.

Here s_j is the member's standard deviation at the design, so one number z, the *caution*, serves members in
any units. `confidence` uses these margins too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.methods.auto.reductions.tightened import Tightened
from chanceopt.results.result import Status
from chanceopt.scaling.scales import MemberStatistics, spread_of_changes
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import LOG, History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.pilot import SAMPLE, probed
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

# A number of steps that is this close to a whole number is that number.
STEP_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Spread:
    """How the members of one g vary at a design."""

    values: np.ndarray  # on a pilot sample
    deviations: np.ndarray  # s_j, which is zero for a member that is the same in all scenarios
    steps: np.ndarray  # between the neighbouring values of a discrete member, and zero for the others

    @classmethod
    def at(cls, run: Run, g: ScenarioFunction, x: np.ndarray, rows: Rows) -> "Spread":
        pilot = rows.sample(min(SAMPLE, rows.source.block), np.random.default_rng(0))
        values = run.evaluator.values(g, x, pilot)
        resolution = spread_of_changes(run, g, x, probed(pilot.read()), probed(values))
        statistics = MemberStatistics.of(values, None, resolution)
        gaps = np.diff(np.sort(values, axis=0), axis=0)
        is_discrete = statistics.random & (np.mean(gaps == 0, axis=0) > 0.5)
        steps = np.zeros(g.size)
        for j in np.flatnonzero(is_discrete):
            steps[j] = np.median(gaps[gaps[:, j] > 0, j])
        return cls(values, statistics.deviation * statistics.random, steps)

    def margins(self, caution: np.ndarray | float) -> np.ndarray:
        """z * s_j, rounded down to whole steps: a part of a step would cost, and save no failure."""
        margins = caution * self.deviations
        whole_steps = np.floor(margins / self.steps + STEP_TOLERANCE)
        return np.where(self.steps > 0, whole_steps * self.steps, margins)

    def needs(self, values: np.ndarray, is_movable: np.ndarray) -> np.ndarray:
        """The least z whose margin covers each value. It is infinite for a member that gets no margin."""
        whole_steps = np.ceil(values / self.steps - STEP_TOLERANCE)
        covered = np.where(self.steps > 0, whole_steps * self.steps, values)
        has_margin = is_movable & (self.deviations > 0)
        return np.where(has_margin, covered / self.deviations, np.where(values > 0, np.inf, -np.inf))


class Tightening:
    """Solves a problem ever more cautiously, each time from the last feasible solution, `outcome`."""

    def __init__(
        self, problem: Tightened, outcome: Outcome, minimise: Minimise, incumbent: Incumbent, history: History
    ) -> None:
        self.run = incumbent.run
        self.problem = replace(problem, margins=[np.zeros(g.size) for g in self.run.evaluator.g])
        self.outcome = outcome
        self.minimise = minimise
        self.incumbent = incumbent
        self.history = history
        self.is_movable = [np.ones(g.size, bool) for g in self.run.evaluator.g]
        self.is_exhausted = False  # whether larger margins would be infeasible

    def spreads(self, x: np.ndarray) -> list[Spread]:
        return [Spread.at(self.run, g, x, self.problem.rows) for g in self.run.evaluator.g]

    def solve(self, problem: Tightened) -> Outcome:
        """If it is infeasible, the design is the one that comes closest."""
        reduced = Reduced(replace(problem, x=self.outcome.x), self.incumbent)
        outcome = reduced.solve(self.minimise, self.history)
        if not reduced.inner.score(outcome.x).feasible:
            return replace(outcome, status=Status.INFEASIBLE)
        self.problem = problem
        self.outcome = replace(outcome, solves=reduced.inner)
        return self.outcome

    def lower_budgets(self, epsilons: np.ndarray) -> Outcome:
        return self.solve(replace(self.problem, epsilons=epsilons.tolist()))

    def raise_margins(self, cautions: Sequence[np.ndarray | float]) -> Outcome | None:
        """With a caution for each constraint, or for each of its members. None if no margin would grow."""
        spreads = self.spreads(self.outcome.x)
        parts = zip(self.problem.margins, spreads, cautions, self.is_movable, strict=True)
        margins = [np.maximum(old, spread.margins(z) * is_movable) for old, spread, z, is_movable in parts]
        if self.is_exhausted or all(map(np.array_equal, margins, self.problem.margins)):
            return None
        LOG.debug("margins: up to %.3g standard deviations", max(map(np.max, cautions)))
        outcome = self.solve(replace(self.problem, margins=margins))
        if outcome.status == Status.INFEASIBLE:
            self.release_stuck_members(spreads, margins, outcome.x)
        return outcome

    def release_stuck_members(self, before: list[Spread], margins: list[np.ndarray], x: np.ndarray) -> None:
        """x came closest to these margins. A member that it has not moved halfway gets no more.

        Such a member rests on a bound, or has a floor as max(shortfall, 0) has. The others can still move.
        """
        self.is_exhausted = True
        for c, after in enumerate(self.spreads(x)):
            asked = margins[c] - self.problem.margins[c]
            moved = np.median(before[c].values - after.values, axis=0)
            still_fails = (after.values + margins[c] > 0).any(axis=0)
            is_stuck = still_fails & (asked > 0) & (moved < asked / 2)
            if is_stuck.any():
                self.is_movable[c] = self.is_movable[c] & ~is_stuck
                self.is_exhausted = False
