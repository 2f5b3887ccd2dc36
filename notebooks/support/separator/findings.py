"""What the paper says of the separator, judged by the notebook's measurements, and advice on runs that miss.

`scores` have a row for each run: its S, minibatch and sample, its design, and how often that fails.
"""

from collections.abc import Callable

import pandas as pd
from scipy.special import stdtrit

from chanceopt import Problem, Result
from chanceopt.applications import separator
from support.separator import published
from support.separator.parameters import Parameters
from support.separator.tables import FORMATS, HEADINGS, with_error
from support.shared.advice import NEAR, Trial, advise, excess, is_near
from support.shared.findings import Claim, Findings, Headline
from support.shared.wording import listed

Runs = dict[tuple[int, int, int], Result]  # by size, minibatch and the number of the sample

SAME = 0.05  # a design within this share of another counts as the same
DIMENSIONS = {"U": "voltage (V)", "gap": "gap (m)", "field": "field (100 kV/m)"}


def misses(params: Parameters, build: Callable[[int, int], Problem], results: Runs) -> Findings:
    """Advice on the worst sample of each size."""
    trials = []
    for pair in params.pairs:
        key = max((key for key in results if key[:2] == pair), key=lambda key: abs(excess(results[key])))
        size, minibatch, sample = key
        problem, label = build(size, sample), f"S = {size:,} and minibatches of {minibatch}"
        trials.append(Trial(label, problem, separator.start(problem), results[key]))
    yield from advise(trials, params.seed)


def contrast(other: Result, ours: Result) -> str:
    """The objective is the voltage, in 100 kV."""
    rate = other.failure_rates[0]
    return f"{100 * other.objective:.0f} kV at failure {rate:.3f}, against {100 * ours.objective:.0f} kV"


def steps(params: Parameters, results: Runs, falling: Result, constant: Result) -> Findings:
    worst = max(results.values(), key=lambda result: abs(excess(result)))
    within = f"within {abs(excess(worst)):.4f}"
    settles = is_near(constant) and constant.objective < (1 + SAME) * falling.objective
    ours, why = (
        contrast(constant, falling),
        f"With a step that falls as 1/λ, every run ends {within} of epsilon.",
    )
    yield Claim("Table 3", "one step serves every penalty", "step 0.0001", ours, settles, why)
    yield Claim("Table 5", "the failure rate on the data is epsilon", "within 0.001", within, is_near(worst))


def figure3(params: Parameters, rate: float) -> Findings:
    ours = f"{1 - rate:.1%} of new particles sorted"
    yield Claim("Figure 3", "the two kinds separate", "a good solution", ours, rate < params.epsilon + 0.01)


def figure2(params: Parameters, deviations: pd.Series) -> Findings:
    """`deviations` are those of the accuracy, by the size of the minibatch."""
    claim = "accuracy varies much on small minibatches"
    ours = f"standard deviations {listed(deviations.round(3), ', ')}"
    large = deviations.loc[:100].min() > params.epsilon / 5
    yield Claim("Figure 2", claim, "rather large for 10 and 100", ours, large)


def delay(params: Parameters, memoryless: Result, delayed: Result) -> Findings:
    ours = f"without them, {contrast(memoryless, delayed)}"
    dearer = memoryless.objective > (1 + SAME) * delayed.objective
    yield Claim("Section 6.2", "the delayed values are necessary", "necessary", ours, dearer)


def of_pair(scores: pd.DataFrame, pair: tuple[int, int]) -> pd.DataFrame:
    return scores[(scores["S"] == pair[0]) & (scores["minibatch"] == pair[1])]


def overfitting(params: Parameters, scores: pd.DataFrame) -> Findings:
    small, large = params.pairs[0], params.pairs[-1]
    overfits = of_pair(scores, small).overfit
    significant, why = None, "One sample cannot tell an overfit from luck."
    if len(overfits) > 1:  # Student's one-sided test, at 5%
        significant, why = overfits.mean() > stdtrit(len(overfits) - 1, 0.95) * overfits.sem(), ""
    ours = f"by {with_error(overfits.mean(), overfits.sem())}, over {len(overfits)} seeds"
    yield Claim("Table 5", "the smallest sample overfits", "by 0.015, in one run", ours, significant, why)

    if large[0] >= published.LARGEST:
        overfit = of_pair(scores, large).overfit.mean()
        ours = f"by {overfit:z.4f}"
        yield Claim("Table 5", "the largest sample does not overfit", "by 0.000", ours, abs(overfit) < 0.001)

    fields = scores.groupby(["S", "minibatch"]).field.mean()
    variation = fields.max() / fields.min() - 1
    ours, same = f"within {variation:.1%}", variation < SAME if large[0] > small[0] else None
    yield Claim("Table 5", "the field is the same for every S", "within 4.3%", ours, same)


def same_dimension(key: str, which: str, paper: float, ours: float, why: str) -> Claim:
    off = ours / paper - 1
    measured = f"{ours:{FORMATS[HEADINGS[key]]}} ({off:+.0%})"
    return Claim("Table 5", f"{DIMENSIONS[key]} {which}", f"{paper:g}", measured, abs(off) <= SAME, why)


def table5(params: Parameters, scores: pd.DataFrame, firsts: Runs, least_field: float) -> Findings:
    """The paper's Table 5 cell by cell, for the sizes that were run."""
    too_weak = f"Judged at the bins, even without bounces it takes a field of {least_field:.2f}."
    for (size, minibatch, _), first in firsts.items():
        if size not in published.TABLE_5.index:
            continue
        theirs, runs = published.TABLE_5.loc[size], of_pair(scores, (size, minibatch))
        which = f"at S = {size:,}" + (f", minibatch {minibatch}" if params.sizes.count(size) > 1 else "")
        for key in DIMENSIONS:
            why = too_weak if least_field > theirs.field and key != "gap" else ""
            yield same_dimension(key, which, theirs[key], runs[key].mean(), why)

        ours = f"{runs.new.mean():.3f}; single runs {runs.new.min():.3f} to {runs.new.max():.3f}"
        among_ours = runs.new.min() - NEAR <= theirs.new <= runs.new.max() + NEAR
        yield Claim("Table 5", f"failure on new data {which}", f"{theirs.new:.3f}", ours, among_ours)

        paper, ours = f"{theirs.total:g} ({theirs.g:g})", "{total:.1f} ({g:.1f})".format(**first.timings)
        why = "Matlab on another machine, with an unknown time step and number of penalties."
        yield Claim("Table 5", f"seconds in total (for g) {which}", paper, ours, None, why)


def final_time(params: Parameters, scores: pd.DataFrame, at_bins: float, at_time: float) -> Findings:
    """The paper's last row under the other reading, given how often its design fails on new particles."""
    guess = f"at T = {params.final_time:g} s (our guess)"
    feasible = abs(at_time - params.epsilon) <= NEAR
    rates = f"{at_time:.3f}, against {at_bins:.3f} at the bins"
    yield Claim("Table 5", f"the last design fails a share epsilon, {guess}", "0.100", rates, feasible)

    ours = of_pair(scores, params.pairs[-1]).mean()
    saving = 1 - ours.U / published.LAST_ROW.U
    cheaper = saving > SAME and ours.new <= params.epsilon + NEAR
    if feasible and cheaper:
        yield Headline(
            f"The paper's design fails {at_bins:.1%} of the particles at the bins, and {at_time:.1%} at a "
            f"final time of {params.final_time:g} s, which is our guess: the paper gives none. Even then it "
            f"is not optimal, as a narrower gap needs {saving:.0%} less voltage."
        )
    if ours.S >= published.LARGEST:
        why = f"Our design is as safe: it fails a share {ours.new:.3f} of new particles." if cheaper else ""
        for key in DIMENSIONS:
            yield same_dimension(key, f"of the last row, {guess}", published.LAST_ROW[key], ours[key], why)
