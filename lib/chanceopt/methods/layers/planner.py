"""Chooses the layers that a problem needs."""

from functools import partial

from chanceopt.evaluation.statistics import FailingShare, UpperQuantile
from chanceopt.methods.auto.path import Effort, Path
from chanceopt.methods.layers.checked import Checked
from chanceopt.methods.layers.failure_rate import FewestFailures
from chanceopt.methods.layers.quantile import LowestQuantile
from chanceopt.methods.layers.whole_numbers import WholeNumbers
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise


def planner_for(run: Run, effort: Effort) -> Minimise:
    """It may be called for one goal after another, and then builds on its earlier solutions."""
    return Checked(run, partial(layers_for, effort=effort)).solve


def layers_for(run: Run, effort: Effort) -> Minimise:
    below = partial(layers_for, effort=effort)
    if isinstance(statistic := run.evaluator.statistic, UpperQuantile):
        return LowestQuantile(run, statistic, below).solve
    if isinstance(statistic, FailingShare):
        return FewestFailures(run, effort.polish or bool(run.region.whole.any()), below).solve
    return (WholeNumbers if run.region.whole.any() else Path)(run, effort).solve
