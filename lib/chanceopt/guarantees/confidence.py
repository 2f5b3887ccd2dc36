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
from chanceopt.methods.auto.path import Path
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Index
from chanceopt.solving.run import Outcome, Run

RUNGS = 4  # designs that are solved for
BETWEEN = (2, 8, 8)  # steps in which each gap between them is climbed


def advised_size(run: Run, doubt: float) -> int:
    """Fitting n variables lets about n more scenarios fail on new data; that must be small beside epsilon."""
    return 2 * math.ceil(3 * (len(run.best) + math.log(1 / doubt)) / min(run.epsilons))


def check_size(run: Run, confidence: float) -> None:
    """Even with no failure, a test needs (1 - epsilon)^size <= 1 - confidence."""
    epsilon = min(run.epsilons)
    least = 2 * math.ceil(math.log1p(-confidence) / math.log1p(-epsilon))
    if run.size < least:
        raise ValueError(
            f"scenarios: a confidence of {confidence:g} at epsilon = {epsilon:g} needs at least {least:,}, "
            f"got {run.size:,}. With {len(run.best)} variables, about {advised_size(run, 1 - confidence):,} "
            "give it a good chance."
        )


def halves(run: Run) -> tuple[Rows, Rows]:
    rows, size = run.rows, len(run.rows)
    held: Index = range(size // 2)
    rest: Index = range(size // 2, size)
    if not rows.source.shuffled:  # stored data may be sorted
        order = np.random.default_rng([run.seed, 2]).permutation(size)
        held, rest = np.sort(order[: size // 2]), np.sort(order[size // 2 :])
    return run.workers.hold(rows.subset(rest)), run.workers.hold(rows.subset(held))


def ladder(run: Run, fitted: Rows, starts: int, confidence: float) -> list[Outcome]:
    """Designs from the fitted scenarios alone, boldest first, as far as they converge."""
    rows, epsilons, size = run.rows, np.array(run.epsilons), len(fitted)
    # The most cautious leaves room for the test's own margin, the luck of both halves, and overfitting.
    deviations = np.sqrt(-2 * math.log1p(-confidence)) + 4.5
    least = np.maximum(
        epsilons - deviations * np.sqrt(epsilons / size) - 1.5 * len(run.best) / size, 0.5 / size
    )
    path = Path(
        run, run.region.start, starts, patience=0
    )  # single exchanges would only fit the sample's luck
    rungs: list[Outcome] = []
    try:
        for levels in np.linspace(epsilons, np.minimum(least, epsilons), RUNGS):
            run.rows, run.epsilons = fitted, levels.tolist()
            rungs.append(path.solve())
            if rungs[-1].status != Status.CONVERGED:
                return rungs[:-1] or rungs
    finally:
        run.rows, run.epsilons, run.exact = rows, epsilons.tolist(), None
    return rungs


def climb(run: Run, rungs: list[np.ndarray]) -> Iterator[np.ndarray]:
    yield rungs[0]
    for (low, high), steps in zip(pairwise(rungs), BETWEEN[RUNGS - len(rungs) :], strict=True):
        between = (run.region.project(x) for x in np.linspace(low, high, steps + 1)[1:-1])
        yield from (x for x in between if not run.region.broken(x, run.differences))
        yield high


def with_confidence(run: Run, starts: int, confidence: float) -> Outcome:
    fitted, held = halves(run)
    rungs = ladder(run, fitted, starts, confidence)
    if rungs[0].status != Status.CONVERGED:
        return rungs[0]
    outcome = None
    for x in climb(run, [rung.x for rung in reversed(rungs)]):
        failures = np.array([run.tally(g, x, held).failures for g in run.g])
        found = certificate(run.names, run.epsilons, failures, len(held), confidence)
        # A wrong design breaks some constraint and must pass that one's test, so none needs a correction.
        if (upper_bound(failures, len(held), 1 - confidence) > run.epsilons).any():
            break
        # What the sequence guarantees is epsilon: this design's own bounds were picked for being low.
        outcome, run.best = Outcome(x, Status.CONVERGED, "", replace(found, upper_bounds=found.epsilons)), x
    advice = (
        f"Even the most cautious design failed its test on {len(held):,} held-out scenarios. Try about "
        f"{max(advised_size(run, 1 - confidence), 2 * run.size):,} scenarios, a larger epsilon or a lower "
        "confidence."
    )
    return outcome or Outcome(x, Status.UNCERTIFIED, advice, found)
