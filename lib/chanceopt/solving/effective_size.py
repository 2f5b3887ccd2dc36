"""Refuses a design that rests on a sum which few weights carry, by its effective sample size.

Normalised weights are divided by the sum of all, and an expectation is a sum over all. But with likelihood
ratios, a failure rate, a quantile and a CVaR are sums over a tail alone, which is known only at the solution.
"""

from collections.abc import Iterator

import numpy as np

from chanceopt.arguments import warn
from chanceopt.evaluation import tasks
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.problem.risk import FEW_FAILURES
from chanceopt.problem.terms import Expectation
from chanceopt.problem.weights import (
    MIN_EFFECTIVE_SHARE,
    are_exact,
    are_few,
    check_tail,
    effective_size,
    has_sum,
)
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Run

# A sample was shifted towards a tail if that has this many times its share of the rows.
SHIFTED_RATIO = 10
# A g whose largest value is this number of standard deviations below zero is slack, whatever its tail.
SLACK_DEVIATIONS = 3
# A tail is judged at these multiples of its probability. The second shows a heavy scenario that only just
# holds, as one does where the sample misses a way to fail.
TAIL_FACTORS = (1, 2)


def check_sample(run: Run) -> None:
    """Before a solve, refuse likelihood ratios that cannot fill a tail."""
    rows = run.goal.rows
    for name, epsilon in zip(run.names, run.goal.epsilons, strict=True):
        check_tail(name, epsilon, rows)
    for cvar in run.cvars:
        check_tail(cvar.name, cvar.statistic.share, rows)
    if isinstance(run.evaluator.statistic, UpperQuantile | TailMean):
        check_tail("the objective", run.evaluator.statistic.share, rows)


def check_tails(run: Run, score: Score) -> None:
    """After a solve, refuse a design that rests on a sum which the weights cannot give."""
    rows = run.goal.rows
    if rows.weights is None:
        return
    weights = run.problem.weights
    is_scaled = rows.normalized or has_sum(weights, len(weights))
    if is_scaled and are_exact(weights):
        return
    few_carry_the_sum = are_few(rows.weights)
    if is_scaled and few_carry_the_sum:
        check_divisor(run, score)
    if not rows.normalized:
        if few_carry_the_sum:
            check_expectations(run, rows, score.x)
        check_tail_sizes(run, score)


def check_divisor(run: Run, score: Score) -> None:
    """Every probability is divided by a sum of this small effective size. That undoes importance sampling."""
    rows = run.goal.rows
    assert rows.weights is not None
    size = effective_size(rows.weights)
    finding = f"weights: few carry their sum: the effective sample size is {size:.3g} of {len(rows):,}."
    for name, share, values in tails(run, score):
        count = len(TailMean(share).tail(values, rows).positions) if share else 0
        if count >= max(SHIFTED_RATIO * share * len(rows), FEW_FAILURES):
            raise ValueError(
                f"{finding} Every probability is divided by that sum, so the tail of {name} may be far off. "
                "If they are the likelihood ratios of importance sampling, give them unscaled, with "
                "normalize=False. If they are exact probabilities, make them sum to 1, and sort the rows by "
                "them."
            )
    warn(f"{finding} The design is as uncertain as one from so few scenarios.")


def check_expectations(run: Run, rows: Rows, x: np.ndarray) -> None:
    """The mean of a rare loss is a sum over a tail. Others need the scenarios that the sample left behind."""
    assert rows.weights is not None
    is_mean = isinstance(run.problem.objective, Expectation)
    for function in [run.evaluator.f, *run.means] if is_mean else run.means:
        assert isinstance(function, ScenarioFunction)
        terms = rows.weights / rows.weights.max() * np.abs(run.evaluator.losses(x, rows, function))
        if terms.any() and are_few(terms):
            size = effective_size(terms)
            raise ValueError(
                f"weights: few carry the mean of {function.name}: its effective sample size is {size:.3g} of "
                f"{len(rows):,}, so it may be far off. Draw a part of the scenarios from the true "
                "distribution, and weigh all by its density over that of the mixture."
            )


def check_tail_sizes(run: Run, score: Score) -> None:
    """A tail that few of many scenarios carry was missed. A sample that is merely small draws a warning."""
    for name, share, values in tails(run, score):
        size = tail_size(values, run.goal.rows, share)
        if round(size) >= FEW_FAILURES:
            continue
        finding = (
            f"weights: few carry the tail of {name}: its effective sample size is {size:.2g}, so its true "
            "probability may be far off. Draw more scenarios, centred on each way in which this design "
            "begins to fail."
        )
        # Plain sampling would have put share * S scenarios there.
        is_merely_small = 1 <= share * len(values) <= 2 * size or size >= MIN_EFFECTIVE_SHARE * len(values)
        if not is_merely_small:
            raise ValueError(finding)
        warn(finding)


def tail_size(values: np.ndarray, rows: Rows, share: float) -> float:
    """The effective size of the largest values that have the probability `share`, or a little more."""
    if share == 0:
        return 0.0
    sizes = []
    for factor in TAIL_FACTORS:
        tail = TailMean(factor * share).tail(values, rows)
        is_ranked = tail.values > values.min()  # those on a floor, as of max(shortfall, 0), have no order
        if is_ranked.any():
            sizes.append(effective_size(tail.weights[is_ranked]))
    return min(sizes, default=len(rows))


def tails(run: Run, score: Score) -> Iterator[tuple[str, float, np.ndarray]]:
    """The name, the probability and the values of each tail that may have shaped the design."""
    statistic = run.evaluator.statistic
    if isinstance(statistic, FailingShare | UpperQuantile | TailMean):
        share = score.objective if isinstance(statistic, FailingShare) else statistic.share
        yield "the objective", share, run.evaluator.losses(score.x, run.goal.rows)
    for name, share, values in constraint_tails(run, score.x):
        is_slack = values.max() + SLACK_DEVIATIONS * values.std() <= 0
        if not is_slack:
            yield name, share, values


def constraint_tails(run: Run, x: np.ndarray) -> Iterator[tuple[str, float, np.ndarray]]:
    """Those of each CVaR, of each joint Chance, and of each member of the others."""
    evaluator = run.evaluator
    for cvar in run.cvars:
        yield cvar.name, cvar.statistic.share, evaluator.losses(x, run.goal.rows, cvar.f)
    for c, (name, epsilon, g) in enumerate(zip(run.names, run.goal.epsilons, evaluator.g, strict=True)):
        if evaluator.joint[c]:
            yield name, epsilon, evaluator.losses(x, run.goal.rows, g)
            continue
        for member, values in zip(run.members(c), member_values(evaluator, g, x, run.goal.rows), strict=True):
            yield f"{member} of {name}", epsilon, values


def member_values(
    evaluator: Evaluator, g: ScenarioFunction, x: np.ndarray, rows: Rows
) -> Iterator[np.ndarray]:
    """Of each member in turn. A pass keeps as many members as fit in HELD_BYTES."""
    count = max(HELD_BYTES // (x.itemsize * len(rows)), 1)
    for first in range(0, g.size, count):
        batches = evaluator.map_batches(rows, tasks.values, g, lambda _: (x,))
        yield from np.concatenate([values[:, first : first + count].copy() for _, values in batches]).T
