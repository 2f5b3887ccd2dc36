"""Tells the user when few weights carry a sum, by its effective sample size (sum w)^2 / sum w^2.

Normalised weights are divided by the sum of all, and an expectation is a sum over all. But with likelihood
ratios, a failure rate, a quantile and a CVaR are sums over a tail alone, which is known only at the solution.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from chanceopt.arguments import warn
from chanceopt.evaluation import tasks
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.problem.problem import named
from chanceopt.problem.risk import FEW_FAILURES
from chanceopt.problem.terms import CVaR, Expectation
from chanceopt.problem.weights import check_tail
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.budget import OutOfTime
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Goal, Run

# Few weights carry the sum of all if its effective size is below MIN_EFFECTIVE_SHARE * S. Survey weights keep
# more: lognormal(0, 1.5) ones keep exp(-1.5^2), or 11%.
MIN_EFFECTIVE_SHARE = 0.02
# But this effective size is enough for any S: the sum is then known to 1 / sqrt(300), or 6%.
AMPLE_EFFECTIVE_SIZE = 300
# Fewer weights than this, if they sum to one, are taken for exact probabilities, which have no error.
MAX_TABLE_SIZE = 1000
# A g whose largest value is this number of standard deviations below zero is slack, whatever its tail.
SLACK_DEVIATIONS = 3
# A tail is judged at these multiples of its probability. The second shows a heavy scenario that only just
# holds, as one does where the sample misses a way to fail.
TAIL_FACTORS = (1, 2)


def effective_size(weights: np.ndarray) -> float:
    relative = weights / weights.max()  # whose squares cannot overflow
    return float(relative.sum() ** 2 / (relative**2).sum())


def check_sample(run: Run, epsilons: Sequence[float]) -> None:
    """Before a solve, refuse weights that cannot fill a tail, and warn if few carry a sum over all rows."""
    problem = run.problem
    rows = run.goal.rows
    if rows.weights is None:
        return
    for name, epsilon in zip(run.names, epsilons, strict=True):
        check_tail(name, epsilon, rows)
    for (name, _), cvar in zip(named(problem, CVaR), run.cvars, strict=True):
        check_tail(name, cvar.statistic.share, rows)
    if isinstance(run.evaluator.statistic, UpperQuantile | TailMean):
        check_tail("the objective", run.evaluator.statistic.share, rows)

    with np.errstate(over="ignore"):
        sum_is_one = math.isclose(problem.weights.sum(), 1)
    if sum_is_one and not rows.normalized and len(rows) > 1:
        warn(
            "weights: they sum to 1, but normalize=False divides them by S. Give the likelihood ratios as "
            "they are, or leave normalize=False out if these are probabilities."
        )
    size = effective_size(rows.weights)
    if size >= min(MIN_EFFECTIVE_SHARE * len(rows), AMPLE_EFFECTIVE_SIZE):
        return
    finding = f"weights: few carry their sum: the effective sample size is {size:.3g} of {len(rows):,}."
    if rows.normalized:
        if not (sum_is_one and len(rows) < MAX_TABLE_SIZE):
            warn(
                f"{finding} Every probability is divided by that sum. If the weights are the likelihood "
                "ratios of importance sampling, give them unscaled, with normalize=False."
            )
    elif run.means or isinstance(problem.objective, Expectation):
        warn(
            f"{finding} An Expectation is a sum over all scenarios, so it may be far off. Draw a part of "
            "them from the true distribution, and weigh all by its density over that of the mixture."
        )


def check_tails(run: Run, goal: Goal, score: Score) -> str:
    """Warn of the first tail that few likelihood ratios carry. Returns that for the summary, or ""."""
    if goal.rows.normalized:
        return ""
    with suppress(OutOfTime):
        for name, share, values in tails(run, goal, score):
            size = tail_size(values, goal.rows, share)
            if round(size) < FEW_FAILURES:
                message = (
                    f"few weights carry the tail of {name}: its effective sample size is {size:.2g}, so its "
                    "true probability may be far off. Draw more scenarios, centred on each way in which this "
                    "design begins to fail."
                )
                return f" Beware: {warn(message)}"
    return ""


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


def tails(run: Run, goal: Goal, score: Score) -> Iterator[tuple[str, float, np.ndarray]]:
    """The name, the probability and the values of each tail that may have shaped the design."""
    statistic = run.evaluator.statistic
    if statistic is not None:
        share = score.objective if isinstance(statistic, FailingShare) else statistic.share
        yield "the objective", share, run.evaluator.losses(score.x, goal.rows)
    for name, share, values in constraint_tails(run, goal, score.x):
        is_slack = values.max() + SLACK_DEVIATIONS * values.std() <= 0
        if not is_slack:
            yield name, share, values


def constraint_tails(run: Run, goal: Goal, x: np.ndarray) -> Iterator[tuple[str, float, np.ndarray]]:
    """Those of each CVaR, of each joint Chance, and of each member of the others."""
    evaluator = run.evaluator
    for (name, _), cvar in zip(named(run.problem, CVaR), run.cvars, strict=True):
        yield name, cvar.statistic.share, evaluator.losses(x, goal.rows, cvar.f)
    for c, (name, epsilon, g) in enumerate(zip(run.names, goal.epsilons, evaluator.g, strict=True)):
        if evaluator.joint[c]:
            yield name, epsilon, evaluator.losses(x, goal.rows, g)
            continue
        for member, values in zip(run.members(c), member_values(evaluator, g, x, goal.rows), strict=True):
            yield f"{member} of {name}", epsilon, values


def member_values(
    evaluator: Evaluator, g: ScenarioFunction, x: np.ndarray, rows: Rows
) -> Iterator[np.ndarray]:
    """Of each member in turn. A pass keeps as many members as fit in HELD_BYTES."""
    count = max(HELD_BYTES // (x.itemsize * len(rows)), 1)
    for first in range(0, g.size, count):
        batches = evaluator.map_batches(rows, tasks.values, g, lambda _: (x,))
        yield from np.concatenate([values[:, first : first + count].copy() for _, values in batches]).T
