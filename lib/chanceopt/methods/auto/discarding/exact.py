"""The last phase: make a design hold exactly, and confirm that by a pass over all scenarios."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.discarding.atoms import has_atoms
from chanceopt.methods.auto.discarding.choice import Choice
from chanceopt.methods.auto.discarding.exchange import Accuracy, Exchange
from chanceopt.methods.auto.discarding.swaps import swap, swap_from_elsewhere
from chanceopt.methods.auto.sample.approximation import PhaseResult, binding
from chanceopt.methods.auto.sample.screen import WIDTHS
from chanceopt.methods.auto.sample.smoothed_quantile import smooth_for
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status
from chanceopt.solving.incumbent import Score

AS_EXPECTED = 0.05  # in sampling errors: how much more than the smoothed problem foresaw exactness may cost
BOLDNESS = (1, 1.5, 2, 4, 8, 16)  # times the excess, by which the smoothed constraints are tightened in turn
BEYOND, LANDING_SHARE = 0.02, 0.005  # in sampling errors: how much further they aim, and their tolerance
WIDENINGS = (2, 4, 16, np.inf)  # of the screen, after each exact pass that finds too many failures


@dataclass(frozen=True, eq=False)
class ExactResult:
    smoothed: PhaseResult
    choice: Choice
    score: Score

    @property
    def status(self) -> Status:
        converged = self.choice.descent.status == Status.CONVERGED
        return Status.INFEASIBLE if converged and not self.score.feasible else self.choice.descent.status

    @property
    def support(self) -> list[int]:
        """For each chance constraint, the most scenarios that bind for one quantile."""
        counts = []
        for c, screen in enumerate(self.smoothed.saa.screens):
            members, positions, _ = self.choice.binding(c)
            fitted = ~screen.units.deterministic[members]
            members, positions = members[fitted], positions[fitted]
            counts.append(
                len(np.unique(positions)) if screen.joint else int(np.bincount(members, minlength=1).max())
            )
        return counts


def finish(smoothed: PhaseResult, x: np.ndarray, polish: bool, patience: int) -> ExactResult:
    """From a design x near the optimum of the smoothed problem."""
    saa, incumbent = smoothed.saa, smoothed.saa.context.incumbent
    for screen in smoothed.pooled(saa):
        screen.settle(x)
    for screen in saa.screens:
        if has_atoms(screen, x):
            screen.allow_for_atoms()
    for widening in WIDENINGS:
        choice = best_choice(smoothed, x, polish, patience)
        # An earlier iterate may happen to hold too, and be better still.
        rivals = incumbent.candidates(len(saa.rows)) if saa.objective.exact else []
        better = [rival.x for rival in rivals[:1] if rival.objective < choice.cost < np.inf]
        for x in [*better, choice.x]:
            if (score := incumbent.score(x, saa.scales.variables, saa.scales.units)).feasible:
                break
        pairs = zip(saa.screens, score.evaluation.tallies, strict=True)
        skipping = [(screen, tally) for screen, tally in pairs if screen.delayed is not None]
        crossed = [(screen, tally) for screen, tally in skipping if tally.failures > screen.allowed]
        if not crossed:
            break
        incumbent.withdraw(len(saa.rows))  # scenarios that were skipped have crossed
        for screen, tally in crossed:
            screen.anchor(x, tally.worst, widening * WIDTHS)
    return ExactResult(smoothed, choice, score)


def best_choice(smoothed: PhaseResult, x: np.ndarray, polish: bool, patience: int) -> Choice:
    expected = np.inf if any(smoothed.allocated) else foreseen_cost(smoothed, x)
    exchange = Exchange(smoothed, x, Accuracy.of(smoothed, polish))
    if not exchange.now.cost < expected:  # some kept scenario is dear to mend, or impossible
        exchange.rechoose(tightened(smoothed, x) if smoothed.status == Status.CONVERGED else exchange.now.x)
    exchange.share_out()
    exchange.spend_violation_budget()
    swap(exchange, patience)
    if polish:
        swap_from_elsewhere(exchange, patience)
    return exchange.best


def foreseen_cost(smoothed: PhaseResult, x: np.ndarray) -> float:
    """Of the exact constraints, by the prices of the smoothed ones."""
    cost = smoothed.descent.point.f + AS_EXPECTED * smoothed.descent.error + smoothed.descent.least_gain
    for c, excess in enumerate([screen.values_at(x).quantiles for screen in smoothed.saa.screens]):
        members, _, multipliers = binding(smoothed.descent, c)
        cost += multipliers @ excess[members if len(excess) > 1 else 0 * members]
    return float(cost)


def tightened(smoothed: PhaseResult, x: np.ndarray) -> np.ndarray:
    """Tighten the smoothed constraints until the exact ones hold, whichever scenarios that takes."""
    saa = smoothed.saa
    limits = [smooth_for(screen, saa.scales.variables, x) for screen in saa.screens]
    for boldness in BOLDNESS:
        excess = [screen.values_at(x).quantiles for screen in saa.screens]
        if all((over <= 0).all() for over in excess):
            break
        for c, (limit, over) in enumerate(zip(limits, excess, strict=True)):
            block_value = limit.read(x)
            wanted = boldness * (over + BEYOND * block_value.errors)
            limits[c] = limit.shifted(np.where(over > 0, wanted - block_value.values, 0))
        problem, before = saa.subproblem(limits), x
        x = descend(problem, x, Tolerance(LANDING_SHARE), smoothed.descent.state.curvature).x
        if x is before:
            break
    return x
