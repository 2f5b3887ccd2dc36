"""Prepares the scenarios given to `certify`: matches their columns, and checks that they are new."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.guarantees.copies import is_continuous
from chanceopt.guarantees.failures import Event, marked_batches
from chanceopt.guarantees.reuse import is_reused
from chanceopt.problem.problem import Problem, rows_of
from chanceopt.problem.variables import conflict_of_order
from chanceopt.results.text import percent
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.labels import positions
from chanceopt.scenarios.sampler import Sampler
from chanceopt.scenarios.sources import Memory, Source

# A solve draws from stream 0 of a Sampler, so the draws of this one are independent of its design.
CERTIFY_STREAM = 1
# The scenarios in a trial draw, which shows what a Sampler makes of a generator.
TRIAL_COUNT = 100
# The problem's weighted rows contradict a bound if their failure rate is this many standard errors above it.
STANDARD_ERRORS = 3

TRUE_DRAWS = "Give equally likely draws from the true distribution."


def fresh_source(problem: Problem, fresh_scenarios: Any) -> Source:
    """The fresh scenarios, with the problem's order of columns. A Sampler gets a stream of its own."""
    own = problem._source
    given = own if fresh_scenarios is problem.scenarios else fresh_scenarios
    fresh = as_source(given, "fresh_scenarios", own.layout)
    if own.layout is None and fresh.layout is None:
        fresh = with_matching_columns(fresh, own, problem._variables.names or ())
    else:
        fresh = with_matching_blocks(fresh, own)
    if is_weighted(problem) and (draw_alike(own, fresh) or is_reused(own, fresh)):
        raise ValueError(
            "fresh_scenarios: these are the problem's own, or are drawn as those are, and a binomial bound "
            f"cannot take their weights. {TRUE_DRAWS}"
        )
    if isinstance(fresh, Sampler):
        fresh = copy.copy(fresh)
        fresh.stream = CERTIFY_STREAM
    return fresh


def is_weighted(problem: Problem) -> bool:
    """Whether the problem's rows stand for another distribution than the one that they were drawn from."""
    weights = problem.weights
    return weights is not None and bool((weights != (weights[0] if problem.normalize else 1)).any())


def draw_alike(own: Source, fresh: Source) -> bool:
    """Whether both are Samplers that differ in no more than seed and size."""
    if not (isinstance(own, Sampler) and isinstance(fresh, Sampler)):
        return False
    twin = copy.copy(fresh)
    twin.seed = own.seed
    # A whole block, since a proposal may differ from the true distribution in few of its draws.
    return np.array_equal(own.draw_block(0, own.block), twin.draw_block(0, own.block))


def with_matching_blocks(fresh: Source, own: Source) -> Source:
    """`fresh` with its named blocks in the order of `own`. Stored ones were put so as they were read."""
    if own.layout is None:
        raise ValueError(
            "fresh_scenarios: expected an array or a table, as the problem's own are, got a dict. A list of "
            "distributions gives a Sampler of columns."
        )
    if isinstance(fresh, Sampler):
        own.layout.matrix(fresh.draw(np.random.default_rng(0), TRIAL_COUNT), "fresh_scenarios")  # as a check
        fresh = copy.copy(fresh)
        fresh.layout = own.layout  # A Sampler puts the blocks of each draw in the order of its layout.
    return fresh


def with_matching_columns(fresh: Source, own: Source, variables: tuple[str, ...]) -> Source:
    """`fresh` with its columns in the order of `own`: by name if both have names, and else by position."""
    order = None
    if own.labels and fresh.labels:
        both_stored = isinstance(own, Memory) and isinstance(fresh, Memory)
        order = positions(fresh.labels, own.labels, "fresh_scenarios", "the columns", strict=both_stored)
    if order is None and fresh.labels and (conflict := conflict_of_order(fresh.labels, variables)):
        raise ValueError(
            f"fresh_scenarios: the columns come in another order than variables: {conflict}. The problem's "
            "own have no names to match them by. Put them in the order of variables, as table[names] does, "
            "or pass to_numpy() if they are in the order of the problem's own."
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


def doubt_of_freshness(own: Source, fresh: Source) -> str:
    """Why the `fresh` scenarios certify nothing, if the design may have seen them. Otherwise ""."""
    if isinstance(fresh, Sampler):
        if ignores_its_generator(fresh):
            return (
                "The Sampler draws the same values from different generators, so they are not fresh. Let "
                "draw take all its randomness from its argument rng."
            )
        own, fresh = first_block(own), first_block(fresh)
    if not is_reused(own, fresh):
        return ""
    return (
        "The fresh scenarios repeat the problem's own, to which the design may be fitted. Build the problem "
        "on the rows that chose the design and certify on others, or use solve(..., confidence=0.95)."
    )


def first_block(source: Source) -> Source:
    """Of a Sampler, whose blocks are all drawn alike. Stored scenarios are returned whole."""
    return Memory(source.load(0)) if isinstance(source, Sampler) else source


def ignores_its_generator(sampler: Sampler) -> bool:
    """Whether two generators give a column the same values, which are random and no fixed pattern."""
    first, second = (sampler.draw_block(number, TRIAL_COUNT).reshape(TRIAL_COUNT, -1) for number in (0, 1))
    is_fixed = (first == second).all(axis=0)
    return any(map(is_continuous, first[:, is_fixed].T))


def doubt_of_weights(
    problem: Problem, evaluator: Evaluator, events: Sequence[Event], x: np.ndarray, bounds: np.ndarray
) -> str:
    """Why the `bounds` are void, if the problem's weighted rows plainly fail more often. Otherwise ""."""
    if not is_weighted(problem):
        return ""
    rows = rows_of(problem)
    assert rows.weights is not None
    probabilities = rows.weights / rows.unit_weight
    for event, bound in zip(events, bounds, strict=True):
        rates = np.zeros(event.rate_count)
        variances = np.zeros(event.rate_count)
        for place, failed in marked_batches(evaluator, event.g, x, rows, event.failed):
            rates += probabilities[place] @ failed
            variances += probabilities[place] ** 2 @ failed
        if (rates - STANDARD_ERRORS * np.sqrt(variances) > bound).any():
            return (
                f"By the problem's weights, {event.name} has a failure rate of {percent(rates.max())}, far "
                f"above that of the fresh scenarios. Those seem to need weights too. {TRUE_DRAWS}"
            )
    return ""
