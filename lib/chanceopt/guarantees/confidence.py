"""A design whose true failure rates are within epsilon with a stated confidence, from one set of scenarios.

Half of the scenarios give a ladder of designs, from cautious to bold. The other half test them in that
order, each with an exact test, until one fails. A wrong design is returned only if the first wrong one on the
ladder passes, which has probability at most 1 - confidence however many tests are made. This is
fixed-sequence testing, as in "Learn then Test" (Angelopoulos and others, 2021).

The independent units are blocks of `block` consecutive rows, which are single rows by default. If the
design's failures turn out to cluster beyond them, all is done again with longer ones. That choice rests on
the order of the rows, not on whether a test passed, and only the last test counts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from chanceopt.guarantees.blocks import fewest_blocks, in_blocks_of, rows_in
from chanceopt.guarantees.certify import certificate, voided
from chanceopt.guarantees.clusters import block_for, find_clusters, too_few_rows
from chanceopt.guarantees.copies import doubt_of_copies
from chanceopt.guarantees.failures import chance_events, count_failures
from chanceopt.methods.auto.calibration.margins import Tightening
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.methods.auto.reductions.tightened import Tightened
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Index
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import ContinuableMethod, Outcome

# The ladder lowers the violation budget in this number of equal steps.
BUDGET_STEPS = 3
# Where that would not reach far enough, it first takes these margins, in standard deviations of g.
CAUTIONS = (0.5, 1, 1.5, 2, 3, 4, 6, 8)
# The steps in which each gap between two rungs is climbed.
BETWEEN = 8
# Beside the test's own margin, the most cautious design leaves room for two things:
SAMPLING_ERRORS = 4.5  # the sampling error of both halves, in standard errors of a failure rate
OVERFITTING = 1.5  # and overfitting, in failed blocks for each variable
# A time series is cut into this number of stretches, of which half are held out.
STRETCHES = 12


def advised_size(run: Run, doubt: float, block: int) -> int:
    """Fitting n variables lets about n more blocks fail on new data; that must be small beside epsilon."""
    return 2 * block * math.ceil(3 * (run.region.size + math.log(1 / doubt)) / min(run.goal.epsilons))


def check_meaning(run: Run) -> None:
    """The test is binomial, on scenarios of which the designs know nothing."""
    if not run.names:
        raise ValueError("confidence: expected a Chance to guarantee, got none; use certify on new scenarios")
    if run.goal.rows.weights is not None:
        raise ValueError("confidence: cannot be combined with weights, as its test is binomial")
    if run.means or run.cvars:
        kind = "a CVaR" if run.cvars else "an Expectation"
        raise ValueError(
            f"confidence: cannot be combined with {kind} as a constraint, through which the design "
            "would see the held-out scenarios; use certify on new ones"
        )


def check_size(run: Run, confidence: float, block: int) -> None:
    """Refuse scenarios that are too few for any design to pass on half of them."""
    epsilon = min(run.goal.epsilons)
    size = len(run.goal.rows)
    least = 2 * block * fewest_blocks(epsilon, math.log1p(-confidence))
    if size < least:
        raise ValueError(
            f"scenarios: a confidence of {confidence:g} at epsilon = {epsilon:g} needs at least {least:,}"
            f"{in_blocks_of(block)}, got {size:,}. With {run.region.size} variables, about "
            f"{advised_size(run, 1 - confidence, block):,} give it a good chance."
        )


def halves(run: Run, block: int, is_series: bool = False) -> tuple[Rows, Rows]:
    """The scenarios to fit on, and those that are held out, which are half of the whole blocks.

    In a series, a design would learn of a held-out block from its neighbours. So long stretches are held out.
    """
    rows = run.goal.rows
    size = len(rows)
    blocks = size // block
    held: Index = range(blocks // 2 * block)
    rest: Index = range(len(held), size)
    if not rows.source.shuffled:  # stored data may be sorted
        rng = np.random.default_rng([run.seed, 2])
        if is_series:
            stretches = np.array_split(np.arange(blocks), STRETCHES)
            order = np.concatenate([stretches[i] for i in rng.permutation(STRETCHES)])
        else:
            order = rng.permutation(blocks)
        held = rows_in(np.sort(order[: blocks // 2]), block)
        rest = np.delete(np.arange(size), held)
    return run.evaluator.cached(rows.subset(rest)), run.evaluator.cached(rows.subset(held))


def ladder(
    method: ContinuableMethod,
    confidence: float,
    block: int,
    fitted: Rows,
    incumbent: Incumbent,
    history: History,
) -> list[Outcome]:
    """Designs from the fitted scenarios alone, boldest first."""
    run = incumbent.run
    epsilons = np.array(incumbent.goal.epsilons)
    size = len(fitted)
    blocks = size / block  # At worst a block fails wholly or not at all, and tells no more than one row.
    deviations = np.sqrt(-2 * math.log1p(-confidence)) + SAMPLING_ERRORS
    least = epsilons - deviations * np.sqrt(epsilons / blocks) - OVERFITTING * run.region.size / blocks
    minimise = method._minimiser(run, for_new_data=True)
    problem = Tightened(run.region.start, fitted, incumbent.goal.epsilons)
    rungs = [Reduced(problem, incumbent).solve(minimise, history)]
    if rungs[0].status != Status.CONVERGED:
        return rungs

    tightening = Tightening(problem, rungs[0], minimise, incumbent, history)
    no_failure = 0.5 / size
    if (least < no_failure).any():
        for caution in CAUTIONS:
            rung = tightening.aim_at([caution] * len(epsilons))
            if rung and rung.status != Status.INFEASIBLE:
                rungs.append(rung)
        if rungs[-1] is rung and all(each.is_movable.all() for each in tightening.margins):
            return rungs
    least = np.minimum(np.maximum(least, no_failure), epsilons)
    for budgets in np.linspace(epsilons, least, BUDGET_STEPS + 1)[1:]:
        rungs.append(tightening.solve(replace(tightening.problem, epsilons=budgets.tolist())))
        if rungs[-1].status == Status.INFEASIBLE:  # its design then fails least, and is the last
            break
    return rungs


def climb(incumbent: Incumbent, rungs: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The designs from cautious to bold, with some on the straight lines between them."""
    region = incumbent.run.region
    yield rungs[0]
    for low, high in pairwise(rungs):
        between = (region.project(x) for x in np.linspace(low, high, BETWEEN + 1)[1:-1])
        yield from (x for x in between if not region.violated(x, incumbent.scale))
        yield high


def tested(incumbent: Incumbent, rungs: list[Outcome], held: Rows, confidence: float, block: int) -> Outcome:
    """The last design of the climb that passes its test, or else the first."""
    run = incumbent.run
    events = chance_events(run.evaluator, run.names, run.goal.epsilons)
    passed = None
    for x in climb(incumbent, [rung.x for rung in reversed(rungs)]):
        failures = [count_failures(run.evaluator, event, x, held, block) for event in events]
        # A wrong design breaks some constraint and must pass that one's test, so none needs a correction.
        bounds = np.array([counts.upper_bound(block, 1 - confidence) for counts in failures])
        if (bounds > run.goal.epsilons).any():
            break
        passed = x, failures
    if passed:
        x, failures = passed
    found = certificate(events, failures, confidence, block)
    if passed:
        # What the sequence guarantees is epsilon: this design's own bounds were picked for being low.
        found = replace(found, upper_bounds=found.epsilons)
        return Outcome(
            x, Status.CONVERGED, "", found, claim="the design passed its test on the held-out ones"
        )
    advised = max(advised_size(run, 1 - confidence, block), 2 * len(run.goal.rows))
    advice = (
        f"Even the most cautious design failed its test on {len(held):,} held-out scenarios"
        f"{in_blocks_of(block)}. This is that design, fitted again to all. Try about {advised:,} scenarios, "
        "a larger epsilon or a lower confidence."
    )
    return Outcome(x, Status.UNCERTIFIED, advice, found)


def with_confidence(
    method: ContinuableMethod, confidence: float, given_block: int, incumbent: Incumbent, history: History
) -> Outcome:
    run = incumbent.run
    rows = run.goal.rows
    events = chance_events(run.evaluator, run.names, run.goal.epsilons)
    doubt = doubt_of_copies(rows, given_block)
    block = given_block
    is_series = False
    while True:
        fitted, held = halves(run, block, is_series)
        rungs = ladder(method, confidence, block, fitted, incumbent, history)
        if rungs[0].status != Status.CONVERGED:
            return rungs[0]
        outcome = tested(incumbent, rungs, held, confidence, block)
        if doubt:
            break
        # On all rows: in a random half of them, too few neighbours are left to show every dependence.
        clusters = find_clusters(run.evaluator, events, outcome.x, rows, given_block)
        needed = block_for(clusters, block, len(held), 1 - confidence)
        if not any(clusters) or (is_series and needed == block):
            if outcome.status == Status.UNCERTIFIED:  # nothing need be held out then, and all rows are safer
                return replace(outcome, x=ladder(method, confidence, block, rows, incumbent, history)[-1].x)
            return outcome
        if needed > block and (doubt := too_few_rows(clusters, needed, len(rows), 1 - confidence, parts=2)):
            break
        block = needed
        is_series = True

    most_cautious = tested(incumbent, rungs[-1:], held, confidence, block)
    assert most_cautious.certificate is not None
    message = f"No design is certified; this is the most cautious. {doubt}"
    return Outcome(most_cautious.x, Status.UNCERTIFIED, message, voided(most_cautious.certificate, doubt))
