"""One design being improved on one sample of the scenarios."""

from dataclasses import replace

import numpy as np

from chanceopt.arguments import allowed_failures
from chanceopt.evaluation.evaluator import Evaluation
from chanceopt.methods.auto.exchange import Exchange
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.model import Model
from chanceopt.methods.auto.objective import Objective
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.smooth import Smooth
from chanceopt.methods.auto.sqp import Descent, Solver
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run
from chanceopt.solving.scales import Scales, measure

WIDTHS = 4  # half-widths of the smoothing band that a screen starts with
NARROWED = 20_000  # with more failures than this, the first band is narrow enough
FEW = 1000  # scenarios that stand for an expectation, at first


class Stage:
    def __init__(self, run: Run, rows: Rows, x: np.ndarray, rng: np.random.Generator) -> None:
        self.run, self.rows, self.x, self.rng = run, rows, x, rng
        self.last, self.hurried = len(rows) == len(run.rows), False
        self.few = rows
        self.exact: Evaluation | None = None  # the full pass that ends it
        if run.expectation and len(rows) > 2 * FEW:
            self.few = run.workers.hold(rows.sample(FEW, rng))

    @property
    def status(self) -> Status:
        return self.descent.status

    def tolerance(self) -> float:
        """The least gain worth a step, in standard errors. Fitting n variables to k failures costs about
        n / sqrt(k) / 4 of them out of sample; there is no point in chasing a small part of that."""
        loss = len(self.x) / np.sqrt(max(screen.allowed for screen in self.screens) + 1) / 4
        if self.last and not self.hurried:
            return float(np.clip(0.2 * loss, 0.01, 0.02))
        return float(np.clip(0.2 * loss, 0.1 if self.hurried else 0.02, 0.1))

    def prepare(self, scales: Scales) -> None:
        run, self.scales = self.run, scales
        run.rescale(scales.variables)
        self.screens = [
            Screen(run, g, self.rows, units, allowed_failures(epsilon, len(self.rows)))
            for g, units, epsilon in zip(run.g, scales.members, run.epsilons, strict=True)
        ]
        objective = Objective(run, self.few, self.rows, self.x)
        self.model = Model(
            run, objective, [Smooth(screen) for screen in self.screens], scales.variables, np.empty(0)
        )

    def begin(self) -> "Stage":
        """From any start. The scales found there may not suit the solution, so go on until they do."""
        scales = measure(self.run, self.x, self.rows)
        if any(g.size > 1 for g in self.run.g):
            self.prepare(scales)
            self.balance()
            scales = measure(self.run, self.x, self.rows, scales)
        for _ in range(8):
            self.prepare(scales)
            self.descend(None)
            if self.status == Status.UNBOUNDED:
                break
            scales = measure(self.run, self.x, self.rows, scales)
            if scales.near(self.scales, 30):
                break
        return self

    def balance(self) -> None:
        """Far from a solution the worst member hides the others. With a row for each, all move at once."""
        kept = [Kept.without_outliers(screen, self.x) for screen in self.screens]
        found = Solver(replace(self.model, limits=kept), self.x, 0.0).descend(None, 1.0, steps=12)
        self.x = self.x if found.status == Status.UNBOUNDED else found.point.x

    def follow(self, earlier: "Stage") -> "Stage":
        """From a solution on fewer scenarios."""
        self.prepare(earlier.scales)
        for screen in self.screens:
            screen.anchor(self.x, screen.measured(self.x, self.rows), WIDTHS)
        self.descend(earlier.smoothed)
        return self

    def resume(self, earlier: "Stage", patience: int) -> "Stage":
        """From a finished stage with other epsilons. Its last pass gives the delayed values."""
        self.prepare(earlier.scales)
        self.hurried, exact = True, earlier.exact
        assert exact is not None
        for screen, tally in zip(self.screens, exact.tallies, strict=True):
            screen.anchor(exact.x, tally.worst, WIDTHS)
        self.descend(earlier.smoothed)
        return self if self.status == Status.UNBOUNDED else self.finish(patience)

    def descend(self, earlier: Descent | None) -> None:
        """Minimise the smoothed problem, and correct the objective's estimate until it stops mattering."""
        before = np.inf
        for _ in range(12):
            curvature, radius = (earlier.curvature, max(earlier.radius, 0.1)) if earlier else (None, 1.0)
            solver = Solver(self.model, self.x, self.tolerance(), eager=not self.hurried)
            self.descent = earlier = solver.descend(curvature, radius)
            d = (earlier.point.x - self.x) / self.model.scale
            gain = 0.5 * d @ earlier.curvature.times(d)
            if self.model.objective.exact or not self.last or gain <= 100 * solver.least_gain():
                break
            if gain > 0.1 * before or self.status == Status.UNBOUNDED:
                self.few = self.run.workers.hold(self.rows.sample(4 * len(self.few), self.rng))
            if self.status == Status.UNBOUNDED:
                earlier = None
            else:
                self.x, before = earlier.point.x, gain
            self.model.objective = Objective(self.run, self.few, self.rows, self.x)
        self.x, self.smoothed = self.descent.point.x, self.descent

    def narrowed(self) -> Descent:
        """Follow the quantile more closely, as far as the bands stay wide for so many variables."""
        found = self.smoothed
        for narrowing in (3, 9) if min(screen.allowed for screen in self.screens) <= NARROWED else ():
            widest = max(screen.half for screen in self.screens) // narrowing
            if found.status != Status.CONVERGED or 2 * widest < len(self.x) ** 3 + 2 or not found.noise:
                break
            model = replace(self.model, limits=[Smooth(screen, narrowing) for screen in self.screens])
            narrow = Solver(model, self.x, self.tolerance()).descend(self.smoothed.curvature, 1.0)
            if narrow.status == Status.CONVERGED:
                found, self.x = replace(found, point=narrow.point), narrow.point.x
        return found

    def finish(self, patience: int) -> "Stage":
        """Make the design hold exactly, and check by a full pass that no skipped scenario has crossed."""
        run = self.run
        run.rescale(self.scales.variables)
        for screen in self.screens:
            if screen.delayed is None:
                screen.anchor(self.x, screen.look(self.x).worst, WIDTHS)
        start = self.narrowed() if patience and not self.hurried else self.smoothed
        for widths in (WIDTHS, 2 * WIDTHS, 8 * WIDTHS, len(self.rows)):
            self.descent = Exchange(self.model, self.screens, self.x, start, self.rng).improve(patience)
            self.x = self.descent.point.x
            run.exact = self.exact = run.evaluate(self.x, self.rows, self.scales.members)
            pairs = zip(self.screens, run.exact.tallies, strict=True)
            crossed = [(screen, tally) for screen, tally in pairs if tally.failures > screen.allowed]
            if all(screen.delayed is None for screen, _ in crossed):
                break
            for screen, tally in crossed:
                screen.anchor(self.x, tally.worst, 2 * widths)
        return self
