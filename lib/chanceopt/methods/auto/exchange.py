"""The last phase: make the design hold exactly, then exchange which scenarios it gives up."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from chanceopt.methods.auto.choice import Choice
from chanceopt.methods.auto.curvature import Curvature
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.model import OLD, Model
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.smooth import Smooth
from chanceopt.methods.auto.sqp import Descent, Solver
from chanceopt.results.result import Status

MANY = 500  # with more failures than this, exchanging a few gains far less than the sampling noise


class Exchange:
    """A local search over choices of failures, from the solution x of the smoothed problem.

    `now` is where the search stands, and `best` the best that it has seen. A descent ends at gains below
    `slack`, and the search takes heart from those above `notable`.
    """

    def __init__(
        self,
        model: Model,
        screens: Sequence[Screen],
        x: np.ndarray,
        smoothed: Descent,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.screens, self.rng, self.tried = model, screens, rng, set[bytes]()
        self.kinked = smoothed.status != Status.CONVERGED or bool((smoothed.active.key == OLD).any())
        failures = min(screen.allowed for screen in screens)
        self.slack = (1e-2 if failures > MANY else 1e-6) * smoothed.noise
        self.notable = max(self.slack, smoothed.noise * min(failures, MANY) / 5000)
        # The smoothed problem's curvature keeps the steps as short as a large sample needs them.
        stiff = failures > MANY and not self.kinked and not any(screen.lumpy for screen in screens)
        self.smoothed, kept = smoothed, [Kept.at(screen, x) for screen in screens]
        excess = np.maximum([one.read(x).value for one in kept], -1e300)
        expected = smoothed.point.f + smoothed.prices[: len(kept)] @ excess + 0.05 * smoothed.noise
        self.is_new(kept)
        self.now = self.best = self.solved(kept, x, smoothed.curvature if stiff else None, leads=True)
        # With the failures fixed, little bends.
        self.limp = Curvature(0.01 * self.now.descent.curvature.sigma)
        # Some kept scenario may be dear to mend, or impossible.
        if self.now.cost == np.inf or self.now.cost > expected:
            self.rechoose(self.landed(x))

    def rechoose(self, x: np.ndarray) -> None:
        self.attempt([Kept.at(screen, x) for screen in self.screens], x)

    def quantiles(self, x: np.ndarray) -> np.ndarray:
        return np.array([Kept.at(screen, x).read(x).value for screen in self.screens])

    def landed(self, x: np.ndarray) -> np.ndarray:
        """Tighten the smoothed constraints until the exact ones hold, whichever scenarios that takes."""
        limits = [Smooth(screen) for screen in self.screens]
        for boldness in (1, 1.5, 2, 4, 8, 16):
            excess = self.quantiles(x)
            if (excess <= 0).all() or self.smoothed.status != Status.CONVERGED:
                break
            for limit, over in zip(limits, excess, strict=True):
                if over > 0:
                    reading = limit.read(x)
                    limit.margin = boldness * (over + 0.02 * reading.noise) - reading.value
            solver = Solver(replace(self.model, limits=limits, leads=False), x, 0.005)
            x = solver.descend(self.smoothed.curvature, 1.0).point.x
        return x if self.smoothed.status == Status.CONVERGED else self.now.x

    def solved(
        self, kept: list[Kept], x: np.ndarray, curvature: Curvature | None, leads: bool = False
    ) -> Choice:
        slack = self.slack if leads else min(self.slack, 1e-4 * self.smoothed.noise)
        solver = Solver(replace(self.model, limits=kept, leads=leads), x, 0.0, slack, exact=True)
        return Choice(kept, solver.descend(curvature, 1.0))

    def is_new(self, kept: list[Kept], salt: int = 0) -> bool:
        count = len(self.tried)
        self.tried.add(blake2b(np.packbits([one.dropped for one in kept]).tobytes() + bytes([salt])).digest())
        return len(self.tried) > count

    def attempt(self, kept: list[Kept], x: np.ndarray, anyway: bool = False) -> bool:
        """Move to other failures if they are better, or `anyway`. Returns whether the best gained notably."""
        if not self.is_new(kept):
            return False
        found, least = self.solved(kept, x, self.limp), self.best.cost
        if found.cost < self.now.cost or (anyway and found.cost < np.inf):
            self.now = found
        if found.cost < least:
            self.best = found
            self.model.reached(found.descent.point)
        return bool(least - found.cost > max(self.notable, 1e-9 * abs(found.cost)))

    def improve(self, patience: int) -> Descent:
        """Stops once `patience` exchanges in a row have failed; with many failures, sooner."""
        for c, screen in enumerate(self.screens):
            for _ in range(8 if screen.g.size > 1 else 0):
                promising = self.binds(c) and (self.kinked or screen.allowed <= 2 * MANY or screen.lumpy)
                if not (promising and self.attempt(self.now.repriced(c, self.rng), self.now.x)):
                    break
        for _ in range(3):
            if not self.wasteful():
                break
            self.rechoose(self.now.x)
        failed, n = 0, len(self.model.scale)
        for _ in range(min(3 * patience, 300_000 // (n * (n + 20)))):  # a step's cost grows with n
            choices = [c for c in range(len(self.screens)) if self.worth_releasing(c)]
            c = choices[self.rng.integers(len(choices))] if choices else 0
            weight = 1 + min(self.screens[c].allowed, 100 if self.screens[c].lumpy else MANY) // 50
            if not choices or failed + weight > patience:
                break
            failed = 0 if self.release(c, failed) else failed + weight
        return self.best.descent

    def wasteful(self) -> bool:
        """Whether scenarios that were given up hold after all, and are many beside the binding ones."""
        for c in filter(self.binds, range(len(self.screens))):
            look = self.screens[c].look(self.now.x, members=True)
            unused = look.allowed - np.count_nonzero(look.worst > 0)
            if 2 * unused >= len(self.now.binding(c)[0]) and not self.screens[c].lumpy:
                return True
        return False

    def binds(self, c: int) -> bool:
        return bool(np.isfinite(self.now.cost) and self.screens[c].allowed and len(self.now.binding(c)[0]))

    def worth_releasing(self, c: int) -> bool:
        """With many failures, only if they go in lumps, or if some that pull apart drive up the price."""
        screen, dear = self.screens[c], self.now.descent.prices[c] > 1.3 * self.smoothed.prices[c]
        return self.binds(c) and (screen.allowed <= MANY or screen.lumpy or bool(dear))

    def release(self, c: int, failed: int) -> bool:
        """Give up some binding scenarios too, move, and take back as many. Failures make it bolder."""
        allowed, binding = self.screens[c].allowed, len(self.now.binding(c)[0])
        count = min(allowed, 1 + int(self.rng.integers(1 + failed // 2 + binding // 4)))
        released, dropped = self.now.some_binding(c, count, self.rng), self.now.kept[c].dropped.copy()
        dropped[released] = True
        kept, blur = self.now.with_failures(c, dropped), int(failed % 3 == 2)
        if not 0 < len(released) <= allowed or dropped.all() or not self.is_new(kept, salt=1 + blur):
            return False
        relaxed = self.solved(kept, self.now.x, self.limp)
        if not np.isfinite(relaxed.cost):
            return False
        swapped = relaxed.taken_back(c, released, blur, self.rng)
        return self.attempt(swapped, relaxed.x, anyway=failed % 4 == 3)  # a way out of a local optimum
