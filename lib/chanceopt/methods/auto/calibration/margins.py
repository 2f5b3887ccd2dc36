"""Makes a design more cautious by margins: member j must hold with g_j(x, xi) + z * s_j <= 0.

Here s_j is the member's standard deviation at the design, so one number z, the *caution*, serves members in
any units. `confidence` uses these margins too.

A margin m_j moves the design, and so s_j: a portfolio that holds more cash varies less. So m_j = z * s_j is
an equation, which is solved by the secant method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.methods.auto.reductions.tightened import Tightened
from chanceopt.results.result import Status
from chanceopt.scaling.scales import OUTLIER_FACTOR, MemberStatistics, spread_of_changes
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import LOG, History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.pilot import SAMPLE, probed
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

# A number of steps that is this close to a whole number is that number.
STEP_TOLERANCE = 1e-6
# Until a secant is known, a margin is at most this share of the member's slack. Even a design of zero may
# have no more than all of that slack, and a margin that exceeds it is then infeasible.
FIRST_SHARE = 0.5
# Where g falls on average as the design grows, as a loss does, a design of zero has less, down to this share.
LEAST_SHARE = 0.25
# Margins overshoot if they are this many standard deviations too large. That lowers a rate by a tenth.
OVERSHOOT = 0.05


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
            steps[j] = np.median(gaps[(gaps[:, j] > 0) & (gaps[:, j] < np.inf), j])
        return cls(values, statistics.deviation * statistics.random, steps)

    @property
    def slack(self) -> np.ndarray:
        """Its median over the scenarios in which the member holds."""
        return np.ma.median(np.ma.masked_less(-self.values, 0), axis=0).filled(0)

    def in_steps(self, margins: np.ndarray) -> np.ndarray:
        """Rounded down, as a part of a step would cost, and save no failure."""
        whole_steps = np.floor(margins / self.steps + STEP_TOLERANCE)
        return np.where(self.steps > 0, whole_steps * self.steps, margins)

    def needs(self, values: np.ndarray, is_movable: np.ndarray) -> np.ndarray:
        """The least z whose margin covers each value.

        It is infinite where a member fails that gets no margin, or gives a sentinel, which is no amount.
        """
        whole_steps = np.ceil(values / self.steps - STEP_TOLERANCE)
        needs = np.where(self.steps > 0, whole_steps * self.steps, values) / self.deviations
        is_amount = is_movable & (self.deviations > 0) & (needs < OUTLIER_FACTOR)
        return np.where(is_amount, needs, np.where(values > 0, np.inf, -np.inf))


@dataclass(frozen=True, eq=False)
class Margins:
    """Those of one chance constraint, and the spread of the design that was solved for with them."""

    values: np.ndarray
    spread: Spread
    is_movable: np.ndarray  # marks the members whose margins may change
    slopes: np.ndarray | None = None  # d s_j / d m_j, where that is negative
    first_step: float = 1.0  # falls to LEAST_SHARE if the first margins are infeasible

    def for_caution(self, z: np.ndarray | float) -> np.ndarray:
        """The m with m = z * (s + slopes * (m - values))."""
        spread = self.spread
        if self.slopes is not None:
            wanted = z * (spread.deviations - self.slopes * self.values) / (1 - z * self.slopes)
        else:
            most = self.first_step * np.minimum(z * spread.deviations, FIRST_SHARE * spread.slack)
            wanted = np.minimum(z * spread.deviations, np.maximum(most, spread.steps))
        return np.where(self.is_movable, spread.in_steps(wanted), self.values)

    def overshoot(self, z: np.ndarray | float) -> bool:
        has_margin = self.is_movable & (self.values > 0) & (self.spread.deviations > 0)
        excess = self.values / self.spread.deviations - z
        return bool(has_margin.any() and np.median(excess[has_margin]) > OVERSHOOT)

    def after_solving(self, values: np.ndarray, spread: Spread) -> "Margins":
        secants = (spread.deviations - self.spread.deviations) / (values - self.values)
        # At the steepest, s_j falls to zero as the margin takes the least slack. More has another cause.
        slopes = np.clip(secants, -spread.deviations / (LEAST_SHARE * (spread.slack - values)), 0)
        is_sound = np.isfinite(slopes) & (slopes < 0) & (spread.steps == 0)
        return Margins(values, spread, self.is_movable, np.where(is_sound, slopes, 0))

    def stuck(self, values: np.ndarray, closest: Spread) -> np.ndarray:
        """For infeasible margins: marks the members that the closest design has not moved even halfway.

        Such a member rests on a bound, or has a floor as max(shortfall, 0) has.
        """
        asked = values - self.values
        moved = np.median(self.spread.values - closest.values, axis=0)
        still_fails = (closest.values + values > 0).any(axis=0)
        return still_fails & (asked > 0) & (moved < asked / 2)


class Tightening:
    """Solves a problem ever more cautiously, each time from the last feasible solution, `outcome`."""

    def __init__(
        self, problem: Tightened, outcome: Outcome, minimise: Minimise, incumbent: Incumbent, history: History
    ) -> None:
        self.run = incumbent.run
        zeros = [np.zeros(g.size) for g in self.run.evaluator.g]
        self.problem = replace(problem, margins=zeros)
        self.outcome = outcome
        self.minimise = minimise
        self.incumbent = incumbent
        self.history = history
        pairs = zip(zeros, self.spreads(outcome.x), strict=True)
        self.margins = [Margins(values, spread, np.ones(len(values), bool)) for values, spread in pairs]
        self.is_exhausted = False  # whether larger margins would be infeasible

    def spreads(self, x: np.ndarray) -> list[Spread]:
        return [Spread.at(self.run, g, x, self.problem.rows) for g in self.run.evaluator.g]

    def solve(self, problem: Tightened) -> Outcome:
        """If it is infeasible, the design is the one that comes closest."""
        reduced = Reduced(replace(problem, x=self.outcome.x), self.incumbent)
        outcome = reduced.solve(self.minimise, self.history)
        score = reduced.inner.score(outcome.x)
        if not score.feasible:
            return replace(outcome, status=Status.INFEASIBLE)
        self.incumbent.scale = score.scale  # so that it allows for the same rounding in the other constraints
        self.problem = problem
        self.outcome = replace(outcome, solves=reduced.inner)
        self.margins = list(
            map(Margins.after_solving, self.margins, problem.margins, self.spreads(outcome.x))
        )
        return self.outcome

    def forget(self) -> None:
        """What was learnt of the room for margins. A lower budget may have led to quite another design."""
        self.margins = [
            Margins(each.values, each.spread, np.ones_like(each.is_movable)) for each in self.margins
        ]
        self.is_exhausted = False

    def aim_at(self, cautions: Sequence[np.ndarray | float]) -> Outcome | None:
        """One solve, with a caution for each constraint or member. None if no margin would change."""
        wanted = list(map(Margins.for_caution, self.margins, cautions))
        if self.is_exhausted or all(map(np.array_equal, wanted, self.problem.margins)):
            return None
        LOG.debug("margins: up to %.3g standard deviations", max(map(np.max, cautions)))
        outcome = self.solve(replace(self.problem, margins=wanted))
        if outcome.status != Status.INFEASIBLE:
            return outcome
        if all(each.slopes is None and each.first_step == 1 for each in self.margins):
            self.margins = [replace(each, first_step=LEAST_SHARE) for each in self.margins]
            return outcome
        # The members that are not stuck may still move.
        stuck = list(map(Margins.stuck, self.margins, wanted, self.spreads(outcome.x)))
        pairs = zip(self.margins, stuck, strict=True)
        self.margins = [replace(each, is_movable=each.is_movable & ~is_stuck) for each, is_stuck in pairs]
        self.is_exhausted = not any(map(np.any, stuck))
        return outcome
