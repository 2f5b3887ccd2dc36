"""What the text and the paper say of the separator, set against the results: a function for each section."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from chanceopt import Problem, Result
from chanceopt.applications import separator
from support.separator import free_fall, published
from support.separator.overfit import Runs, means, standard_errors
from support.separator.parameters import Parameters
from support.separator.tables import DESIGN_FORMATS, HEADINGS, Firsts, with_error
from support.shared.advice import NEAR, Trial, advise, excess, is_near
from support.shared.assumptions import check_convexity
from support.shared.comparison import compare
from support.shared.findings import Advice, Claim, Findings, Headline, Statement
from support.shared.wording import listed

SAME = 0.05  # a design within this share of another counts as the same


def expectation(params: Parameters, unseen: np.ndarray, least_field: float) -> Findings:
    rate = free_fall.failure_rate(unseen, published.LAST_ROW.field)
    needed = f"at least {100 * least_field:.0f} kV/m" if np.isfinite(least_field) else "no field will do"
    yield Statement(
        "at the bins, we need a stronger field than the paper's 104.3 kV/m",
        least_field > published.LAST_ROW.field,
        f"{needed}; in the paper's, at least {rate:.1%} of the particles fail",
    )
    if np.isinf(least_field):
        floor = free_fall.failure_rate(unseen, free_fall.STRONGEST)
        yield Advice(
            f"No field meets epsilon = {params.epsilon:g} on new particles: {floor:.2%} go astray even "
            "in the strongest that we tried, and bounces add to them. Try an epsilon well above that."
        )


def steps(
    params: Parameters, build: Callable[[int, int], Problem], results: Runs, constant: Result
) -> Findings:
    worst = max(results.values(), key=lambda result: abs(excess(result)))
    within, falling = f"within {abs(excess(worst)):.4f}", results[*params.pairs[0], 0]
    settles = is_near(constant) and constant.x[0] < (1 + SAME) * falling.x[0]
    contrast = (
        f"{100 * constant.x[0]:.0f} kV at failure {constant.failure_rates[0]:.3f}, "
        f"against {100 * falling.x[0]:.0f} kV"
    )
    yield Claim(
        "Table 3",
        "one step serves every penalty",
        "step 0.0001",
        contrast,
        settles,
        why=f"With a step that falls as 1/λ, every run ends {within} of epsilon.",
    )
    yield Claim("Table 5", "the failure rate on the data is epsilon", "within 0.001", within, is_near(worst))

    trials = []
    for pair in params.pairs:
        key = max((key for key in results if key[:2] == pair), key=lambda key: abs(excess(results[key])))
        size, minibatch, sample = key
        problem, label = build(size, sample), f"S = {size:,} and minibatches of {minibatch}"
        trials.append(Trial(label, problem, separator.start(problem), results[key]))
    yield from advise(trials, params.seed)


def paths(params: Parameters, sorted_right: np.ndarray) -> Findings:
    rate = 1 - sorted_right.mean()
    ours = f"{1 - rate:.1%} of new particles sorted"
    yield Claim("Figure 3", "the two kinds separate", "a good solution", ours, rate < params.epsilon + 0.01)


def spread(params: Parameters, accuracies: dict[int, np.ndarray]) -> Findings:
    deviations = np.array([shares.std() for shares in accuracies.values()])
    ours = f"standard deviations {listed(deviations.round(3), ', ')}"
    yield Claim(
        "Figure 2",
        "accuracy varies much on small minibatches",
        "rather large for 10 and 100",
        ours,
        accuracies[100].std() > params.epsilon / 5,
    )


def delay(params: Parameters, memoryless: Result, delayed: Result) -> Findings:
    dearer = memoryless.objective > (1 + SAME) * delayed.objective
    ours = (
        f"without them, {100 * memoryless.objective:.0f} kV at failure {memoryless.failure_rates[0]:.3f}, "
        f"against {100 * delayed.objective:.0f} kV"
    )
    yield Claim("Section 6.2", "the delayed values are necessary", "necessary", ours, dearer)


def overfitting(params: Parameters, scores: pd.DataFrame) -> Findings:
    mean, error = means(scores), standard_errors(scores)
    small, large = params.pairs[0], params.pairs[-1]
    overfits = scores.overfit[small]
    significant = None
    if len(overfits) > 1:  # Student's one-sided test, at 5%
        significant = mean.overfit[small] > stdtrit(len(overfits) - 1, 0.95) * error.overfit[small]
    ours = f"by {with_error(mean.overfit[small], error.overfit[small])}, over {len(overfits)} seeds"
    why = "" if len(overfits) > 1 else "One sample cannot tell an overfit from luck."
    yield Claim("Table 5", "the smallest sample overfits", "by 0.015, in one run", ours, significant, why)

    if large[0] >= published.LARGEST:
        overfit = mean.overfit[large]
        ours = f"by {overfit:z.4f}"
        yield Claim("Table 5", "the largest sample does not overfit", "by 0.000", ours, abs(overfit) < 0.001)

    variation = mean.field.max() / mean.field.min() - 1
    same = variation < SAME if large[0] > small[0] else None
    yield Claim(
        "Table 5", "the field is the same for every S", "within 4.3%", f"within {variation:.1%}", same
    )


def against_auto(params: Parameters, firsts: Firsts, autos: Firsts) -> Findings:
    ratios = {pair: autos[pair].objective / firsts[pair].objective - 1 for pair in firsts}
    measured = ", ".join(f"{ratio:+.1%} at S = {size:,}" for (size, _), ratio in ratios.items())
    yield from compare(firsts, autos)
    yield Statement("Auto needs at most 5% more voltage than SGD", max(ratios.values()) <= SAME, measured)


def convexity(params: Parameters, problem: Problem, design: np.ndarray) -> Findings:
    yield from check_convexity(problem, design, separator.start(problem), "Section 6")


def table5(params: Parameters, scores: pd.DataFrame, firsts: Firsts, least_field: float) -> Findings:
    """The paper's Table 5 cell by cell, for the sizes that were run."""
    too_weak = f"Judged at the bins, even without bounces it takes a field of {least_field:.2f}."
    for (size, minibatch), first in firsts.items():
        if size not in published.TABLE_5.index:
            continue
        theirs, runs = published.TABLE_5.loc[size], scores.loc[size, minibatch]
        where = f"at S = {size:,}" + (f", minibatch {minibatch}" if params.sizes.count(size) > 1 else "")
        why_field = too_weak if least_field > theirs.field else ""
        for name, paper, ours, why in (
            ("voltage (V)", theirs.U, round(runs.U.mean()), ""),
            ("gap (m)", theirs.gap, round(runs.gap.mean(), 3), ""),
            ("field (100 kV/m)", theirs.field, round(runs.field.mean(), 3), why_field),
        ):
            off = ours / paper - 1
            yield Claim(
                "Table 5",
                f"{name} {where}",
                f"{paper:g}",
                f"{ours:g} ({off:+.0%})",
                abs(off) <= SAME,
                why,
            )
        yield Claim(
            "Table 5",
            f"failure on new data {where}",
            f"{theirs.new:.3f}",
            f"{runs.new.mean():.3f}; single runs {runs.new.min():.3f} to {runs.new.max():.3f}",
            runs.new.min() - NEAR <= theirs.new <= runs.new.max() + NEAR,
        )
        yield Claim(
            "Table 5",
            f"seconds in total (for g) {where}",
            f"{theirs.total:g} ({theirs.g:g})",
            "{total:.1f} ({g:.1f})".format(**first.timings),
            None,
            why="Matlab on another machine, with an unknown time step and number of penalties.",
        )


def final_time(params: Parameters, scores: pd.DataFrame, at_bins: Problem, at_time: Problem) -> Findings:
    """The last row of the paper's Table 5 under the other reading. The problems have unseen particles."""
    guess = f"at T = {params.final_time:g} s (our guess)"
    rate_at_bins = at_bins.evaluate(published.DESIGN).failure_rates[0]
    rate_at_time = at_time.evaluate(published.DESIGN).failure_rates[0]
    feasible = abs(rate_at_time - params.epsilon) <= NEAR
    rates = f"{rate_at_time:.3f}, against {rate_at_bins:.3f} at the bins"
    yield Claim("Table 5", f"the last design fails a share epsilon, {guess}", "0.100", rates, feasible)

    ours = means(scores).loc[params.pairs[-1]]
    off = ours / published.LAST_ROW - 1
    cheaper = bool(off.U < -SAME and ours.new <= params.epsilon + NEAR)
    as_safe = f"Our design is as safe: it fails a share {ours.new:.3f} of new particles."
    yield Statement("at our final time, less voltage will do than the paper's", cheaper, f"{off.U:+.0%}")
    if feasible and cheaper:
        yield Headline(
            f"The paper's design fails {rate_at_bins:.1%} of the particles at the bins, and "
            f"{rate_at_time:.1%} at a final time of {params.final_time:g} s, which is our guess: the paper "
            f"gives none. Even then it is not optimal, as a narrower gap needs {-off.U:.0%} less voltage."
        )
    if params.pairs[-1][0] < published.LARGEST:
        return
    for key, name in ("U", "voltage (V)"), ("gap", "gap (m)"), ("field", "field (100 kV/m)"):
        yield Claim(
            "Table 5",
            f"{name} of the last row, {guess}",
            f"{published.LAST_ROW[key]:g}",
            f"{ours[key]:{DESIGN_FORMATS[HEADINGS[key]]}} ({off[key]:+.0%})",
            abs(off[key]) <= SAME,
            as_safe if cheaper else "",
        )
