"""Failure rates on fresh scenarios, with exact upper bounds."""

import copy
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from chanceopt.arguments import check_confidence, warn
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.guarantees.independence import warn_of_clusters, warn_of_repeats
from chanceopt.guarantees.reuse import reused
from chanceopt.problem.evaluators import evaluator_for
from chanceopt.problem.problem import Problem, as_design, check_problem, named, rows_of
from chanceopt.problem.terms import Chance
from chanceopt.results.certificate import Certificate
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.labels import is_reordering, positions
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sampler import Sampler
from chanceopt.scenarios.sources import Memory, Source

__all__ = ["certify"]


def upper_bound(failures: Any, size: int, doubt: float) -> np.ndarray:
    """Clopper and Pearson's bound: the rate p at which P(Binomial(size, p) <= failures) = doubt."""
    from scipy.special import betainccinv  # slow to import, and a plain solve does without

    failures = np.asarray(failures)
    return np.where(failures < size, betainccinv(failures + 1, np.maximum(size - failures, 1), doubt), 1.0)


def certificate(
    evaluator: Evaluator,
    x: np.ndarray,
    rows: Rows,
    names: Sequence[str],
    epsilons: Sequence[float],
    confidence: float,
) -> tuple[Certificate, list[np.ndarray]]:
    """By an exact pass, with the rows that fail each constraint.

    Members that are not joint each have a rate to bound, and the worst is reported.
    """
    tallies = (evaluator.tally(c, x, rows) for c in range(len(names)))
    counts, failed = zip(*((tally.failures, tally.failed) for tally in tallies), strict=True)
    failures = np.array(counts)
    rates = sum(1 if joint else g.size for g, joint in zip(evaluator.g, evaluator.joint, strict=True))
    bounds = upper_bound(failures, len(rows), (1 - confidence) / rates)  # Bonferroni's correction
    found = Certificate(tuple(names), np.array(epsilons), failures / len(rows), bounds, confidence, len(rows))
    return found, list(failed)


def laid_out(problem: Problem, fresh: Source) -> Source:
    """The fresh scenarios, with their columns in the order of the problem's."""
    own, order = problem._source, None
    if own.labels and fresh.labels:
        stored = isinstance(own, Memory) and isinstance(fresh, Memory)
        order = positions(fresh.labels, own.labels, "fresh_scenarios", "the columns", strict=stored)
    elif fresh.labels and is_reordering(fresh.labels, tuple(problem.variables or ())):
        warn(
            "fresh_scenarios: the columns are in another order than variables, and are read by position, as "
            "the problem's own have no names. Give those as a DataFrame to match them by name."
        )
    if fresh.shape[1:] != own.shape[1:]:
        raise ValueError(f"fresh_scenarios: expected each of shape {own.shape[1:]}, got {fresh.shape[1:]}")
    if order is None:
        return fresh
    if isinstance(fresh, Memory):
        return Memory(fresh.array[:, order])
    fresh = copy.copy(fresh)
    fresh.labels = own.labels  # a Sampler puts each draw in their order
    return fresh


def unseen(problem: Problem, fresh: Any) -> tuple[Source, list[str]]:
    """The fresh scenarios, laid out as the problem's are, and a warning if they repeat those."""
    doubts = []
    source = laid_out(problem, as_source(fresh, "fresh_scenarios"))
    weighted = problem.weights is not None
    if (weighted or not isinstance(source, Sampler)) and (
        fresh is problem.scenarios or reused(problem._source, source)
    ):
        if weighted:
            raise ValueError(
                "fresh_scenarios: these are the problem's own, and a binomial bound cannot take their "
                "weights. Give equally likely draws from the true distribution."
            )
        doubt = (
            "fresh_scenarios repeat the problem's own. If x was fitted to those, the bounds are too low: "
            "hold some scenarios back, or use solve(..., confidence=0.95)."
        )
        doubts.append(warn(doubt))
    if isinstance(source, Sampler):
        source = copy.copy(source)
        source.stream = 1
    return source, doubts


def of_the_objective(
    problem: Problem, evaluator: Evaluator, x: np.ndarray, rows: Rows, confidence: float
) -> Certificate:
    """A `FailureRate` is bounded itself; a `Quantile`, by how often its value is exceeded."""
    name, limit, epsilon = "the objective's failure rate", 0.0, 1.0
    if isinstance(evaluator.statistic, UpperQuantile):
        limit, epsilon = evaluator.objective(x, rows_of(problem)), evaluator.statistic.share
        name = f"the objective f above {limit:.7g}"
    failed = evaluator.losses(x, rows) > limit
    doubts = tuple(warn_of_clusters([failed], ["the objective"], rows))
    failures = np.array([np.count_nonzero(failed)])
    bounds = upper_bound(failures, len(rows), 1 - confidence)
    return Certificate(
        (name,), np.array([epsilon]), failures / len(rows), bounds, confidence, len(rows), doubts=doubts
    )


def certify(
    problem: Problem,
    x: Any,
    fresh_scenarios: Any,
    confidence: float = 0.95,
    *,
    executor: Executor | None = None,
) -> Certificate:
    """Bound the true failure rates of a design.

    The bounds are exact binomial ones, and share the allowed doubt equally among the chance constraints,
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
    x, confidence = as_design(problem, x, "x"), check_confidence(confidence)
    source, doubts = unseen(problem, fresh_scenarios)
    rows = Rows.all_of(source)
    doubts += warn_of_repeats(rows, "fresh_scenarios")
    chances = named(problem, Chance)
    evaluator = evaluator_for(problem.objective, chances, x, rows, Workers(executor))
    if chances:
        names = [name for name, _ in chances]
        epsilons = [chance.epsilon for _, chance in chances]
        found, failed = certificate(evaluator, x, rows, names, epsilons, confidence)
        doubts += warn_of_clusters(failed, names, rows)
    else:
        found = of_the_objective(problem, evaluator, x, rows, confidence)
    return replace(found, doubts=(*doubts, *found.doubts))
