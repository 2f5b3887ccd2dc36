"""The two continuous problems that a search for whole numbers solves."""

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.auto.reductions.reduction import Reduction
from chanceopt.problem.standard_form import StandardForm
from chanceopt.solving.run import Run


class RelaxedIntegers(Reduction):
    """The integer variables may take any value between their bounds."""

    def accepts(self, run: Run) -> bool:
        return bool(run.region.integer.any())

    def apply(self, run: Run) -> StandardForm:
        domain = run.form.domain
        return replace(run.form, domain=replace(domain, integer=np.zeros(domain.size, bool)))


@dataclass(frozen=True, eq=False)
class FixedIntegers(RelaxedIntegers):
    """The integer variables keep their values in x, and the others start from theirs."""

    x: np.ndarray

    def apply(self, run: Run) -> StandardForm:
        relaxed = super().apply(run)
        region = run.region
        lower = np.where(region.integer, self.x, region.lower)
        upper = np.where(region.integer, self.x, region.upper)
        return replace(relaxed, domain=relaxed.domain.within(lower, upper).starting_at(self.x))
