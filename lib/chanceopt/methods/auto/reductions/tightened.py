"""The problem on some of its scenarios, with other epsilons, and with g_j + margin_j in place of each g_j."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.arguments import allowed_failures
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.reductions.reduction import Reduction
from chanceopt.problem.standard_form import StandardForm
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run


@dataclass(frozen=True, eq=False)
class Tightened(Reduction):
    x: np.ndarray  # the start
    rows: Rows
    epsilons: Sequence[float]
    margins: Sequence[np.ndarray] = ()  # of each chance constraint's members, if there are any

    @property
    def allowed(self) -> list[int]:
        """The violation budgets."""
        return [allowed_failures(epsilon, len(self.rows)) for epsilon in self.epsilons]

    def apply(self, run: Run) -> StandardForm:
        form = replace(run.form.starting_at(self.x), rows=self.rows).with_epsilons(self.epsilons)
        chances = list(form.chances)
        for c, margins in enumerate(self.margins):
            if margins.any():
                g = chances[c].g
                chances[c] = chances[c]._replace(g=g.restated(PlusMargins(g, margins)))
        return replace(form, chances=tuple(chances))


@dataclass(frozen=True, eq=False)
class PlusMargins:
    g: ScenarioFunction
    margins: np.ndarray

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.g.borrowed_values(x, xi) + self.margins

    def grad(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.g.given_gradients(x, xi)

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.g.given_vjp(x, xi, w)

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.g.given_row_vjp(x, xi, w)
