"""A local search over which scenarios a design gives up."""

from hashlib import blake2b

import numpy as np

from chanceopt.methods.auto.choice import Choice
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.sqp.curvature import Curvature
from chanceopt.methods.auto.sqp.descent import descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Design, Stage, binding

MANY = 500  # with more failures than this, swapping a few gains far less than the sampling error
# In sampling errors: the least gain of a step, and the least gain for which the search goes on.
STEP_GAIN, NOTABLE_GAIN = 1e-2, 0.05
THOROUGH_STEP_GAIN, THOROUGH_GAIN_PER_FAILURE = 1e-6, 2e-4
ROUNDING = 1e-9  # of the objective: a smaller gain is none
REPRICINGS, RECHOICES = 8, 3
REPRICED = 1000  # with more failures than this, the smoothed problem has shared them out well among members
DEARER = 1.3  # a price this many times the smoothed problem's shows kept scenarios that pull apart
# The search ends after so many swaps in a row have failed, or after so many in all. With more failures, a
# failed swap counts once more for each so many, up to the limits for atoms and otherwise.
PATIENCE, SWAPS, FAILURES_PER_WEIGHT, ATOM_FAILURES = 30, 90, 50, 100
SWAP_ENTRIES = 300_000  # bounds the number of swaps times the cost of a step, n (n + 20)
BLUR_EVERY, UPHILL_EVERY = 3, 4  # every so many failed swaps, one is made at random, or taken even if worse
FLATTER = 0.01  # with the failures fixed, far less bends than in the smoothed problem


class Exchange:
    """`now` is where the search stands, and `best` the best that it has seen.

    Unless it is `thorough`, it stops when what is left to gain is well below the sampling error.
    """

    def __init__(self, smoothed: Design, x: np.ndarray, polish: bool) -> None:
        self.stage: Stage = smoothed.stage
        self.smoothed, self.screens, self.rng = smoothed.descent, self.stage.screens, self.stage.context.rng
        self.tried, self.polish = set[bytes](), polish
        error, failures = self.smoothed.error, min(screen.allowed for screen in self.screens)
        has_atoms = any(screen.has_atoms for screen in self.screens)
        self.kinked = smoothed.status != "converged" or bool(self.smoothed.active.is_cut.any())
        self.thorough = has_atoms or (polish and failures <= MANY)
        self.tolerance = Tolerance(
            0.0, error * (THOROUGH_STEP_GAIN if self.thorough else STEP_GAIN), exact=True
        )
        share = THOROUGH_GAIN_PER_FAILURE * min(failures, MANY) if self.thorough else NOTABLE_GAIN
        self.notable = error * share
        # The smoothed problem's curvature keeps the steps as short as the sampling error needs them.
        curvature = None if self.thorough or self.kinked else self.smoothed.state.curvature
        kept = self.stage.kept_at(x)
        self.is_new(kept)
        self.now = self.best = Choice(
            kept, descend(self.stage.subproblem(kept), x, self.tolerance, curvature)
        )
        was_kept = all(isinstance(block, Kept) for block in self.smoothed.problem.blocks[:-1])
        self.curvature = self.now.descent.state.curvature
        if not was_kept:
            self.curvature = Curvature(FLATTER * self.curvature.sigma)

    def solved(self, kept: list[Kept], x: np.ndarray) -> Choice:
        problem, active = self.stage.subproblem(kept), self.now.descent.active
        return Choice(
            kept, descend(problem, x, self.tolerance, self.curvature, wanted=active.key[~active.is_cut])
        )

    def is_new(self, kept: list[Kept], salt: int = 0) -> bool:
        count, masks = len(self.tried), np.concatenate([one.dropped for one in kept])
        self.tried.add(blake2b(np.packbits(masks).tobytes() + bytes([salt])).digest())
        return len(self.tried) > count

    def attempt(self, kept: list[Kept], x: np.ndarray, uphill: bool = False) -> bool:
        """Move to other failures if they are better, or even `uphill`. Returns whether the best gained notably."""
        if not self.is_new(kept):
            return False
        found, least = self.solved(kept, x), self.best.cost
        if found.cost < self.now.cost or (uphill and found.cost < np.inf):
            self.now = found
        if found.cost < least:
            self.best = found
        return bool(least - found.cost > max(self.notable, ROUNDING * abs(found.cost)))

    def rechoose(self, x: np.ndarray) -> bool:
        """Give up the scenarios that are worst at x."""
        return self.attempt(self.stage.kept_at(x), x)

    def binds(self, c: int) -> bool:
        return bool(np.isfinite(self.now.cost) and self.screens[c].allowed and len(self.now.binding(c)[0]))

    def reprice(self) -> None:
        """Share the failures out anew among the members of each joint constraint."""
        for c, screen in enumerate(self.screens):
            smoothed = not any(
                isinstance(block, Kept) and block.screen is screen for block in self.smoothed.problem.blocks
            )
            shared_well = smoothed and screen.allowed > REPRICED and not (self.kinked or screen.has_atoms)
            for _ in range(REPRICINGS if screen.joint and screen.g.size > 1 and not shared_well else 0):
                if not (
                    self.binds(c) and self.attempt(self.now.repriced(c, self.thorough, self.rng), self.now.x)
                ):
                    break

    def use_up_allowance(self) -> None:
        """Scenarios that were given up may hold after all. If they are many, give up binding ones instead."""
        for _ in range(RECHOICES):
            if not any(map(self.is_wasteful, range(len(self.screens)))):
                break
            self.rechoose(self.now.x)

    def is_wasteful(self, c: int) -> bool:
        screen = self.screens[c]
        if not self.binds(c) or screen.has_atoms:
            return False
        look, members = screen.look(self.now.x), self.now.binding(c)[0]
        failing = look.worst[None] if screen.joint else look.values[look.row_of(np.unique(members))[0]]
        unused = (look.allowed - (failing > 0).sum(axis=1)).sum()
        return bool(2 * unused >= len(members))

    def swap(self, patience: int = PATIENCE) -> None:
        """Swap binding scenarios for given-up ones, until that has failed `patience` times in a row."""
        failed, n = 0, len(self.now.x)
        for _ in range(min(SWAPS * patience // PATIENCE, SWAP_ENTRIES // (n * (n + 20)))):
            choices = [c for c in range(len(self.screens)) if self.worth_swapping(c)]
            if not choices:
                break
            screen = self.screens[choices[self.rng.integers(len(choices))]]
            weight = (
                1 + min(screen.allowed, ATOM_FAILURES if screen.has_atoms else MANY) // FAILURES_PER_WEIGHT
            )
            if failed + weight > patience:
                break
            failed = 0 if self.release(screen.c, failed) else failed + weight

    def worth_swapping(self, c: int) -> bool:
        screen = self.screens[c]
        if not (screen.joint and self.binds(c)):
            return False
        dear = self.now.binding(c)[2].sum() > DEARER * binding(self.smoothed, c)[2].sum()
        return (
            screen.has_atoms
            or (screen.allowed <= MANY and self.polish)
            or (screen.allowed > MANY and bool(dear))
        )

    def release(self, c: int, failed: int) -> bool:
        """Give up some binding scenarios too, move, and take back as many. Failures make it bolder."""
        allowed, count = self.screens[c].allowed, len(self.now.binding(c)[0])
        count = min(allowed, 1 + int(self.rng.integers(1 + failed // 2 + count // 4)))
        released, dropped = self.now.some_binding(c, count, self.rng), self.now.kept[c].dropped.copy()
        dropped[released] = True
        kept, blur = self.now.with_failures(c, dropped), int((failed + 1) % BLUR_EVERY == 0)
        if not 0 < len(released) <= allowed or dropped.all() or not self.is_new(kept, salt=1 + blur):
            return False
        relaxed = self.solved(kept, self.now.x)
        if not np.isfinite(relaxed.cost):
            return False
        swapped = relaxed.taken_back(c, released, blur, self.rng)
        return self.attempt(swapped, relaxed.x, uphill=(failed + 1) % UPHILL_EVERY == 0)
