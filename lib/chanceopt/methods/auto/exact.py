"""The last phase: make a design hold exactly, and confirm that by a pass over all scenarios."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.choice import Choice
from chanceopt.methods.auto.exchange import PATIENCE, Exchange
from chanceopt.methods.auto.screen import WIDTHS
from chanceopt.methods.auto.smooth import Smooth
from chanceopt.methods.auto.sqp.descent import descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Design, Limit, binding
from chanceopt.results.result import Status
from chanceopt.solving.incumbent import Score

AS_EXPECTED = 0.05  # in sampling errors: how much more than the smoothed problem foresaw exactness may cost
BOLDNESS = (1, 1.5, 2, 4, 8, 16)  # times the excess, by which the smoothed constraints are tightened in turn
BEYOND, LANDING_SHARE = 0.02, 0.005  # in sampling errors: how much further they aim, and their tolerance
WIDENINGS = (2, 4, 16, np.inf)  # of the screen, after each exact pass that finds too many failures


@dataclass(frozen=True, eq=False)
class Finished:
    smoothed: Design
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
        for c, screen in enumerate(self.smoothed.stage.screens):
            members, positions, _ = self.choice.binding(c)
            counts.append(
                len(np.unique(positions)) if screen.joint else int(np.bincount(members, minlength=1).max())
            )
        return counts


def finish(smoothed: Design, x: np.ndarray, polish: bool, patience: int = PATIENCE) -> Finished:
    """From a design x near the optimum of the smoothed problem."""
    stage, incumbent = smoothed.stage, smoothed.stage.context.incumbent
    for screen in stage.screens:
        if screen.joint and screen.delayed is None:
            screen.anchor(x, screen.look(x).worst)
    for widening in WIDENINGS:
        choice = best_choice(smoothed, x, polish, patience)
        x = choice.x
        # An earlier iterate may happen to hold too, and be better still.
        rivals = incumbent.candidates(len(stage.rows)) if stage.objective.exact else []
        if rivals and -np.inf < rivals[0].objective < choice.cost < np.inf:
            x = rivals[0].x
        score = incumbent.score(x, stage.scales.variables, stage.scales.units)
        pairs = zip(stage.screens, score.evaluation.tallies, strict=True)
        crossed = [(screen, tally) for screen, tally in pairs if tally.failures > screen.allowed]
        if all(screen.delayed is None for screen, _ in crossed):
            break
        for screen, tally in crossed:  # scenarios that were skipped have crossed
            screen.anchor(x, tally.worst, min(widening * WIDTHS, len(stage.rows)))
    return Finished(smoothed, choice, score)


def best_choice(smoothed: Design, x: np.ndarray, polish: bool, patience: int) -> Choice:
    excess = [np.maximum(quantiles, -1 / np.finfo(float).eps) for quantiles in exact_quantiles(smoothed, x)]
    expected = smoothed.descent.point.f + AS_EXPECTED * smoothed.descent.error
    for c, over in enumerate(excess):
        members, _, multipliers = binding(smoothed.descent, c)
        expected += multipliers @ over[members if len(over) > 1 else 0 * members]
    exchange = Exchange(smoothed, x, polish)
    if (
        exchange.now.cost == np.inf or exchange.now.cost > expected
    ):  # some kept scenario is dear, or impossible
        exchange.rechoose(landed(smoothed, x) if smoothed.status == Status.CONVERGED else exchange.now.x)
    exchange.reprice()
    exchange.use_up_allowance()
    exchange.swap(patience)
    return exchange.best


def exact_quantiles(smoothed: Design, x: np.ndarray) -> list[np.ndarray]:
    """For each chance constraint, that of its worst member, or that of each if they are not joint."""
    kept = smoothed.stage.kept_at(x)
    return [one.read(x).values.max(keepdims=True) if one.screen.joint else one.read(x).values for one in kept]


def landed(smoothed: Design, x: np.ndarray) -> np.ndarray:
    """Tighten the smoothed constraints until the exact ones hold, whichever scenarios that takes."""
    stage, blocks = smoothed.stage, smoothed.descent.problem.blocks
    limits = [
        Smooth(one.screen, one.scale) if isinstance(one, Smooth) else one
        for one in blocks
        if isinstance(one, Limit)
    ]
    smooth = [limit for limit in limits if isinstance(limit, Smooth)]
    for boldness in BOLDNESS if smooth else ():
        excess = exact_quantiles(smoothed, x)
        if all((over <= 0).all() for over in excess):
            break
        for limit in smooth:
            reading, over = limit.read(x), excess[limit.screen.c]
            wanted = boldness * (over + BEYOND * reading.errors)
            limit.shifts = limit.shifts + np.where(over > 0, wanted - reading.values, 0)
        problem, before = stage.subproblem(limits), x
        x = descend(problem, x, Tolerance(LANDING_SHARE), smoothed.descent.state.curvature).x
        if x is before:
            break
    return x
