"""What the text says of the dispatches."""

import numpy as np

from support.power_flow.grid import Grid
from support.power_flow.parameters import Parameters
from support.power_flow.scores import Score
from support.shared.findings import Advice, Findings, Statement

NEAR = 0.2  # a rate within this share of epsilon is about epsilon
SMALL = 0.005  # of the cost
GENERATOR = "generator 34 maximum"
REMEDY = "Try a larger epsilon or rating, or a smaller error or wind_share."


def is_near(rate: float, params: Parameters) -> bool:
    return abs(rate / params.epsilon - 1) < NEAR


def missing(cones: list[Score | None], ours: list[Score | None]) -> Findings:
    if None in cones:
        yield Advice(f"The cone programme found no dispatch. {REMEDY}")
    if None in ours:
        yield Advice(f"No dispatch was found by solve: print `each` and `together` to see why. {REMEDY}")


def normal(
    params: Parameters, grid: Grid, cone: Score | None, each: Score | None, together: Score | None
) -> Findings:
    if cone is None or each is None or together is None:
        yield from missing([cone], [each, together])
        return
    gap = each.cost / cone.cost - 1
    premium = together.cost / each.cost - 1
    binding = [grid.names[j] for j in np.flatnonzero(each.rates > (1 - NEAR) * params.epsilon)]
    yield Statement("the cost is within 0.05% of the cone programme's", abs(gap) < 5e-4, f"{gap:+.3%}")
    yield Statement(
        "under individual limits, something fails over three times as often as epsilon",
        each.anywhere > 3 * params.epsilon,
        f"{each.anywhere:.2%}",
    )
    yield Statement(
        "the joint design brings that to about epsilon, for under 0.5% more",
        is_near(together.anywhere, params) and 0 < premium < SMALL,
        f"{together.anywhere:.2%}, for {premium:+.2%}",
    )
    if not any(name.startswith("line") for name in binding):
        yield Advice("No line binds. Try a smaller rating, or more wind near the generators.")


def skewed(
    params: Parameters,
    grid: Grid,
    cone: Score | None,
    each: Score | None,
    tuned: Score | None,
    together: Score | None,
) -> Findings:
    if cone is None or each is None or tuned is None or together is None:
        yield from missing([cone, tuned], [each, together])
        return
    rates = dict(zip(grid.names, cone.rates, strict=True))
    savings = 1 - each.cost / cone.cost, 1 - together.cost / tuned.cost
    yield Statement(
        "the cone programme overloads that generator clearly too often",
        rates[GENERATOR] > (1 + NEAR) * params.epsilon,
        f"{rates[GENERATOR]:.2%}",
    )
    yield Statement(
        "our individual design keeps its worst limit near epsilon, and is cheaper",
        is_near(each.rates.max(), params) and savings[0] > 0,
        f"{each.rates.max():.2%}, at {-savings[0]:+.2%} of the cost",
    )
    yield Statement(
        "both joint designs fail near epsilon, and ours is cheaper",
        is_near(tuned.anywhere, params) and is_near(together.anywhere, params) and savings[1] > 0,
        f"{together.anywhere:.2%} against {tuned.anywhere:.2%}, at {-savings[1]:+.2%} of the cost",
    )
