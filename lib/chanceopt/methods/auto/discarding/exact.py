"""Phases 7 to 9: make a design hold exactly, and confirm that by a pass over all scenarios.

For sets D_c of discarded scenarios, one for each chance constraint c, with |D_c| <= k_c, the SQP solves

    minimise    f(x)
    subject to  g_c(x, xi_s) <= 0 in every member, for all s not in D_c,
                x in X.

Whatever the sets, its solution is feasible for the sample average approximation, and the best sets give that
problem's optimum. With weights, the weight of D_c is limited; with `joint=False`, each member has a set.

D_c begins as the k_c scenarios in which g_c is largest at the smoothed optimum. `best_choice` then tries
other sets, guided by the multipliers, and keeps the one with the least objective. The package's docstring
lists those moves.
"""

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.auto.discarding.atoms import has_atoms
from chanceopt.methods.auto.discarding.choice import Choice
from chanceopt.methods.auto.discarding.exchange import Exchange, SearchTolerance
from chanceopt.methods.auto.discarding.flexible import descend_on_exact_quantiles, is_flexible
from chanceopt.methods.auto.discarding.reallocation import needs_reallocation, reallocate
from chanceopt.methods.auto.discarding.swaps import swap, swap_from_elsewhere
from chanceopt.methods.auto.discarding.tightening import predicted_cost, tightened_design
from chanceopt.methods.auto.discarding.unused_budget import (
    offer_to_zero_variance_members,
    spend_unused_budget,
)
from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.sample.screen import WINDOW_BANDS
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.results.result import Status
from chanceopt.solving.incumbent import Score
from chanceopt.switches import Mechanism, is_on

# After each exact pass that finds too many failures, a screen's window is this multiple of its usual width.
WINDOW_WIDENINGS = (2, 4, 16, np.inf)
# If no feasible design is known in the end, this many iterates that held on their sample are scored.
FALLBACK_ITERATES = 3


@dataclass(frozen=True, eq=False)
class ExactResult:
    smoothed: PhaseResult  # what the exact phases started from
    choice: Choice
    score: Score  # of the choice's design, or of an earlier iterate that is better

    @property
    def descent(self) -> SqpResult:
        return self.choice.descent

    @property
    def status(self) -> Status:
        if self.descent.status == Status.CONVERGED and not self.score.feasible:
            return Status.INFEASIBLE
        return self.descent.status

    @property
    def is_flexible(self) -> bool:
        """Whether flexible.py took the place of phases 7 and 8."""
        return bool(self.smoothed.saa.screens) and not self.choice.enforced

    @property
    def support(self) -> list[int]:
        """For each chance constraint, the most enforced scenarios that bind for one quantile."""
        if self.is_flexible:
            return []
        counts = []
        for screen in self.smoothed.saa.screens:
            binding = self.choice.binding(screen.c)
            is_random = ~screen.units.deterministic[binding.members]
            if screen.joint:
                counts.append(len(np.unique(binding.positions[is_random])))
            else:
                counts.append(int(np.bincount(binding.members[is_random], minlength=1).max()))
        return counts

    def sort_key(self) -> tuple[bool, bool, float]:
        """Less is better: feasible first, then converged, then by the objective or else by the failures."""
        score = self.score
        unconverged = self.status != Status.CONVERGED
        if score.feasible:
            return False, unconverged, score.objective
        return True, unconverged, sum(tally.failures for tally in score.evaluation.tallies)


def solve_exactly(
    smoothed: PhaseResult, polish: bool, patience: int, elsewhere: np.ndarray | None = None
) -> ExactResult:
    """From the smoothed optimum, or from a design `elsewhere`. `patience` is that of the swaps."""
    x = smoothed.x
    if elsewhere is not None:
        x = elsewhere
        smoothed = for_another_design(smoothed, x)
    saa = smoothed.saa
    # A screen evaluates one chance constraint, skipping the scenarios far from its quantile
    # (sample/screen.py). That is unsafe with a risk allocation, as a member's own quantile may lie anywhere
    # among the scenarios.
    for screen in smoothed.unallocated_screens(saa):
        screen.resume_skipping(x)
    for screen in saa.screens:
        if has_atoms(screen, x) and is_on(Mechanism.ATOM_DETECTION):
            screen.allow_for_atoms()  # it skips fewer, so that equal scenarios can be swapped together

    for widening in WINDOW_WIDENINGS:
        # 7 and 8. Discard, enforce and exchange.
        choice = best_choice(smoothed, x, polish, patience)
        # 9. Confirm by an exact pass. If skipped scenarios have crossed zero, repeat with wider windows.
        x, score = confirm(saa, choice)
        pairs = zip(saa.screens, score.evaluation.tallies, strict=True)
        misled = [
            (screen, tally)
            for screen, tally in pairs
            if screen.is_skipping and tally.failures > screen.allowed
        ]
        misled_tails = [] if score.feasible else [tail for tail in saa.tails if tail.delayed is not None]
        if not (misled or misled_tails):
            break
        saa.incumbent.withdraw(len(saa.rows))
        for screen, tally in misled:
            screen.set_delayed_values(x, tally.worst, widening * WINDOW_BANDS)
        for tail in misled_tails:
            tail.widen(widening)
    return ExactResult(smoothed, choice, score)


def best_choice(smoothed: PhaseResult, x: np.ndarray, polish: bool, patience: int) -> Choice:
    """The local search over the discarded scenarios, from a design x near the smoothed optimum."""
    if not is_on(Mechanism.SCENARIO_DISCARDING):
        return Choice(smoothed.saa.discarding_worst(smoothed.x), smoothed.descent)
    if not polish and is_flexible(smoothed) and is_on(Mechanism.FLEXIBLE_MODELS):
        descent = descend_on_exact_quantiles(smoothed, x)
        if descent.status == Status.CONVERGED:
            return Choice([], descent)
    # The prediction takes the multipliers of a log-sum-exp or of individual members, not those of an
    # allocation.
    cost_threshold = np.inf if any(smoothed.allocated) else predicted_cost(smoothed, x)

    # Discard the k worst scenarios at x, and enforce the others.
    exchange = Exchange(smoothed, x, SearchTolerance.of(smoothed, polish))
    if not exchange.screens:  # there is no chance constraint, and so nothing to choose
        return exchange.best

    # If an enforced scenario is expensive or impossible to satisfy, discard the worst at another design.
    # In the second case the descent has failed, and its cost is infinite.
    if not exchange.current.cost < cost_threshold and is_on(Mechanism.SECOND_CHOICE):
        if smoothed.status == Status.CONVERGED and is_on(Mechanism.CONSTRAINT_TIGHTENING):
            exchange.try_worst_at(tightened_design(smoothed, x))
        else:
            exchange.try_worst_at(exchange.current.x)

    # Share the violation budget of each joint constraint out anew among its members.
    for screen in exchange.screens:
        if needs_reallocation(exchange, screen) and is_on(Mechanism.REALLOCATION):
            reallocate(exchange, screen)
        if screen.joint and screen.scales.zero_variance_binds and is_on(Mechanism.BUDGET_FOR_ZERO_VARIANCE):
            offer_to_zero_variance_members(exchange, screen)

    spend_unused_budget(exchange)
    swap(exchange, patience)
    if polish and is_on(Mechanism.SWAP_RESTARTS):
        swap_from_elsewhere(exchange, patience)
    return exchange.best


def confirm(saa: SampleApproximation, choice: Choice) -> tuple[np.ndarray, Score]:
    """A design and its exact pass: the choice's, unless an earlier iterate happens to hold and is better."""
    iterates = saa.incumbent.candidates(len(saa.rows)) if saa.objective.exact else []
    if iterates and iterates[0].objective < choice.cost < np.inf:
        score = saa.score(iterates[0].x)
        if score.feasible:
            return iterates[0].x, score
    return choice.x, saa.score(choice.x)


def better_known_design(context: Context, result: ExactResult) -> np.ndarray | None:
    """The best feasible design that is known, such as the start or an iterate, if `result` has not converged
    or is worse by more than the sampling error."""
    incumbent = context.incumbent
    incumbent.consider(context.region.start)
    if incumbent.best is None:
        for candidate in incumbent.candidates()[-FALLBACK_ITERATES:]:
            incumbent.score(candidate.x)
    best = incumbent.best
    if best is None or result.status == Status.UNBOUNDED:
        return None
    within_error = best.objective >= result.score.objective - result.smoothed.sampling_error
    if within_error and result.status == Status.CONVERGED:
        return None
    return best.x


def for_another_design(smoothed: PhaseResult, x: np.ndarray) -> PhaseResult:
    """With a fresh SAA at x. The smoothed descent says nothing about x, so it counts as stalled."""
    saa = smoothed.saa.rebuilt(smoothed.saa.scales, x)
    return replace(smoothed.with_status(Status.STALLED), saa=saa)
