"""Failure rates on fresh scenarios, with exact upper bounds.

If k of S independent scenarios fail, Clopper and Pearson's upper bound on the true failure rate, at the
significance level alpha, is the p at which P(Binomial(S, p) <= k) = alpha. For m bounds to hold together
with a given confidence, each takes alpha = (1 - confidence) / m, which is Bonferroni's correction.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from chanceopt.arguments import check_confidence
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.guarantees.fresh_scenarios import fresh_source
from chanceopt.guarantees.independence import warn_of_clusters, warn_of_repeats
from chanceopt.problem.evaluators import evaluator_for
from chanceopt.problem.problem import Problem, as_design, check_problem, named, rows_of
from chanceopt.problem.terms import Chance
from chanceopt.results.certificate import Certificate
from chanceopt.scenarios.rows import Rows

__all__ = ["certify"]


def upper_bound(failures: Any, size: int, doubt: float) -> np.ndarray:
    """Clopper and Pearson's bound, at the significance level alpha = `doubt`. It is 1 if all fail."""
    from scipy.special import betainccinv  # slow to import, and a plain solve does without

    failures = np.asarray(failures)
    successes = np.maximum(size - failures, 1)  # At least 1, where the beta distribution is defined.
    bounds = betainccinv(failures + 1, successes, doubt)
    return np.where(failures < size, bounds, 1.0)


def certificate(
    evaluator: Evaluator,
    x: np.ndarray,
    rows: Rows,
    names: Sequence[str],
    epsilons: Sequence[float],
    confidence: float,
) -> tuple[Certificate, list[np.ndarray]]:
    """The certificate of the chance constraints by an exact pass, and for each a mask of the rows that fail.

    Members that are not joint each have a rate to bound, and the worst is reported.
    """
    failure_counts = []
    failed_masks = []
    for constraint in range(len(names)):
        tally = evaluator.tally(constraint, x, rows)
        failure_counts.append(tally.failures)
        failed_masks.append(tally.failed)
    failures = np.array(failure_counts)
    size = len(rows)
    bound_count = sum(1 if joint else g.size for g, joint in zip(evaluator.g, evaluator.joint, strict=True))
    significance = (1 - confidence) / bound_count
    bounds = upper_bound(failures, size, significance)
    result = Certificate(tuple(names), np.array(epsilons), failures / size, bounds, confidence, size)
    return result, failed_masks


def objective_certificate(
    problem: Problem, evaluator: Evaluator, x: np.ndarray, rows: Rows, confidence: float
) -> Certificate:
    """The certificate of a problem without a `Chance`: a bound on P(f > threshold).

    For a `FailureRate` the threshold is zero. For a `Quantile` it is its value on the problem's scenarios.
    """
    statistic = evaluator.statistic
    if isinstance(statistic, UpperQuantile):
        threshold = evaluator.objective(x, rows_of(problem))
        epsilon = statistic.share
        name = f"the objective f above {threshold:.7g}"
    else:
        threshold = 0.0
        epsilon = 1.0
        name = "the objective's failure rate"
    failed = evaluator.losses(x, rows) > threshold
    doubts = tuple(warn_of_clusters([failed], ["the objective"], rows))
    failures = np.array([np.count_nonzero(failed)])
    size = len(rows)
    bounds = upper_bound(failures, size, 1 - confidence)
    return Certificate((name,), np.array([epsilon]), failures / size, bounds, confidence, size, doubts=doubts)


def certify(
    problem: Problem,
    x: Any,
    fresh_scenarios: Any,
    confidence: float = 0.95,
    *,
    executor: Executor | None = None,
) -> Certificate:
    """Bound the true failure rates of a design.

    The bounds are exact binomial ones, and share 1 - confidence equally among the chance constraints,
    and among members that are not joint, so that they hold together. They assume scenarios that are
    independent of each other and of `x`, and equally likely. Where there is no `Chance`, the bound is on the
    `FailureRate`, or on how often the value of the `Quantile` is exceeded.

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
    executor : concurrent.futures.Executor, optional
        Evaluates the batches of scenarios.

    Returns
    -------
    Certificate
    """
    check_problem(problem)
    x = as_design(problem, x, "x")
    confidence = check_confidence(confidence)
    source, doubts = fresh_source(problem, fresh_scenarios)
    rows = Rows.all_of(source)
    doubts += warn_of_repeats(rows, "fresh_scenarios")
    chances = named(problem, Chance)
    evaluator = evaluator_for(problem.objective, chances, x, rows, Workers(executor))
    if chances:
        names = [name for name, _ in chances]
        epsilons = [chance.epsilon for _, chance in chances]
        result, failed_masks = certificate(evaluator, x, rows, names, epsilons, confidence)
        doubts += warn_of_clusters(failed_masks, names, rows)
    else:
        result = objective_certificate(problem, evaluator, x, rows, confidence)
    return replace(result, doubts=(*doubts, *result.doubts))
