"""`check_gradients`: a report on whether the derivatives that a user gave agree with finite differences."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chanceopt.problem.lifting import quantile_epigraph
from chanceopt.problem.problem import Problem, as_design, check_problem
from chanceopt.scaling.gradient_comparison import Mismatch, given_gradients, worst_mismatch
from chanceopt.scaling.scales import measure
from chanceopt.solving.run import Run

__all__ = ["GradientCheck", "Mismatch", "check_gradients"]

# The number of scenarios that are drawn for the check.
SCENARIOS = 32


@dataclass(frozen=True)
class GradientCheck:
    """The names of the functions whose gradients were `checked`, and the `mismatches` among them."""

    checked: tuple[str, ...]
    mismatches: tuple[Mismatch, ...]

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "No gradient is given, so there is nothing to check."
        if self.mismatches:
            return "\n".join(str(mismatch) for mismatch in self.mismatches)
        return f"These gradients agree with finite differences: {'; '.join(self.checked)}."


def check_gradients(problem: Problem, x: Any, tolerance: float = 1e-4) -> GradientCheck:
    """Compare every given `grad`, `vjp` and `jac` with finite differences, at x, in 32 scenarios.

    Parameters
    ----------
    problem : Problem
    x : array_like, dict or Result
        Where to check. A point with unequal, nonzero entries hides fewer mistakes.
    tolerance : float, optional
        The relative error allowed in each entry, beyond that of the differences themselves. Their error
        follows from the noise of the function, which is measured.

    Returns
    -------
    GradientCheck
        It has ``ok``, and prints which gradient is wrong, and where.
    """
    check_problem(problem)
    run = Run.of(problem, as_design(problem, x, "x"))
    evaluator = run.evaluator
    if evaluator.statistic is not None:
        # The function of such an objective is checked as a g, which it is in the epigraph of its median.
        run = replace(run, form=quantile_epigraph(run.form, 0.5, t=0.0))
    x = run.region.start
    all_rows = run.goal.rows
    rows = all_rows.sample(SCENARIOS, np.random.default_rng(0))

    checked = []
    mismatches = []
    with np.errstate(all="ignore"):
        scales = measure(run, x, all_rows)
        for given in given_gradients(run, x, lambda _: rows, scales, include_unused=True):
            if evaluator.statistic is not None and given.name == run.evaluator.f.name:
                continue  # that is the epigraph's t, and nothing of the user's
            checked.append(given.name)
            mismatch = worst_mismatch(given, run.region, x, tolerance)
            if mismatch is not None:
                mismatches.append(mismatch)
    return GradientCheck(tuple(checked), tuple(mismatches))
