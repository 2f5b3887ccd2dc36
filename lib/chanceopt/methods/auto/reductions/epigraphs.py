"""A `Quantile` or a `CVaR` as the objective, restated as a constraint on one more variable t."""

from dataclasses import replace

import numpy as np

from chanceopt.evaluation.statistics import TailMean, UpperQuantile
from chanceopt.methods.auto.reductions.reduction import Reduction
from chanceopt.problem.lifting import minimising_t, minus_t, quantile_epigraph
from chanceopt.problem.standard_form import CVaRLimit, StandardForm
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run


class QuantileEpigraph(Reduction):
    """The (1 - share)-quantile is the least t that f exceeds with a probability of at most `share`:

    minimise    t  over x and t
    subject to  P(f(x, xi) - t <= 0) >= 1 - share,  and the problem's own constraints.
    """

    def accepts(self, run: Run) -> bool:
        return isinstance(run.form.statistic, UpperQuantile)

    def apply(self, run: Run) -> StandardForm:
        quantile = run.form.statistic
        assert isinstance(quantile, UpperQuantile)
        return quantile_epigraph(run.form, quantile.share, first_t(run))


class CVaREpigraph(Reduction):
    """Since CVaR(f - t) = CVaR(f) - t:

    minimise    t  over x and t
    subject to  CVaR(f(x, xi) - t) <= 0,  and the problem's own constraints.
    """

    def accepts(self, run: Run) -> bool:
        return isinstance(run.form.statistic, TailMean)

    def apply(self, run: Run) -> StandardForm:
        form = run.form
        assert isinstance(form.statistic, TailMean)
        lifted = minimising_t(form, first_t(run))
        epigraph = CVaRLimit("the objective", minus_t(form.f), form.statistic)
        return replace(lifted, cvars=(*lifted.cvars, epigraph))


def first_t(run: Run) -> float:
    """The objective of the start, on a pilot sample."""
    t = run.evaluator.objective(run.region.start, run.goal.rows.sample(SAMPLE, np.random.default_rng(0)))
    return t if np.isfinite(t) else 0.0
