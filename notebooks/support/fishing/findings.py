"""What the paper says of fishing, judged by the notebook's measurements, and advice on runs that miss."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from chanceopt.applications import fishing
from support.fishing.parameters import Parameters
from support.shared.advice import Trial, advise, excess, is_near
from support.shared.findings import ONLY_TIME, Claim, Findings, Headline
from support.shared.wording import counted, number

Runs = dict[tuple[int, int, int], Result]  # by time steps, minibatch and epochs

PUBLISHED_SECONDS = {  # by time steps and epochs: in total, and for f, g and the quantile
    (100, 1): "17.1 (4.4, 2.0, 7.9)",
    (100, 10): "100.2 (49.5, 24.0, 8.0)",
    (1000, 1): "106.1 (53.5, 7.2, 7.0)",
    (1000, 10): "2321.6 (1439.4, 657.9, 14.1)",
}


def misses(params: Parameters, build: Callable[[int], Problem], results: Runs, least_risk: float) -> Findings:
    if least_risk > params.epsilon:  # the notebook has said what to try
        return
    trials = []
    for (n, minibatch, epochs), result in results.items():
        label = f"n = {n}, minibatches of {minibatch} and {counted(epochs, 'epoch')}"
        trials.append(Trial(label, build(n), fishing.start(build(n)), result))
    yield from advise(trials, params.seed)


def steps(params: Parameters, results: Runs, constant: Runs) -> Findings:
    within = f"within {max(abs(excess(result)) for result in results.values()):.4f}"
    falling_suffices = all(map(is_near, results.values()))
    constant_suffices = all(map(is_near, constant.values()))
    rates = ", ".join(
        f"{result.failure_rates[0]:.3f} with {counted(epochs, 'epoch')}"
        for (_, _, epochs), result in constant.items()
    )
    if falling_suffices and not constant_suffices:
        yield Headline(
            f"With the paper's one step for every penalty, SGD ends at failure rates of {rates}, where ε is "
            f"{params.epsilon:g}. With a step that falls as 1/λ, every run ends {within} of ε."
        )
    ours = f"failure rates at n = {params.steps[0]}: {rates}"
    why = f"With a step that falls as 1/λ, every run ends {within} of epsilon."
    yield Claim("Table 3", "one step serves every penalty", "step 0.01", ours, constant_suffices, why)
    ours = f"{within} of {params.epsilon}, with our steps"
    yield Claim("Section 6.1", "the failure rate is epsilon", "0.2", ours, falling_suffices)


def one_epoch(params: Parameters, gains: pd.Series) -> Findings:
    """`gains` are Auto's, as a share of its profit, by the keys of the runs."""
    if with_one_epoch := [gain for (_, _, epochs), gain in gains.items() if epochs == 1]:
        loss = np.max(with_one_epoch)
        ours = f"{number(loss, '.2%')} less profit than Auto at the same failure rate"
        claim = "one epoch for each penalty gives a good design"
        yield Claim("Section 6.1", claim, "high quality", ours, loss < 0.01)


def figure1(params: Parameters, plans: pd.DataFrame, steady_stock: float) -> Findings:
    """`plans` has a row for each: its distance from the mean plan, and when its steady phase lasts."""
    spread = plans.distance.max()
    ours = f"within {number(spread, '.1%')} of their mean (RMS)"
    similar = spread < 0.1 if len(plans) > 1 else None
    yield Claim("Figure 1", "the four solutions look similar", "similar", ours, similar)

    begins, ends = plans.begins.mean(), plans.ends.mean()
    ours = f"t = {begins:.1f} to {ends:.1f}"
    as_published = abs(begins - 2) <= 1 and abs(ends - 7) <= 1
    yield Claim("Figure 1", "three phases, the middle one steady", "t = 2 to 7", ours, as_published)

    ours, below = f"mean {steady_stock:.2f}", steady_stock < params.target
    yield Claim("Figure 1", "the steady stock is below the target", "below 1.5", ours, below)


def figure5(params: Parameters, medians: pd.Series) -> Findings:
    """`medians` are the relative differences between random and mean prices."""
    profit, entry, whole = medians["profit"], medians["worst entry"], medians["whole gradient"]
    ours = f"median {number(profit, '.1%')}"
    yield Claim("Figure 5", "mean prices barely change f on a minibatch", "negligible", ours, profit < 0.01)
    ours = f"median {number(entry, '.0%')} in the worst entry"
    yield Claim(
        "Figure 5", "mean prices change entries of the gradient much", "rather big", ours, entry > 0.1
    )

    size = medians["size of the worst entry"]
    why = f"The entry that differs most is {number(size, '.2%')} of the largest entry, in the median."
    ours = f"median {number(whole, '.1%')} in norm"
    claim = "mean prices change the gradient as a whole much"
    yield Claim("Appendix E", claim, "rather big", ours, whole > 0.1, why)


def times(params: Parameters, results: Runs) -> Findings:
    share = max(result.timings["quantile"] / result.timings["total"] for result in results.values())
    paper, ours = (
        "quantile: 0.6% to 46% of the time",
        f"quantile, by merging: at most {share:.0%} of the time",
    )
    yield Claim("Table 4", "f and g take longer than the quantile", paper, ours, None, ONLY_TIME)

    why = "Matlab on another machine, and the paper does not give its number of penalties."
    for (n, _, epochs), result in results.items():
        if (n, epochs) in PUBLISHED_SECONDS:
            claim = f"seconds in total (f, g, quantile) at n = {n}, epochs = {epochs}"
            ours = "{total:.1f} ({f:.1f}, {g:.1f}, {quantile:.2f})".format(**result.timings)
            yield Claim("Table 4", claim, PUBLISHED_SECONDS[n, epochs], ours, None, why)
