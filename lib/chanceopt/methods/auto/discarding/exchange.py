"""A local search over which scenarios a design gives up."""

import math
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from chanceopt.methods.auto.discarding.choice import Choice
from chanceopt.methods.auto.sample.approximation import PhaseResult
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status

MANY = 500  # with more failures than this, swapping a few gains far less than the sampling error
# In sampling errors: the least gain of a step, and the least gain for which the search goes on.
STEP_GAIN, NOTABLE_GAIN = 1e-2, 0.02
RESTART_GAIN = 0.1  # both, from a start that seems to be a solution already
THOROUGH_STEP_GAIN, THOROUGH_GAIN_PER_FAILURE = 1e-6, 2e-4
NOTABLE_SLOPE = 1e-5  # or this share of what moving all variables by a scale could gain, if that is more
ROUNDING = 1e-9  # of the objective: a smaller gain is none
REPRICED = 1000  # with more failures than this, pooling has shared them out well among the members
REALLOCATIONS, OVERSHOOTS, RECHOICES = 8, 3, 10  # the most of each
CORNERS = 4  # the most members without spread that are offered the unused failures
WASTED_ERRORS = 0.1  # times the root of the number of failures: fewer unused ones are not worth a descent
WASTED = 0.5  # unused failures for each binding plane, from which all failures are chosen anew
PLAIN_GAIN = 0.0025  # of the objective: fewer unused failures are spent only if they promise this much
SPENT_IN = 4  # each descent takes this part of them, as the best choice changes with every one


@dataclass(frozen=True)
class Accuracy:
    """Unless it is `thorough`, the search stops when what is left is well below the sampling error."""

    thorough: bool
    tolerance: Tolerance
    notable: float  # the least gain for which the search goes on

    @classmethod
    def of(cls, smoothed: PhaseResult, polish: bool) -> "Accuracy":
        screens, error = smoothed.saa.screens, smoothed.descent.error
        failures = min(screen.allowed for screen in screens)
        # A quantile that moves in jumps has no sampling error to go by.
        if any(screen.has_atoms for screen in screens) or (polish and failures <= MANY):
            notable = THOROUGH_GAIN_PER_FAILURE * min(failures, MANY) * error
            return cls(True, Tolerance(0.0, THOROUGH_STEP_GAIN * error, exact=True), notable)
        step_gain, notable_gain = (RESTART_GAIN,) * 2 if smoothed.was_solved else (STEP_GAIN, NOTABLE_GAIN)
        notable = max(
            notable_gain * error, NOTABLE_SLOPE * float(np.abs(smoothed.descent.state.gradient).sum())
        )
        return cls(False, Tolerance(0.0, step_gain * error, exact=True), notable)


class Exchange:
    """`now` is where the search stands, and `best` the best that it has seen. It begins by giving up the
    scenarios that are worst at x."""

    def __init__(self, smoothed: PhaseResult, x: np.ndarray, accuracy: Accuracy) -> None:
        self.smoothed, self.saa, self.accuracy = smoothed, smoothed.saa, accuracy
        self.tried: set[bytes] = set()  # a digest of each choice of failures
        self.screens, self.rng = self.saa.screens, self.saa.context.rng
        before, enforced = smoothed.descent, self.saa.enforced_at(x)
        self.kinked = smoothed.status != Status.CONVERGED or bool(before.active.is_cut.any())
        # The smoothed problem's curvature keeps the steps as short as the sampling error needs them.
        curvature = None if accuracy.thorough or self.kinked else before.state.curvature
        first = descend(self.saa.subproblem(enforced), x, accuracy.tolerance, curvature)
        self.is_new(enforced)
        self.now = self.best = Choice(enforced, first)
        # The pairs of a smoothed quantile say little about a problem whose failures are fixed.
        learnt = first.state.curvature
        self.curvature = learnt if all(smoothed.allocated) else Curvature(learnt.sigma, known=learnt.known)

    def solved(self, enforced: list[Enforced], x: np.ndarray, to_beat: float = np.inf) -> Choice:
        problem, wanted = self.saa.subproblem(enforced), self.now.descent.active.scenario_keys
        found = descend(problem, x, self.accuracy.tolerance, self.curvature, wanted=wanted, to_beat=to_beat)
        return Choice(enforced, found)

    def is_new(self, enforced: list[Enforced], salt: int = 0) -> bool:
        count, masks = len(self.tried), np.concatenate([one.discarded for one in enforced])
        self.tried.add(blake2b(np.packbits(masks).tobytes() + bytes([salt])).digest())
        return len(self.tried) > count

    def attempt(self, enforced: list[Enforced], x: np.ndarray, uphill: bool = False) -> bool:
        """Move to other failures if they are better, or even `uphill`. Says if the best gained notably."""
        return self.is_new(enforced) and self.consider(self.solved(enforced, x), uphill)

    def consider(self, found: Choice, uphill: bool = False) -> bool:
        least = self.best.cost
        if found.cost < self.now.cost or (uphill and found.cost < np.inf):
            self.now = found
        if found.cost < least:
            self.best = found
        return bool(least - found.cost > max(self.accuracy.notable, ROUNDING * abs(found.cost)))

    def rechoose(self, x: np.ndarray) -> bool:
        """Give up the scenarios that are worst at x."""
        return self.attempt(self.saa.enforced_at(x), x)

    def binds(self, c: int) -> bool:
        return bool(np.isfinite(self.now.cost) and self.screens[c].allowed and len(self.now.binding(c)[0]))

    def reallocate(self, c: int) -> None:
        """Share the failures out anew among the members of a joint constraint, by their prices.

        The prices change with the choice. One that overshoots is tried again, at prices halfway to its own.
        """
        constraint_multipliers, overshot = self.now.constraint_multipliers(c), 0
        for _ in range(REALLOCATIONS):
            if overshot == OVERSHOOTS or not self.binds(c):
                break
            enforced, promise = self.now.reallocated(
                c, constraint_multipliers, self.accuracy.thorough, self.rng
            )
            if promise <= self.accuracy.notable or not self.is_new(enforced):
                break
            found = self.solved(enforced, self.now.x, self.now.cost)
            overshot = 0 if self.consider(found) else overshot + 1
            constraint_multipliers = (
                found.constraint_multipliers(c)
                if found is self.now
                else 0.5 * (constraint_multipliers + found.constraint_multipliers(c))
            )

    def share_out(self) -> None:
        """Reprice where pooling has not shared the failures out well."""
        for c, (screen, allocated) in enumerate(zip(self.screens, self.smoothed.allocated, strict=True)):
            shared_well = screen.allowed > REPRICED and not (allocated or self.kinked or screen.has_atoms)
            if screen.evaluator.shared[c] and not shared_well:
                self.reallocate(c)
            if screen.joint and screen.scales.zero_variance_binds:
                self.offer_to_zero_variance_members(c)

    def offer_to_zero_variance_members(self, c: int) -> None:
        """A member without spread promises repricing nothing, as it gains only once it has left its corner.
        Offer the dearest such members, in turn, the failures that the others can spare."""
        screen = self.screens[c]
        zero_variance_binds = self.now.constraint_multipliers(c) * screen.units.deterministic
        for member in np.argsort(-zero_variance_binds)[: min(CORNERS, np.count_nonzero(zero_variance_binds))]:
            if not self.is_wasteful(c):
                break
            self.attempt(self.now.spared_for(c, int(member)), self.now.x)

    def spend_violation_budget(self) -> None:
        """Scenarios that were given up may hold after all. Give up others instead, while that pays."""
        constraints = range(len(self.screens))
        for _ in range(RECHOICES):
            if not (any(map(self.is_wasteful, constraints)) and self.rechoose(self.now.x)):
                break
        for c in constraints:  # the last few are worth choosing with care
            for _ in range(RECHOICES):
                if not (self.screens[c].joint and (unused := self.unused(c)) and self.pays(c, unused)):
                    break
                before = self.now
                self.attempt(self.now.spent(c, math.ceil(unused / SPENT_IN)), self.now.x)
                if self.now is before:
                    break

    def unused(self, c: int) -> float:
        """The failures that a binding constraint has to spare, unless they are far below their own noise."""
        screen = self.screens[c]
        if not self.binds(c) or screen.has_atoms:
            return 0
        sampled = screen.values_at(self.now.x)
        members = np.unique(self.now.binding(c)[0])
        values = sampled.worst[None] if screen.joint else sampled.values[sampled.row_of(members)[0]]
        unused = (
            1 - sampled.violation_budget.used(values > 0) / sampled.violation_budget.amount
        ).sum() * screen.allowed
        return float(unused) if unused >= WASTED_ERRORS * np.sqrt(screen.allowed) else 0

    def is_wasteful(self, c: int) -> bool:
        """Whether the unused failures are so many that most binding scenarios can be given up at once."""
        unused = self.unused(c)
        return unused > 0 and unused >= WASTED * len(self.now.binding(c)[0])

    def pays(self, c: int, unused: float) -> bool:
        """One sampling error is what the root of the number of failures is worth."""
        gain = self.now.descent.error * unused / np.sqrt(self.screens[c].allowed)
        return bool(gain >= PLAIN_GAIN * abs(self.now.cost))
