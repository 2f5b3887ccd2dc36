"""Failure rates on fresh scenarios, with exact upper bounds.

For m bounds to hold together with a given confidence, each takes the significance level
alpha = (1 - confidence) / m, which is Bonferroni's correction.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from chanceopt.arguments import check_confidence
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.guarantees.blocks import check_block, fewest_blocks, in_blocks_of
from chanceopt.guarantees.failures import Failures, count_failures
from chanceopt.guarantees.fresh_scenarios import fresh_source
from chanceopt.guarantees.independence import warn_of_clusters, warn_of_repeats
from chanceopt.problem.evaluators import evaluator_for
from chanceopt.problem.problem import Problem, as_design, check_problem, named, rows_of
from chanceopt.problem.terms import Chance, FailureRate, Quantile
from chanceopt.results.certificate import Certificate
from chanceopt.scenarios.rows import Rows

__all__ = ["certify"]

# The blocks that a `FailureRate` needs, which has no epsilon to ask for more. One block is no sample.
MIN_BLOCKS = 2


def shared_significance(evaluator: Evaluator, confidence: float) -> float:
    """Each bound's share of 1 - confidence. Members that are not joint each have a rate to bound."""
    bound_count = sum(1 if joint else g.size for g, joint in zip(evaluator.g, evaluator.joint, strict=True))
    return (1 - confidence) / max(bound_count, 1)


def certificate(
    evaluator: Evaluator,
    failures: Sequence[Failures],
    names: Sequence[str],
    epsilons: Sequence[float],
    confidence: float,
) -> Certificate:
    """The certificate for these failures, which have an entry for each name."""
    size = len(failures[0].failed)
    significance = shared_significance(evaluator, confidence)
    rates = np.array([each.count / size for each in failures])
    bounds = np.array([each.upper_bound(significance) for each in failures])
    block = failures[0].block
    return Certificate(tuple(names), np.array(epsilons), rates, bounds, confidence, size, block=block)


def objective_event(problem: Problem, evaluator: Evaluator, x: np.ndarray) -> tuple[str, float, float]:
    """What is bounded without a `Chance`, P(f > threshold): its name, its epsilon and the threshold.

    For a `FailureRate` the threshold is zero. For a `Quantile` it is its value on the problem's scenarios.
    """
    statistic = evaluator.statistic
    if isinstance(statistic, UpperQuantile):
        threshold = evaluator.objective(x, rows_of(problem))
        return f"the objective f above {threshold:.7g}", statistic.share, threshold
    return "the objective's failure rate", 1.0, 0.0


def check_enough_blocks(size: int, block: int, epsilon: float, significance: float) -> None:
    """Refuse blocks that are too few for any design to hold."""
    if block == 1:
        return
    blocks = MIN_BLOCKS
    if epsilon < 1:
        blocks = max(blocks, fewest_blocks(epsilon, math.log(significance)))
    if size < blocks * block:
        purpose = f"a bound within epsilon = {epsilon:g}" if epsilon < 1 else "a bound"
        raise ValueError(
            f"fresh_scenarios: at this confidence, {purpose} needs at least {blocks * block:,} rows"
            f"{in_blocks_of(block)}, got {size:,}. Give more rows, or shorter blocks if those are "
            "independent."
        )


def certify(
    problem: Problem,
    x: Any,
    fresh_scenarios: Any,
    confidence: float = 0.95,
    *,
    block: int | None = None,
    executor: Executor | None = None,
) -> Certificate:
    """Bound the true failure rates of a design.

    The bounds are exact, and share 1 - confidence equally among the chance constraints, and among members
    that are not joint, so that they hold together. They assume scenarios that are equally likely, and
    independent of `x` and of each other, or in independent blocks. Where there is no `Chance`, the bound is
    on the `FailureRate`, or on how often the value of the `Quantile` is exceeded.

    It warns if the scenarios are the problem's own, if rows are copies, or if failures come in clusters.

    Parameters
    ----------
    problem : Problem
    x : array_like
        The design.
    fresh_scenarios : array, memory map, DataFrame or Sampler
        Scenarios that played no part in choosing `x`. A `Sampler` is drawn from a stream that `solve`
        never uses, so the problem's own will do.
    confidence : float, optional
    block : int, optional
        For a time series: runs of this many consecutive rows are taken as independent of each other, and the
        rows within a run may depend on each other in any way. The bounds are then wider.
    executor : concurrent.futures.Executor, optional
        Evaluates the batches of scenarios.

    Returns
    -------
    Certificate
    """
    check_problem(problem)
    x = as_design(problem, x, "x")
    confidence = check_confidence(confidence)
    block = check_block(block)
    if not (named(problem, Chance) or isinstance(problem.objective, Quantile | FailureRate)):
        raise ValueError(
            "problem: certify needs a Chance, a Quantile or a FailureRate. A CVaR or an Expectation has no "
            "failure rate to bound."
        )
    source, doubts = fresh_source(problem, fresh_scenarios)
    rows = Rows.all_of(source)
    doubts += warn_of_repeats(rows, "fresh_scenarios", block)
    chances = named(problem, Chance)
    evaluator = evaluator_for(problem.objective, chances, x, rows, Workers(executor))
    significance = shared_significance(evaluator, confidence)
    if chances:
        names = [name for name, _ in chances]
        epsilons = [chance.epsilon for _, chance in chances]
        check_enough_blocks(len(rows), block, min(epsilons), significance)
        failures = [count_failures(evaluator, c, x, rows, block) for c in range(len(chances))]
        doubts += warn_of_clusters([each.failed for each in failures], names, rows, block)
    else:
        name, epsilon, threshold = objective_event(problem, evaluator, x)
        names = [name]
        epsilons = [epsilon]
        check_enough_blocks(len(rows), block, epsilon, significance)
        failed = evaluator.losses(x, rows) > threshold
        failures = [Failures.of_mask(failed, block)]
        doubts += warn_of_clusters([failed], ["the objective"], rows, block)
    result = certificate(evaluator, failures, names, epsilons, confidence)
    return replace(result, doubts=tuple(doubts))
