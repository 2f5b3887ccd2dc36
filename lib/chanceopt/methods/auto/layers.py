"""Chooses the layers that a problem needs."""

from functools import partial

from chanceopt.evaluation.statistics import FailingShare, UpperQuantile
from chanceopt.methods.auto.checked import Checked
from chanceopt.methods.auto.continuation import Continuation, Effort
from chanceopt.methods.auto.integer.layer import IntegerLayer
from chanceopt.methods.auto.objectives.failure_rate import FewestFailures
from chanceopt.methods.auto.objectives.quantile import LowestQuantile
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise


def minimiser_for(run: Run, effort: Effort) -> Minimise:
    """It may be called for one goal after another, and then builds on its earlier solutions."""
    return Checked(run, partial(layers_for, effort=effort)).solve


def layers_for(run: Run, effort: Effort) -> Minimise:
    below = partial(layers_for, effort=effort)
    if isinstance(statistic := run.evaluator.statistic, UpperQuantile):
        return LowestQuantile(run, statistic, below).solve
    if isinstance(statistic, FailingShare):
        return FewestFailures(run, effort.polish or bool(run.region.integer.any()), below).solve
    return (IntegerLayer if run.region.integer.any() else Continuation)(run, effort).solve
