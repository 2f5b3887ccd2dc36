"""Failure rates on fresh scenarios, with exact upper bounds."""

import copy
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from chanceopt.arguments import check_confidence
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.problem import Problem, as_design, check_problem, named, rows_of
from chanceopt.problem.ready import evaluator_for
from chanceopt.problem.terms import Chance
from chanceopt.results.certificate import Certificate
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sampler import Sampler
from chanceopt.scenarios.sources import Source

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
) -> Certificate:
    """By an exact pass. Members that are not joint each have a rate to bound, and the worst is reported."""
    failures = np.array([evaluator.tally(c, x, rows).failures for c in range(len(names))])
    rates = sum(1 if joint else g.size for g, joint in zip(evaluator.g, evaluator.joint, strict=True))
    bounds = upper_bound(failures, len(rows), (1 - confidence) / rates)  # Bonferroni's correction
    return Certificate(tuple(names), np.array(epsilons), failures / len(rows), bounds, confidence, len(rows))


def fingerprints(rows: Rows) -> np.ndarray:
    """A number for each scenario, equal for equal ones."""
    odd = np.random.default_rng(0).integers(2**63, size=rows.source.row_bytes // 8, dtype=np.uint64) | 1
    bits = (rows.subset(span).read().reshape(len(span), -1).view(np.uint64) for span in rows.spans())
    return np.concatenate([(batch ^ batch >> 32) @ odd for batch in bits])


def overlap(own: Source, fresh: Source) -> bool:
    """Whether more fresh scenarios are among the problem's own than discrete data would explain.

    A new scenario repeats an old one about as often as the old ones repeat each other (Good and Turing).
    """
    rng = np.random.default_rng(0)
    old, new = (
        Rows.all_of(source).sample(min(10**5, 10**7 * 8 // own.row_bytes), rng) for source in (own, fresh)
    )
    known, counts = np.unique(fingerprints(old), return_counts=True)
    expected = counts[counts > 1].sum() / len(old)
    luck = 5 * np.sqrt((expected + 1 / len(old)) * (1 / len(old) + 1 / len(new)))
    return bool(np.isin(fingerprints(new), known).mean() > expected + luck)


def unseen(problem: Problem, fresh: Any) -> Source:
    """The fresh scenarios, laid out as the problem's are."""
    own = problem._source
    if hasattr(fresh, "columns") and hasattr(problem.scenarios, "columns"):
        expected, came = list(problem.scenarios.columns), list(fresh.columns)
        if came != expected:
            if len(came) != len(set(came)) or len(came) != len(expected) or set(came) != set(expected):
                raise ValueError(f"fresh_scenarios: expected the columns {expected}, got {came}")
            fresh = fresh[expected]
    source = as_source(fresh, "fresh_scenarios")
    if source.shape[1:] != own.shape[1:]:
        raise ValueError(f"fresh_scenarios: expected each of shape {own.shape[1:]}, got {source.shape[1:]}")
    if problem.weights is not None and (source is own or overlap(own, source)):
        raise ValueError(
            "fresh_scenarios: these are the problem's own, and a binomial bound cannot take their weights. "
            "Give equally likely draws from the true distribution."
        )
    if isinstance(source, Sampler):
        source = copy.copy(source)
        source.stream = 1
    elif not isinstance(own, Sampler) and overlap(own, source):
        warnings.warn(
            "fresh_scenarios repeat the problem's own. If x was fitted to those, the bounds are too low: "
            "hold some scenarios back, or use solve(..., confidence=0.95).",
            stacklevel=3,
        )
    return source


def of_the_objective(
    problem: Problem, evaluator: Evaluator, x: np.ndarray, rows: Rows, confidence: float
) -> Certificate:
    """A `FailureRate` is bounded itself; a `Quantile`, by how often its value is exceeded."""
    name, limit, epsilon = "the objective's failure rate", 0.0, 1.0
    if isinstance(evaluator.statistic, UpperQuantile):
        limit, epsilon = evaluator.objective(x, rows_of(problem)), evaluator.statistic.share
        name = f"the objective f above {limit:.7g}"
    failures = np.array([np.count_nonzero(evaluator.losses(x, rows) > limit)])
    bounds = upper_bound(failures, len(rows), 1 - confidence)
    return Certificate((name,), np.array([epsilon]), failures / len(rows), bounds, confidence, len(rows))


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
    rows, chances = Rows.all_of(unseen(problem, fresh_scenarios)), named(problem, Chance)
    evaluator = evaluator_for(problem.objective, chances, x, rows, Workers(executor))
    if not chances:
        return of_the_objective(problem, evaluator, x, rows, confidence)
    names, epsilons = [name for name, _ in chances], [chance.epsilon for _, chance in chances]
    return certificate(evaluator, x, rows, names, epsilons, confidence)
