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

from chanceopt.arguments import check_confidence, warn
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.guarantees.blocks import check_block, fewest_blocks, in_blocks_of
from chanceopt.guarantees.clusters import block_for, find_clusters, too_few_rows
from chanceopt.guarantees.copies import doubt_of_copies
from chanceopt.guarantees.failures import Counts, Event, chance_events
from chanceopt.guarantees.fresh_scenarios import doubt_of_freshness, doubt_of_weights, fresh_source
from chanceopt.problem.problem import Problem, as_design, check_problem, checked_evaluator, named, rows_of
from chanceopt.problem.terms import Chance, FailureRate, Quantile
from chanceopt.results.certificate import NO_EPSILON, Certificate
from chanceopt.scenarios.rows import Rows

__all__ = ["certify"]

# The given blocks that a `FailureRate` needs, which has no epsilon to ask for more. One block is no sample.
MIN_BLOCKS = 2
# The clusters of a `FailureRate` are judged as if it had this epsilon.
NOMINAL_EPSILON = 0.05


def shared_significance(events: Sequence[Event], confidence: float) -> float:
    """Each bound's share of 1 - confidence. Members that are not joint each have a rate to bound."""
    return (1 - confidence) / sum(event.rate_count for event in events)


def certificate(
    events: Sequence[Event], failures: Sequence[Counts], confidence: float, block: int
) -> Certificate:
    """The certificate for the failures of each event. Rate and bound are those of its worst member."""
    significance = shared_significance(events, confidence)
    return Certificate(
        names=tuple(event.name for event in events),
        epsilons=np.array([event.epsilon for event in events]),
        failure_rates=np.array([counts.rates.max() for counts in failures]),
        upper_bounds=np.array([counts.upper_bound(block, significance) for counts in failures]),
        confidence=confidence,
        size=failures[0].size,
        block=block,
    )


def voided(found: Certificate, doubt: str) -> Certificate:
    """With a doubt, all that is known of a rate is that it is at most 1."""
    return replace(found, upper_bounds=np.ones(len(found.names)), doubts=(warn(doubt),))


def objective_event(problem: Problem, evaluator: Evaluator, x: np.ndarray) -> Event:
    """What is bounded without a `Chance`: a `FailureRate`, or how often a `Quantile` exceeds its value."""
    assert isinstance(evaluator.f, ScenarioFunction)
    statistic = evaluator.statistic
    if isinstance(statistic, UpperQuantile):
        value = evaluator.objective(x, rows_of(problem))
        return Event(f"the objective f above {value:.7g}", statistic.share, evaluator.f, limit=value)
    return Event("the objective", NOMINAL_EPSILON, evaluator.f)


def check_enough_blocks(size: int, block: int, epsilon: float, significance: float) -> None:
    """Refuse given blocks that are too few for any design to hold."""
    if block == 1:
        return
    blocks = MIN_BLOCKS
    purpose = "a bound"
    if epsilon != NO_EPSILON:
        blocks = max(blocks, fewest_blocks(epsilon, math.log(significance)))
        purpose += f" within epsilon = {epsilon:g}"
    if size < blocks * block:
        raise ValueError(
            f"fresh_scenarios: at this confidence, {purpose} needs at least {blocks * block:,} rows"
            f"{in_blocks_of(block)}, got {size:,}. Give more rows, or leave block out, and the shortest "
            "blocks that will do are taken."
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
    independent of `x`. Where failures cluster in consecutive rows, blocks of rows are the independent units.
    Where there is no `Chance`, the bound is on the `FailureRate`, or on how often the value of the `Quantile`
    is exceeded.

    Scenarios that are the problem's own, or copies, or too few for their clusters, certify nothing: the
    certificate does not hold, and its ``doubts`` say why.

    Parameters
    ----------
    problem : Problem
    x : array_like, dict or Result
        The design.
    fresh_scenarios : array, memory map, DataFrame, dict or Sampler
        Scenarios that played no part in choosing `x`. A `Sampler` is drawn from a stream that `solve`
        never uses, so the problem's own will do.
    confidence : float, optional
    block : int, optional
        The least number of consecutive rows in a block, within which they may depend on each other in any
        way. Longer blocks are taken if the clusters call for them.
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
    rows = Rows.all_of(fresh_source(problem, fresh_scenarios))
    chances = named(problem, Chance)
    evaluator = checked_evaluator(problem, x, rows, Workers(executor))
    events = chance_events(evaluator, [name for name, _ in chances], [each.epsilon for _, each in chances])
    events = events or [objective_event(problem, evaluator, x)]
    has_epsilon = bool(chances) or isinstance(problem.objective, Quantile)
    epsilons = np.array([event.epsilon if has_epsilon else NO_EPSILON for event in events])
    significance = shared_significance(events, confidence)
    check_enough_blocks(len(rows), block, epsilons.min(), significance)

    clusters = find_clusters(evaluator, events, x, rows, block)
    taken = block_for(clusters, block, len(rows), significance)
    found = certificate(events, [each.failures for each in clusters], confidence, taken)
    found = replace(found, epsilons=epsilons)
    doubt = doubt_of_freshness(problem._source, rows.source) or doubt_of_copies(rows, block)
    if taken > block:
        doubt = doubt or too_few_rows(clusters, taken, len(rows), significance, parts=1)
    doubt = doubt or doubt_of_weights(problem, evaluator, events, x, found.upper_bounds)
    return voided(found, doubt) if doubt else found
