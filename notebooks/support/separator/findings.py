"""What the text and the paper say of the separator, set against the results: a function for each section."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from chanceopt import Problem, Result
from chanceopt.applications import separator
from support.separator import free_fall
from support.separator.overfit import Runs, failure_rate, means, standard_errors
from support.separator.parameters import Parameters
from support.separator.tables import Firsts, with_error
from support.shared.advice import NEAR, Trial, advise, excess, is_near
from support.shared.assumptions import check_assumptions
from support.shared.comparison import compare
from support.shared.findings import Advice, Claim, Findings, Statement
from support.shared.wording import listed

SAME = 0.05  # a design within this share of another counts as the same
LARGE = 100_000  # the paper's largest sample
PUBLISHED = pd.DataFrame(  # Table 5
    [
        (19308, 0.178, 1.088, 0.116, 36, 23),
        (22337, 0.211, 1.058, 0.101, 69, 51),
        (23732, 0.227, 1.043, 0.1, 531, 480),
    ],
    index=[1_000, 10_000, 100_000],
    columns=["U", "gap", "field", "new", "total", "g"],
)


def expectation(params: Parameters, unseen: np.ndarray, least_field: float) -> Findings:
    rate = free_fall.failure_rate(unseen, free_fall.PUBLISHED_FIELD)
    needed = f"at least {100 * least_field:.0f} kV/m" if np.isfinite(least_field) else "no field will do"
    yield Statement(
        "we need a stronger field than the paper's 104.3 kV/m",
        least_field > free_fall.PUBLISHED_FIELD,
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
    yield Statement(f"with the falling step, every run ends within {NEAR} of epsilon", is_near(worst), within)
    yield Statement("a constant step does not find that design", not settles, contrast)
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


def paths(params: Parameters, design: np.ndarray, unseen: np.ndarray, sorted_right: np.ndarray) -> Findings:
    voltage, left, right = design
    rate, free = 1 - sorted_right.mean(), free_fall.failure_rate(unseen, voltage / (right - left))
    some = unseen[:20_000]
    finer = separator.problem(some, time_step=0.0002).evaluate(design).failure_rates[0]
    change = finer - (1 - sorted_right[: len(some)].mean())
    yield Statement(
        "the right electrode stands further out", right > -left, f"{left:.3f} m and {right:.3f} m"
    )
    yield Statement(
        "bounces add to the failures, but cause fewer than half",
        rate / 2 < free < rate,
        f"{rate:.3f} fail, and {free:.3f} would without the electrodes in reach",
    )
    yield Statement(
        "a time step ten times shorter hardly changes the failure rate",
        abs(change) < NEAR,
        f"by {change:+.4f}",
    )
    ours = f"{1 - rate:.1%} of new particles sorted"
    yield Claim("Figure 3", "the two kinds separate", "a good solution", ours, rate < params.epsilon + 0.01)


def spread(params: Parameters, accuracies: dict[int, np.ndarray]) -> Findings:
    sizes, rate = np.array(list(accuracies)), accuracies[max(accuracies)].mean()
    deviations = np.array([shares.std() for shares in accuracies.values()])
    binomial = np.sqrt(rate * (1 - rate) / sizes)
    ours = f"standard deviations {listed(deviations.round(3), ', ')}"
    yield Statement("the spread is binomial", np.allclose(deviations, binomial, rtol=0.1), ours)
    yield Claim(
        "Figure 2",
        "accuracy varies much on small minibatches",
        "rather large for 10 and 100",
        ours,
        accuracies[100].std() > params.epsilon / 5,
    )


def delay(params: Parameters, problem: Problem, memoryless: np.ndarray, delayed: Result) -> Findings:
    rate = failure_rate(problem.scenarios, memoryless)
    dearer = memoryless[0] > (1 + SAME) * delayed.x[0]
    ours = (
        f"without them, {100 * memoryless[0]:.0f} kV at failure {rate:.3f}, "
        f"against {100 * delayed.x[0]:.0f} kV"
    )
    yield Statement("without delayed values the voltage is higher than it need be", dearer, ours)
    yield Claim("Section 6.2", "the delayed values are necessary", "necessary", ours, dearer)


def overfitting(params: Parameters, scores: pd.DataFrame) -> Findings:
    mean, error = means(scores), standard_errors(scores)
    small, large = params.pairs[0], params.pairs[-1]
    overfits = scores.overfit[small]
    significant = None
    if len(overfits) > 1:  # Student's one-sided test, at 5%
        significant = mean.overfit[small] > stdtrit(len(overfits) - 1, 0.95) * error.overfit[small]
    ours = f"by {with_error(mean.overfit[small], error.overfit[small])}, over {len(overfits)} seeds"
    yield Statement("the smallest sample is overfitted, beyond chance", significant, ours)
    why = "" if len(overfits) > 1 else "One sample cannot tell an overfit from luck."
    yield Claim("Table 5", "the smallest sample overfits", "by 0.015, in one run", ours, significant, why)

    ours = f"by {mean.overfit[large]:.4f}"
    yield Statement(
        "a larger sample overfits less",
        mean.overfit[large] < mean.overfit[small] if large[0] > small[0] else None,
        f"{ours} at S = {large[0]:,}",
    )
    vanishes = abs(mean.overfit[large]) < 0.001 if large[0] >= LARGE else None
    yield Statement(f"at S = {LARGE:,} the overfit is below 0.001", vanishes, f"{ours} at S = {large[0]:,}")
    if vanishes is not None:
        yield Claim("Table 5", "the largest sample does not overfit", "by 0.000", ours, vanishes)

    variation = mean.field.max() / mean.field.min() - 1
    same = variation < SAME if large[0] > small[0] else None
    yield Claim(
        "Table 5", "the field is the same for every S", "within 4.3%", f"within {variation:.1%}", same
    )


def against_auto(params: Parameters, firsts: Firsts, autos: Firsts) -> Findings:
    ratios = {pair: autos[pair].objective / firsts[pair].objective - 1 for pair in firsts}
    measured = ", ".join(f"{ratio:+.1%} at S = {size:,}" for (size, _), ratio in ratios.items())
    last = params.pairs[-1]
    large = [pair for pair in firsts if pair[0] >= LARGE]
    yield from compare(firsts, autos)
    yield Statement("Auto needs at most 5% more voltage than SGD", max(ratios.values()) <= SAME, measured)
    yield Statement(
        f"at S = {LARGE:,} it needs no more voltage, and fewer than half the epochs",
        all(ratios[pair] <= 0 and 2 * autos[pair].epochs < firsts[pair].epochs for pair in large)
        if large
        else None,
        f"{autos[last].epochs:.1f} epochs against {firsts[last].epochs:.0f} at S = {last[0]:,}",
    )


def assumptions(params: Parameters, problem: Problem, design: np.ndarray) -> Findings:
    yield from check_assumptions(problem, design, separator.start(problem), "Section 6")


def table5(params: Parameters, scores: pd.DataFrame, firsts: Firsts, least_field: float) -> Findings:
    """The paper's Table 5 cell by cell, for the sizes that were run."""
    too_weak = f"Even without bounces, our reading of the model needs a field of {least_field:.2f}."
    for (size, minibatch), first in firsts.items():
        if size not in PUBLISHED.index:
            continue
        theirs, runs = PUBLISHED.loc[size], scores.loc[size, minibatch]
        where = f"at S = {size:,}" + (f", minibatch {minibatch}" if params.sizes.count(size) > 1 else "")
        why_field = too_weak if least_field > theirs.field else ""
        for name, published, ours, why in (
            ("voltage (V)", theirs.U, round(separator.VOLTS * runs.U.mean()), ""),
            ("gap (m)", theirs.gap, round(runs.gap.mean(), 3), ""),
            ("field (100 kV/m)", theirs.field, round(runs.field.mean(), 3), why_field),
        ):
            off = ours / published - 1
            yield Claim(
                "Table 5",
                f"{name} {where}",
                f"{published:g}",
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
