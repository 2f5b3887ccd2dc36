"""What the text and the paper say of fishing, set against the results: a function for each section."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from chanceopt import Problem, Result
from chanceopt.applications import fishing
from support.fishing.parameters import Parameters
from support.fishing.prices import Sample, relative_differences
from support.fishing.tables import Runs
from support.shared.advice import Trial, advise, excess, is_near
from support.shared.assumptions import check_convexity
from support.shared.comparison import compare, relative_loss
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Headline, Statement
from support.shared.wording import counted, number

STEADY = 0.1  # a rate within this share of its value at mid-season is steady
PUBLISHED_SECONDS = {  # by time steps and epochs: in total, and for f, g and the quantile
    (100, 1): "17.1 (4.4, 2.0, 7.9)",
    (100, 10): "100.2 (49.5, 24.0, 8.0)",
    (1000, 1): "106.1 (53.5, 7.2, 7.0)",
    (1000, 10): "2321.6 (1439.4, 657.9, 14.1)",
}


def least_risk(problem: Problem) -> float:
    """Fishing only lowers the stock, so no plan fails less often than none at all."""
    return float(problem.evaluate(problem.bounds[0]).failure_rates[0])


def reach(params: Parameters, problem: Problem) -> Findings:
    least = least_risk(problem)
    if least > params.epsilon:
        way_out = f"an epsilon above {least:.3f}, or a lower target" if least < 1 else "a lower target"
        yield Advice(
            f"No plan meets epsilon = {params.epsilon:g}: even with no fishing, {least:.1%} of the stocks "
            f"end below the target of {params.target:g}. The runs below can only come as near as possible. "
            f"Try {way_out}."
        )


def failure_rates(
    params: Parameters,
    build: Callable[[int], Problem],
    results: Runs,
    constant: dict[tuple[int, int], Result],
) -> Findings:
    worst = max(abs(excess(result)) for result in results.values())
    near = all(map(is_near, results.values()))
    rates = ", ".join(
        f"{r.failure_rates[0]:.3f} with {counted(e, 'epoch')}" for (_, e), r in constant.items()
    )
    constant_suffices = all(map(is_near, constant.values()))
    if near and not constant_suffices:
        yield Headline(
            "With the paper's one step for every penalty, SGD ends at failure rates of "
            f"{rates}, where ε is {params.epsilon:g}. With a step that falls as 1/λ, every run ends within "
            f"{worst:.4f} of ε."
        )
    yield Claim(
        "Table 3",
        "one step serves every penalty",
        "step 0.01",
        f"failure rates at n = {params.steps[0]}: {rates}",
        constant_suffices,
        why=f"With a step that falls as 1/λ, every run ends within {worst:.4f} of epsilon.",
    )
    ours = f"within {worst:.4f} of {params.epsilon}, with our steps"
    yield Claim("Section 6.1", "the failure rate is epsilon", "0.2", ours, near)
    if least_risk(build(params.steps[0])) <= params.epsilon:  # otherwise `reach` has said what to try
        trials = [
            Trial(
                f"n = {n}, minibatches of {b} and {counted(e, 'epoch')}", build(n), fishing.start(build(n)), r
            )
            for (n, b, e), r in results.items()
        ]
        yield from advise(trials, params.seed)


def times(params: Parameters, results: Runs) -> Findings:
    share = max(result.timings["quantile"] / result.timings["total"] for result in results.values())
    yield Claim(
        "Table 4",
        "f and g take longer than the quantile",
        "quantile: 0.6% to 46% of the time",
        f"quantile, by merging: at most {share:.0%} of the time",
        None,
        why=ONLY_TIME,
    )
    for (n, _, epochs), result in results.items():
        if (n, epochs) in PUBLISHED_SECONDS:
            yield Claim(
                "Table 4",
                f"seconds in total (f, g, quantile) at n = {n}, epochs = {epochs}",
                PUBLISHED_SECONDS[n, epochs],
                "{total:.1f} ({f:.1f}, {g:.1f}, {quantile:.2f})".format(**result.timings),
                None,
                why="Matlab on another machine, and the paper does not give its number of penalties.",
            )


def against_auto(params: Parameters, results: Runs, autos: Runs) -> Findings:
    gains = {key: relative_loss(results[key], autos[key]) for key in results}
    least, most = np.min(list(gains.values())), np.max(list(gains.values()))
    measured = f"{number(least, '+.2%')} to {number(most, '+.2%')}"
    yield from compare(results, autos)
    yield Statement("Auto earns at least as much in every setting", least >= 0, measured)
    if losses := [gain for (_, _, epochs), gain in gains.items() if epochs == 1]:
        yield Claim(
            "Section 6.1",
            "one epoch for each penalty gives a good design",
            "high quality",
            f"{number(np.max(losses), '.2%')} less profit than Auto at the same failure rate",
            np.max(losses) < 0.01,
        )


def steady_phase(rates: np.ndarray) -> tuple[float, float]:
    """When the unbroken stretch of steady rates around mid-season begins and ends."""
    middle = len(rates) // 2
    unsteady = np.flatnonzero(abs(rates - rates[middle]) > STEADY * rates[middle])
    first = max(unsteady[unsteady < middle], default=-1) + 1
    last = min(unsteady[unsteady > middle], default=len(rates)) - 1
    return first * fishing.HORIZON / len(rates), last * fishing.HORIZON / len(rates)


def plans(params: Parameters, results: Runs) -> Findings:
    designs = [result.x for result in results.values()]
    grid = np.linspace(0, 1, params.steps[0], endpoint=False)
    aligned = np.array([np.interp(grid, np.arange(len(u)) / len(u), u) for u in designs])
    spread = norm(aligned - aligned.mean(axis=0), axis=1).max() / norm(aligned.mean(axis=0))
    similar = spread < 0.1 if len(designs) > 1 else None
    measured = f"within {number(spread, '.1%')} of their mean (RMS)"
    yield Claim("Figure 1", "the four solutions look similar", "similar", measured, similar)

    begins, ends = np.array([steady_phase(u) for u in designs]).T
    phase = f"t = {begins.mean():.1f} to {ends.mean():.1f}"
    as_published = abs(begins.mean() - 2) <= 1 and abs(ends.mean() - 7) <= 1
    yield Claim("Figure 1", "three phases, the middle one steady", "t = 2 to 7", phase, as_published)


def stocks(params: Parameters, paths: np.ndarray) -> Findings:
    level = paths[:, params.steps[0] // 2].mean()
    yield Claim(
        "Figure 1",
        "the steady stock is below the target",
        "below 1.5",
        f"mean {level:.2f}",
        level < params.target,
    )


def random_prices(params: Parameters, random: Sample, mean: Sample) -> Findings:
    errors, sizes = relative_differences(random, mean), abs(mean.gradients)
    in_profit = np.median(abs(random.profits / mean.profits - 1))
    in_entry = np.median(errors.max(axis=1))
    in_norm = np.median(norm(random.gradients - mean.gradients, axis=1) / norm(mean.gradients, axis=1))
    worst_size = np.median(sizes[np.arange(len(sizes)), errors.argmax(axis=1)] / sizes.max(axis=1))
    profit, whole = f"median {number(in_profit, '.1%')}", f"median {number(in_norm, '.1%')} in norm"
    entry = f"median {number(in_entry, '.0%')} in the worst entry"
    small = f"{number(worst_size, '.2%')} of the largest entry, in the median"
    near_zero = bool(worst_size < 0.01)

    yield Statement("the entry that differs most is close to zero", near_zero, small)
    yield Claim(
        "Figure 5", "mean prices barely change f on a minibatch", "negligible", profit, in_profit < 0.01
    )
    yield Claim(
        "Figure 5", "mean prices change entries of the gradient much", "rather big", entry, in_entry > 0.1
    )
    yield Claim(
        "Appendix E",
        "mean prices change the gradient as a whole much",
        "rather big",
        whole,
        in_norm > 0.1,
        why=f"The entry that differs most is near zero: {small}." if near_zero else "",
    )


def convexity(params: Parameters, problem: Problem, rates: np.ndarray) -> Findings:
    other = np.random.default_rng(params.seed).uniform(0, 1, len(rates))
    yield from check_convexity(problem, rates, other, "Section 6")
