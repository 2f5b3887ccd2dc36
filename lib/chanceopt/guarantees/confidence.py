"""A design whose true failure rates are within epsilon with a stated confidence, from one set of scenarios.

Half of the scenarios give a ladder of designs, from cautious to bold. The other half test them in that
order, each with an exact binomial test, until one fails. A wrong design is returned only if the first wrong
one on the ladder passes, which has probability at most 1 - confidence however many tests are made. This is
fixed-sequence testing, as in "Learn then Test" (Angelopoulos and others, 2021).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from chanceopt.guarantees.certify import certificate, upper_bound
from chanceopt.guarantees.independence import warn_of_clusters, warn_of_repeats
from chanceopt.methods.auto.nested import solve_within
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Index
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import ContinuableMethod, Outcome

RUNGS = 4  # designs that are solved for
BETWEEN = (2, 8, 8)  # steps in which each gap between them is climbed
# Beside the test's own margin, the most cautious design leaves room for two things:
SAMPLING_ERRORS = 4.5  # the sampling error of both halves, in standard errors of a failure rate
OVERFITTING = 1.5  # and overfitting, in failures for each variable


def advised_size(run: Run, doubt: float) -> int:
    """Fitting n variables lets about n more scenarios fail on new data; that must be small beside epsilon."""
    return 2 * math.ceil(3 * (run.region.size + math.log(1 / doubt)) / min(run.goal.epsilons))


def check_meaning(run: Run) -> None:
    """The test is binomial, on scenarios of which the designs know nothing."""
    if not run.names:
        raise ValueError("confidence: expected a Chance to guarantee, got none; use certify on new scenarios")
    if run.goal.rows.weights is not None:
        raise ValueError("confidence: cannot be combined with weights, as its test is binomial")
    if run.means:
        raise ValueError(
            "confidence: cannot be combined with an Expectation as a constraint, through which the design "
            "would see the held-out scenarios; use certify on new ones"
        )


def check_size(run: Run, confidence: float) -> None:
    """Even with no failure, a test needs (1 - epsilon)^size <= 1 - confidence."""
    epsilon = min(run.goal.epsilons)
    size = len(run.goal.rows)
    least = 2 * math.ceil(math.log1p(-confidence) / math.log1p(-epsilon))
    if size < least:
        raise ValueError(
            f"scenarios: a confidence of {confidence:g} at epsilon = {epsilon:g} needs at least {least:,}, "
            f"got {size:,}. With {run.region.size} variables, about {advised_size(run, 1 - confidence):,} "
            "give it a good chance."
        )


def halves(run: Run) -> tuple[Rows, Rows]:
    """The scenarios to fit on, and those that are held out."""
    rows = run.goal.rows
    size = len(rows)
    held: Index = range(size // 2)
    rest: Index = range(size // 2, size)
    if not rows.source.shuffled:  # stored data may be sorted
        order = np.random.default_rng([run.seed, 2]).permutation(size)
        held = np.sort(order[: size // 2])
        rest = np.sort(order[size // 2 :])
    return run.evaluator.cached(rows.subset(rest)), run.evaluator.cached(rows.subset(held))


def ladder(
    method: ContinuableMethod, confidence: float, fitted: Rows, incumbent: Incumbent, history: History
) -> list[Outcome]:
    """Designs from the fitted scenarios alone, boldest first, as far as they converge."""
    run = incumbent.run
    epsilons = np.array(incumbent.goal.epsilons)
    size = len(fitted)
    deviations = np.sqrt(-2 * math.log1p(-confidence)) + SAMPLING_ERRORS
    least = epsilons - deviations * np.sqrt(epsilons / size) - OVERFITTING * run.region.size / size
    least = np.minimum(np.maximum(least, 0.5 / size), epsilons)  # at 0.5 / size, no scenario may fail
    minimise = method._minimiser(run, for_new_data=True)
    rungs: list[Outcome] = []
    for levels in np.linspace(epsilons, least, RUNGS):
        own = Incumbent(run, Goal(fitted, tuple(levels.tolist())))
        rungs.append(solve_within(incumbent, own, minimise, history))
        if rungs[-1].status != Status.CONVERGED:
            return rungs[:-1] or rungs
    return rungs


def climb(run: Run, rungs: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The designs from cautious to bold, with some on the straight lines between them."""
    yield rungs[0]
    for (low, high), steps in zip(pairwise(rungs), BETWEEN[RUNGS - len(rungs) :], strict=True):
        between = (run.region.project(x) for x in np.linspace(low, high, steps + 1)[1:-1])
        yield from (x for x in between if not run.region.violated(x))
        yield high


def with_confidence(
    method: ContinuableMethod, confidence: float, incumbent: Incumbent, history: History
) -> Outcome:
    run = incumbent.run
    epsilons = incumbent.goal.epsilons
    doubts = warn_of_repeats(run.goal.rows, "scenarios")
    fitted, held = halves(run)
    rungs = ladder(method, confidence, fitted, incumbent, history)
    if rungs[0].status != Status.CONVERGED:
        return rungs[0]
    passed = None
    for x in climb(run, [rung.x for rung in reversed(rungs)]):
        found, _ = certificate(run.evaluator, x, held, run.names, epsilons, confidence)
        failures = np.rint(found.failure_rates * len(held))
        # A wrong design breaks some constraint and must pass that one's test, so none needs a correction.
        if (upper_bound(failures, len(held), 1 - confidence) > epsilons).any():
            break
        # What the sequence guarantees is epsilon: this design's own bounds were picked for being low.
        passed = x, replace(found, upper_bounds=found.epsilons)
    if passed:
        x, found = passed
    # On all rows: in a random half of them, too few neighbours are left to show every dependence.
    tallies = incumbent.score(x).evaluation.tallies
    doubts += warn_of_clusters([tally.failed for tally in tallies], run.names, run.goal.rows)
    found = replace(found, doubts=tuple(doubts))
    if passed:
        return Outcome(
            x, Status.CONVERGED, "", found, claim="the design passed its test on the held-out ones"
        )
    advice = (
        f"Even the most cautious design failed its test on {len(held):,} held-out scenarios. Try about "
        f"{max(advised_size(run, 1 - confidence), 2 * len(run.goal.rows)):,} scenarios, a larger epsilon or "
        "a lower confidence."
    )
    return Outcome(x, Status.UNCERTIFIED, advice, found)
