"""Phases 6 to 8: make a design hold exactly, and confirm that by a pass over all scenarios.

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
from chanceopt.methods.auto.discarding.swaps import swap
from chanceopt.methods.auto.discarding.unused_budget import spend_unused_budget
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.results.result import Status
from chanceopt.solving.history import LOG
from chanceopt.solving.incumbent import Score

# After each exact pass that finds too many failures, the screens' windows have this width, in bands.
WINDOW_WIDENINGS = (8, 32, np.inf, np.inf)
# With atoms, a window reaches ATOM_REACH * k ranks, so that an entire atom can be swapped.
ATOM_REACH = 2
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
        """Whether flexible.py took the place of phases 6 and 7."""
        return bool(self.smoothed.saa.screens) and not self.choice.enforced

    @property
    def support(self) -> list[int]:
        """For each chance constraint, the most enforced scenarios that bind for one quantile."""
        if self.is_flexible:
            return []
        counts = []
        for screen in self.smoothed.saa.screens:
            binding = self.choice.binding(screen)
            is_random = ~screen.scales.units.deterministic[binding.members]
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
    atoms = [screen for screen in saa.screens if has_atoms(screen, x)]
    for screen in atoms:
        screen.widen(ATOM_REACH * screen.allowed / (half_width(screen.tail) + 1))
    tolerance = SearchTolerance.of(smoothed, polish, atoms)
    # With a risk allocation nothing is skipped, as a member's own quantile may lie anywhere.
    screens = [
        screen
        for screen, is_allocated in zip(saa.screens, smoothed.allocated, strict=True)
        if not is_allocated
    ]
    screens += [cvar.screen for cvar in saa.cvars]

    for bands in WINDOW_WIDENINGS:
        for screen in screens:
            screen.start_skipping(x)
        # 6 and 7. Discard, enforce and exchange.
        choice = best_choice(smoothed, x, tolerance, polish, patience)
        # 8. Confirm by an exact pass. If skipped scenarios may have crossed zero, repeat with wider windows.
        x = choice.x
        score = saa.score(x)
        LOG.debug("confirm: %s", "; ".join(score.violations) or "every constraint holds")
        if score.feasible or all(screen.window is None for screen in screens):
            break
        saa.incumbent.withdraw(len(saa.rows))
        for screen in screens:
            screen.widen(bands)
    return ExactResult(smoothed, choice, score)


def best_choice(
    smoothed: PhaseResult, x: np.ndarray, tolerance: SearchTolerance, polish: bool, patience: int
) -> Choice:
    """The local search over the discarded scenarios, from a design x near the smoothed optimum."""
    if not polish and is_flexible(smoothed):
        descent = descend_on_exact_quantiles(smoothed, x)
        if descent.status == Status.CONVERGED:
            return Choice([], descent)

    # Discard the k worst scenarios at x, and enforce the others.
    exchange = Exchange(smoothed, x, tolerance)
    # Share the violation budget of each joint constraint out anew among its members.
    for screen in exchange.screens:
        if needs_reallocation(exchange, screen):
            reallocate(exchange, screen)
    for screen in exchange.screens:
        spend_unused_budget(exchange, screen)
    swap(exchange, 2 * patience if polish else patience)
    return exchange.best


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
