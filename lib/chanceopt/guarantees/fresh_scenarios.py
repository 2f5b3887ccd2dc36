"""Prepares the scenarios given to `certify`: matches their columns, and checks that they are new."""

import copy
from typing import Any

from chanceopt.arguments import warn
from chanceopt.guarantees.reuse import is_reused
from chanceopt.problem.problem import Problem
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.labels import is_reordering, positions
from chanceopt.scenarios.sampler import Sampler
from chanceopt.scenarios.sources import Memory, Source

# A solve draws from stream 0 of a Sampler, so the draws of this one are independent of its design.
CERTIFY_STREAM = 1


def fresh_source(problem: Problem, fresh_scenarios: Any) -> tuple[Source, list[str]]:
    """The fresh scenarios with the problem's order of columns, and the warning if they repeat its own."""
    own = problem._source
    fresh = as_source(fresh_scenarios, "fresh_scenarios")
    fresh = with_matching_columns(fresh, own, tuple(problem.variables or ()))

    weighted = problem.weights is not None
    doubts = []
    # A Sampler gets a new stream below, so even the problem's own will do, unless its draws need weights.
    must_differ = weighted or not isinstance(fresh, Sampler)
    if must_differ and (fresh_scenarios is problem.scenarios or is_reused(own, fresh)):
        if weighted:
            raise ValueError(
                "fresh_scenarios: these are the problem's own, and a binomial bound cannot take their "
                "weights. Give equally likely draws from the true distribution."
            )
        message = (
            "fresh_scenarios repeat the problem's own. If x was fitted to those, the bounds are too low: "
            "hold some scenarios back, or use solve(..., confidence=0.95)."
        )
        doubts.append(warn(message))

    if isinstance(fresh, Sampler):
        fresh = copy.copy(fresh)
        fresh.stream = CERTIFY_STREAM
    return fresh, doubts


def with_matching_columns(fresh: Source, own: Source, variables: tuple[str, ...]) -> Source:
    """`fresh` with its columns in the order of `own`: by name if both have names, and else by position."""
    order = None
    if own.labels and fresh.labels:
        both_stored = isinstance(own, Memory) and isinstance(fresh, Memory)
        order = positions(fresh.labels, own.labels, "fresh_scenarios", "the columns", strict=both_stored)
    elif fresh.labels and is_reordering(fresh.labels, variables):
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
    fresh.labels = own.labels  # A Sampler puts the columns of each draw in the order of its labels.
    return fresh
