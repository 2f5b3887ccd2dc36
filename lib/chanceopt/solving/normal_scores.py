"""Restates a g that is far from linear near zero, such as exp(z) - 1 or z**3, by its normal scores.

Only the sign of g matters to a chance constraint, but a search takes steps and tolerances from its values.
An increasing map that keeps zero changes no design's failures. This one makes a member's values at one
design about normal, whichever increasing function they had passed through.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from chanceopt.evaluation.exact import Tally
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import is_linear
from chanceopt.problem.terms import Chance
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Goal, Run

SPACING = 0.4  # between the normal scores of two knots
KNOTS = 10  # the most on either side of zero
NEAR_KNOTS = 4  # on either side, by which a member is judged
DISTORTED = 8  # the ratio of slopes there beyond which it is restated; lognormal(0, 1) data give about 6
FAILURES = 100  # in the sample that gives the knots
FEWEST_FAILURES = 10  # with fewer, the knots are mostly noise
ENTRIES = 2**22  # the most values in that sample
TIED = 1e-6  # knots that are closer than this share of their value lie on a floor or a sentinel
PROBED = 8  # scenarios that fail, and as many others, in which g is compared with a straight line
PROBE_MOVE = 0.3  # the length of that line, as a share of each variable


@dataclass(frozen=True, eq=False)
class Branch:
    """The map on one side of zero. For u = |g|, it is piecewise linear in log(1 + u / unit)."""

    unit: float
    knots: np.ndarray  # in that variable, from zero; knot i has the score i * SPACING

    @classmethod
    def through(cls, magnitudes: np.ndarray) -> "Branch":
        return cls(magnitudes[0], np.log1p(np.append(0, magnitudes / magnitudes[0])))

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and their derivatives. The last piece goes on for ever."""
        t = np.log1p(u / self.unit)
        piece = np.searchsorted(self.knots[1:-1], t)
        slope = SPACING / np.diff(self.knots)[piece]
        return SPACING * piece + slope * (t - self.knots[piece]), slope / (self.unit + u)


@dataclass(frozen=True, eq=False)
class Restated:
    """A g with a branch below zero and one above for some of its members. It can be sent to a process."""

    function: ScenarioFunction
    branches: Mapping[int, tuple[Branch, Branch]]

    def mapped(self, x: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new values, and their derivatives with respect to the old."""
        values = self.function.values(x, xi)
        derivatives = np.ones_like(values)
        for j, (below, above) in self.branches.items():
            fails = values[:, j] > 0
            for sign, branch, chosen in ((-1, below, ~fails), (1, above, fails)):
                scores, derivatives[chosen, j] = branch.at(sign * values[chosen, j])
                values[chosen, j] = sign * scores
        return values, derivatives

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.mapped(x, xi)[0]

    def grad(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.mapped(x, xi)[1][..., None] * self.function.given_gradients(x, xi)

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.function.given_product(x, xi, np.where(w != 0, w * self.mapped(x, xi)[1], 0))

    def as_chance(self, given: Chance) -> Chance:
        derivatives: dict[str, Any] = {
            name: getattr(self, name) for name in ("grad", "vjp") if getattr(self.function, name)
        }
        # The goal has the risk levels, and a large one has been warned of.
        return replace(given, g=self.values, epsilon=0.5, vectorized=True, **derivatives)


def in_normal_scores(run: Run, goal: Goal, score: Score) -> Run | None:
    """The run from a feasible design, with its distorted members restated; None if there are none."""
    restated = []
    for g, epsilon, tally in zip(run.evaluator.g, goal.epsilons, score.evaluation.tallies, strict=True):
        branches = {}
        if np.count_nonzero(tally.failed) >= FEWEST_FAILURES and not is_linear_at(
            run, goal, g, score.x, tally
        ):
            size = min(int(FAILURES / epsilon), ENTRIES // g.size)
            values = run.evaluator.values(g, score.x, goal.rows.sample(size, np.random.default_rng(0)))
            branches = branches_for(values)
        restated.append(Restated(g, branches))
    if not any(each.branches for each in restated):
        return None
    remaining = iter(restated)
    constraints = [
        next(remaining).as_chance(given) if isinstance(given, Chance) else given
        for given in run.problem.constraints
    ]
    inner = run.instead(score.x, constraints=tuple(constraints))
    for new, old in zip(inner.evaluator.g, run.evaluator.g, strict=True):
        new.take_after(old)
    return inner


def is_linear_at(run: Run, goal: Goal, g: ScenarioFunction, x: np.ndarray, tally: Tally) -> bool:
    """Then uneven values come of the data, and restating them would only bend g."""
    positions = np.union1d(np.flatnonzero(tally.failed)[:PROBED], np.arange(PROBED))
    xi = goal.rows.subset(positions).read()
    moves = run.region.differences(PROBE_MOVE * np.abs(x), g.precision)
    return is_linear(partial(run.evaluator.direct, g, xi=xi), x, moves)


def branches_for(values: np.ndarray) -> dict[int, tuple[Branch, Branch]]:
    """For all members, if one that fails is distorted: they have probably passed through one function."""
    knots = [knots_of(column) for column in np.sort(values, axis=0).T]
    failing = np.count_nonzero(values > 0, axis=0) >= FEWEST_FAILURES
    if not any(is_distorted(*knots[j]) for j in np.flatnonzero(failing)):
        return {}
    return {
        j: (Branch.through(below if len(below) else above), Branch.through(above if len(above) else below))
        for j, (below, above) in enumerate(knots)
        if len(below) or len(above)
    }


def knots_of(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The magnitudes of the values whose normal scores lie 1, 2, ... times SPACING below and above zero's."""
    normal = NormalDist()
    size = len(ordered)
    of_zero = normal.inv_cdf((np.count_nonzero(ordered <= 0) + 0.5) / (size + 1))
    sides = []
    for sign in (-1, 1):
        ranks = np.array([size * normal.cdf(of_zero + sign * SPACING * i) for i in range(1, KNOTS + 1)])
        ranks = ranks[(ranks > 2) & (ranks < size - 2)].astype(int)
        magnitudes = sign * ordered[ranks]
        further = sign * ordered[ranks + sign]
        apart = np.diff(magnitudes, prepend=0) > TIED * np.abs(magnitudes)
        sides.append(magnitudes[np.logical_and.accumulate(apart & (further > magnitudes))])
    return sides[0], sides[1]


def is_distorted(below: np.ndarray, above: np.ndarray) -> bool:
    gaps = np.concatenate([np.diff(side[:NEAR_KNOTS], prepend=0) for side in (below, above)])
    return len(gaps) > 1 and gaps.max() > DISTORTED * gaps.min()
