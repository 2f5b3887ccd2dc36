"""The state of the local search over the discarded scenarios: it solves for each choice, and keeps the best.

The moves that propose choices are in reallocation.py, unused_budget.py and swaps.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from chanceopt.evaluation.order_statistics import largest
from chanceopt.methods.auto.discarding.choice import Choice
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

# With a larger k, swapping a few scenarios gains far less than the sampling error.
MANY_FAILURES = 500

# A descent ends when a step would gain less than STEP_GAIN sampling errors.
STEP_GAIN = 1e-2
# The search goes on while a new choice gains NOTABLE_GAIN sampling errors,
NOTABLE_GAIN = 0.02
# and also NOTABLE_GRADIENT_SHARE of what moving all variables by one scale could gain.
NOTABLE_GRADIENT_SHARE = 1e-5
# A thorough search has this in place of STEP_GAIN.
THOROUGH_STEP_GAIN = 1e-6
# It has THOROUGH_GAIN_PER_FAILURE * min(k, MANY_FAILURES) in place of NOTABLE_GAIN.
THOROUGH_GAIN_PER_FAILURE = 2e-4
# A gain below this share of the objective is none.
ROUNDING = 1e-9
# A descent begins with the max(LEAST_CARRIED, CARRIED_PER_VARIABLE * n) linearisations that bound most in the
# last. Where rows are degenerate, an interior point gives each a small multiplier, and they would pile up.
LEAST_CARRIED = 150
CARRIED_PER_VARIABLE = 0.25


def negligible_gain(smoothed: PhaseResult) -> float:
    """A share of sum_i |df/dx_i| * scale_i: not worth searching for, however small the sampling error."""
    return NOTABLE_GRADIENT_SHARE * float(np.abs(smoothed.descent.state.gradient).sum())


@dataclass(frozen=True)
class SearchTolerance:
    """Unless it is `thorough`, the search stops when what is left is well below the sampling error."""

    thorough: bool
    atoms: Sequence[Screen]  # the constraints in which many scenarios are alike (atoms.py)
    descent: Tolerance  # for each choice
    notable_gain: float  # the least for which the search goes on

    @classmethod
    def of(cls, smoothed: PhaseResult, polish: bool, atoms: Sequence[Screen]) -> "SearchTolerance":
        saa = smoothed.saa
        error = smoothed.sampling_error
        failures = saa.least_allowed
        # With atoms a quantile moves in jumps, and has no sampling error to go by.
        if atoms or (polish and failures <= MANY_FAILURES):
            notable_gain = THOROUGH_GAIN_PER_FAILURE * min(failures, MANY_FAILURES) * error
            return cls(True, atoms, Tolerance(0.0, THOROUGH_STEP_GAIN * error, exact=True), notable_gain)
        notable_gain = max(NOTABLE_GAIN * error, negligible_gain(smoothed))
        return cls(False, atoms, Tolerance(0.0, STEP_GAIN * error, exact=True), notable_gain)


class Exchange:
    """`current` is the choice at which the search stands, and `best` the best that it has seen.

    It begins by discarding the scenarios that are worst at x, and solving for that choice.
    """

    def __init__(self, smoothed: PhaseResult, x: np.ndarray, tolerance: SearchTolerance) -> None:
        self.smoothed = smoothed
        self.saa = smoothed.saa
        self.screens = self.saa.screens
        self.rng = self.saa.rng
        self.thorough = tolerance.thorough
        self.atoms = tolerance.atoms
        self.notable_gain = tolerance.notable_gain
        self.descent_tolerance = tolerance.descent
        self.tried: set[bytes] = set()  # a digest of each choice

        enforced = self.saa.discarding_worst(x)
        # The smoothed problem's curvature keeps the steps as short as the sampling error needs them.
        # But that of a descent which failed, or ended on cuts at a kink, is too high.
        is_smooth = smoothed.status == Status.CONVERGED and not smoothed.descent.active.is_cut.any()
        curvature = smoothed.curvature if is_smooth and not self.thorough else None
        first = descend(self.saa.subproblem("discard", enforced), x, self.descent_tolerance, curvature)
        self.register(enforced)
        self.current = Choice(enforced, first)
        self.best = self.current

        self.curvature = first.state.curvature
        if self.saa.scales.linear or not all(smoothed.allocated):
            # The BFGS pairs of a smoothed quantile say little about a problem with fixed discarded scenarios.
            self.curvature = Curvature(self.curvature.sigma, known=self.curvature.known)

    def solve(self, enforced: list[Enforced], x: np.ndarray) -> Choice:
        problem = self.saa.subproblem("exchange", enforced)
        last = self.current.descent
        count = max(LEAST_CARRIED, int(CARRIED_PER_VARIABLE * len(x)))
        is_carried = np.zeros(len(last.active), bool)
        is_carried[largest(last.multipliers * last.active.l1_norms, count)] = True
        active = last.active[is_carried].keys_without_cuts
        descent = descend(problem, x, self.descent_tolerance, self.curvature, likely_active=active)
        return Choice(enforced, descent)

    def register(self, enforced: list[Enforced]) -> bool:
        """Note a choice as tried, and say whether it is new."""
        masks = np.concatenate([np.empty(0, bool), *(block.discarded for block in enforced)])
        digest = blake2b(np.packbits(masks).tobytes()).digest()
        is_new = digest not in self.tried
        self.tried.add(digest)
        return is_new

    def consider(self, choice: Choice, uphill: bool = False) -> bool:
        """Move to a better choice, or `uphill` to any that converged. Says if the best gained notably."""
        gain = self.best.cost - choice.cost
        if choice.cost < self.current.cost or (uphill and choice.cost < np.inf):
            self.current = choice
        if choice.cost < self.best.cost:
            self.best = choice
        return bool(gain > max(self.notable_gain, ROUNDING * abs(choice.cost)))

    def try_choice(self, enforced: list[Enforced], x: np.ndarray, uphill: bool = False) -> bool:
        """Solve from x for a choice that is new, and `consider` it."""
        if not self.register(enforced):
            return False
        return self.consider(self.solve(enforced, x), uphill)

    def may_gain(self, screen: Screen) -> bool:
        """Whether this chance constraint may discard scenarios at all, and binds at the current choice."""
        current = self.current
        return bool(np.isfinite(current.cost) and screen.allowed > 0 and current.binding_count(screen) > 0)
