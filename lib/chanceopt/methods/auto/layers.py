"""Stacks the layers that a problem needs. Each restates its problem, and hands that to the next.

From the outside in:

1. `CheckedLayer` checks the solution, and restarts if need be.
2. `QuantileLayer` or `FailureRateLayer` turns such an objective into a chance constraint, and `CVaRLayer`
   into a CVaR constraint.
3. `IntegerLayer` relaxes or fixes the integer variables.
4. `Continuation` solves a problem with a cost and continuous variables.
"""

from functools import partial

from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.methods.auto.checked import CheckedLayer
from chanceopt.methods.auto.continuation import Continuation
from chanceopt.methods.auto.integer.layer import IntegerLayer
from chanceopt.methods.auto.objectives.cvar import CVaRLayer
from chanceopt.methods.auto.objectives.failure_rate import FailureRateLayer
from chanceopt.methods.auto.objectives.quantile import QuantileLayer
from chanceopt.methods.auto.phases import Effort
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise


def minimiser_for(run: Run, effort: Effort) -> Minimise:
    """The whole stack. It may be called for one goal after another, and then builds on earlier solutions."""
    solver_for = partial(unchecked_minimiser_for, effort=effort)
    return CheckedLayer(run, solver_for).solve


def unchecked_minimiser_for(run: Run, effort: Effort) -> Minimise:
    solver_for = partial(unchecked_minimiser_for, effort=effort)
    statistic = run.evaluator.statistic
    region = run.region
    has_integers = bool(region.integer.any())
    if isinstance(statistic, UpperQuantile):
        return QuantileLayer(run, statistic, solver_for).solve
    if isinstance(statistic, TailMean):
        return CVaRLayer(run, solver_for).solve
    if isinstance(statistic, FailingShare):
        thorough = effort.polish or has_integers
        return FailureRateLayer(run, thorough, solver_for).solve
    if has_integers:
        return IntegerLayer(run, effort).solve
    return Continuation(run, effort).solve
