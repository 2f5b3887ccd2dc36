"""A local search over which scenarios a design gives up."""

import math
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from chanceopt.methods.auto.choice import Choice
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.sqp.curvature import Curvature
from chanceopt.methods.auto.sqp.descent import descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Design
from chanceopt.results.result import Status

MANY = 500  # with more failures than this, swapping a few gains far less than the sampling error
# In sampling errors: the least gain of a step, and the least gain for which the search goes on.
STEP_GAIN, NOTABLE_GAIN = 1e-2, 0.02
RESTART_GAIN = 0.1  # both, from a start that seems to be a solution already
THOROUGH_STEP_GAIN, THOROUGH_GAIN_PER_FAILURE = 1e-6, 2e-4
NOTABLE_SLOPE = 1e-5  # or this share of what moving all variables by a scale could gain, if that is more
ROUNDING = 1e-9  # of the objective: a smaller gain is none
REPRICED = 1000  # with more failures than this, pooling has shared them out well among the members
REPRICINGS, OVERSHOOTS, RECHOICES = 8, 3, 10  # the most of each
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
    def of(cls, smoothed: Design, polish: bool) -> "Accuracy":
        screens, error = smoothed.stage.screens, smoothed.descent.error
        failures = min(screen.allowed for screen in screens)
        # A quantile that moves in jumps has no sampling error to go by.
        if any(screen.has_atoms for screen in screens) or (polish and failures <= MANY):
            notable = THOROUGH_GAIN_PER_FAILURE * min(failures, MANY) * error
            return cls(True, Tolerance(0.0, THOROUGH_STEP_GAIN * error, exact=True), notable)
        step_gain, notable_gain = (RESTART_GAIN,) * 2 if smoothed.was_solved else (STEP_GAIN, NOTABLE_GAIN)
        notable = max(notable_gain * error, NOTABLE_SLOPE * float(np.abs(smoothed.descent.state.slope).sum()))
        return cls(False, Tolerance(0.0, step_gain * error, exact=True), notable)


class Exchange:
    """`now` is where the search stands, and `best` the best that it has seen. It begins by giving up the
    scenarios that are worst at x."""

    def __init__(self, smoothed: Design, x: np.ndarray, accuracy: Accuracy) -> None:
        self.smoothed, self.stage, self.accuracy = smoothed, smoothed.stage, accuracy
        self.tried: set[bytes] = set()  # a digest of each choice of failures
        self.screens, self.rng = self.stage.screens, self.stage.context.rng
        before, kept = smoothed.descent, self.stage.kept_at(x)
        self.kinked = smoothed.status != Status.CONVERGED or bool(before.active.is_cut.any())
        # The smoothed problem's curvature keeps the steps as short as the sampling error needs them.
        curvature = None if accuracy.thorough or self.kinked else before.state.curvature
        first = descend(self.stage.subproblem(kept), x, accuracy.tolerance, curvature)
        self.is_new(kept)
        self.now = self.best = Choice(kept, first)
        # The pairs of a smoothed quantile say little about a problem whose failures are fixed.
        learnt = first.state.curvature
        self.curvature = learnt if all(smoothed.allocated) else Curvature(learnt.sigma, known=learnt.known)

    def solved(self, kept: list[Kept], x: np.ndarray, to_beat: float = np.inf) -> Choice:
        problem, wanted = self.stage.subproblem(kept), self.now.descent.active.renewable
        found = descend(problem, x, self.accuracy.tolerance, self.curvature, wanted=wanted, to_beat=to_beat)
        return Choice(kept, found)

    def is_new(self, kept: list[Kept], salt: int = 0) -> bool:
        count, masks = len(self.tried), np.concatenate([one.dropped for one in kept])
        self.tried.add(blake2b(np.packbits(masks).tobytes() + bytes([salt])).digest())
        return len(self.tried) > count

    def attempt(self, kept: list[Kept], x: np.ndarray, uphill: bool = False) -> bool:
        """Move to other failures if they are better, or even `uphill`. Says if the best gained notably."""
        return self.is_new(kept) and self.consider(self.solved(kept, x), uphill)

    def consider(self, found: Choice, uphill: bool = False) -> bool:
        least = self.best.cost
        if found.cost < self.now.cost or (uphill and found.cost < np.inf):
            self.now = found
        if found.cost < least:
            self.best = found
        return bool(least - found.cost > max(self.accuracy.notable, ROUNDING * abs(found.cost)))

    def rechoose(self, x: np.ndarray) -> bool:
        """Give up the scenarios that are worst at x."""
        return self.attempt(self.stage.kept_at(x), x)

    def binds(self, c: int) -> bool:
        return bool(np.isfinite(self.now.cost) and self.screens[c].allowed and len(self.now.binding(c)[0]))

    def reprice(self, c: int) -> None:
        """Share the failures out anew among the members of a joint constraint, by their prices.

        The prices change with the choice. One that overshoots is tried again, at prices halfway to its own.
        """
        prices, overshot = self.now.prices(c), 0
        for _ in range(REPRICINGS):
            if overshot == OVERSHOOTS or not self.binds(c):
                break
            kept, promise = self.now.repriced(c, prices, self.accuracy.thorough, self.rng)
            if promise <= self.accuracy.notable or not self.is_new(kept):
                break
            found = self.solved(kept, self.now.x, self.now.cost)
            overshot = 0 if self.consider(found) else overshot + 1
            prices = found.prices(c) if found is self.now else 0.5 * (prices + found.prices(c))

    def share_out(self) -> None:
        """Reprice where pooling has not shared the failures out well."""
        for c, (screen, allocated) in enumerate(zip(self.screens, self.smoothed.allocated, strict=True)):
            shared_well = screen.allowed > REPRICED and not (allocated or self.kinked or screen.has_atoms)
            if screen.evaluator.shared[c] and not shared_well:
                self.reprice(c)
            if screen.joint and screen.scales.cornered:
                self.leave_corners(c)

    def leave_corners(self, c: int) -> None:
        """A member without spread promises repricing nothing, as it gains only once it has left its corner.
        Offer the dearest such members, in turn, the failures that the others can spare."""
        screen = self.screens[c]
        cornered = self.now.prices(c) * screen.units.certain
        for member in np.argsort(-cornered)[: min(CORNERS, np.count_nonzero(cornered))]:
            if not self.is_wasteful(c):
                break
            self.attempt(self.now.spared_for(c, int(member)), self.now.x)

    def use_up_allowance(self) -> None:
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
        look = screen.look(self.now.x)
        members = np.unique(self.now.binding(c)[0])
        values = look.worst[None] if screen.joint else look.values[look.row_of(members)[0]]
        unused = (1 - look.allowance.used(values > 0) / look.allowance.amount).sum() * screen.allowed
        return float(unused) if unused >= WASTED_ERRORS * np.sqrt(screen.allowed) else 0

    def is_wasteful(self, c: int) -> bool:
        """Whether the unused failures are so many that most binding scenarios can be given up at once."""
        unused = self.unused(c)
        return unused > 0 and unused >= WASTED * len(self.now.binding(c)[0])

    def pays(self, c: int, unused: float) -> bool:
        """One sampling error is what the root of the number of failures is worth."""
        gain = self.now.descent.error * unused / np.sqrt(self.screens[c].allowed)
        return bool(gain >= PLAIN_GAIN * abs(self.now.cost))
