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

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction, is_linear
from chanceopt.problem.terms import Chance, FailureRate
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Run

# How far the normal scores of the knots lie from that of zero, to either side.
SCORES = np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0])
RANKS = 6  # the fewest values between two knots, whose gap is then known to 40%
NEAR = 1.6  # a member is judged by the knots up to this score
DISTORTED = 6  # how far |g| / |score| may vary among those; for lognormal(0, 1) data it varies by 5
FAILURES = 100  # in the sample that gives the knots
LEAST_SAMPLE = 2000  # where many members fail in turn, so that each still has some failures
FEWEST_FAILURES = 10  # with fewer, the knots are mostly noise
ENTRIES = 2**22  # the most values in that sample
TIED = 1e-6  # knots that are closer than this share of their value lie on a floor or a sentinel
PROBED = 8  # scenarios that fail, and as many others, in which g is compared with a straight line
NUDGE = 1e-3  # of each variable: at a solution itself, all the scenarios that bind tie at zero
PROBE_MOVE = 0.3  # the length of that line, as a share of each variable


@dataclass(frozen=True, eq=False)
class Branch:
    """The map on one side of zero. For u = |g|, it is piecewise linear in log(1 + u / first knot)."""

    magnitudes: np.ndarray  # of g at the knots, from zero
    scores: np.ndarray

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and their derivatives. The last piece goes on for ever."""
        unit = self.magnitudes[1]
        knots = np.log1p(self.magnitudes / unit)
        t = np.log1p(u / unit)
        piece = np.searchsorted(knots[1:-1], t)
        slope = (np.diff(self.scores) / np.diff(knots))[piece]
        return self.scores[piece] + slope * (t - knots[piece]), slope / (unit + u)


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

    def derivatives(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("grad", "vjp") if getattr(self.function, name)}


def in_normal_scores(run: Run, rows: Rows, score: Score) -> Run | None:
    """The run from a feasible design, with its distorted members restated; None if there are none."""
    evaluator = run.evaluator
    pairs = zip(evaluator.g, score.evaluation.tallies, strict=True)
    restated = [restate(run, rows, g, score.x, tally.worst) for g, tally in pairs]
    objective = run.problem.objective
    if isinstance(objective, FailureRate) and isinstance(evaluator.f, ScenarioFunction):
        f = restate(run, rows, evaluator.f, score.x, evaluator.losses(score.x, rows))
        if f.branches:
            objective = FailureRate(f.values, **f.derivatives())
    if objective is run.problem.objective and not any(g.branches for g in restated):
        return None
    constraints = []
    for given in run.problem.constraints:
        if isinstance(given, Chance):
            g = restated.pop(0)
            # The goal has the risk levels, and a large one has been warned of.
            given = replace(given, g=g.values, epsilon=0.5, vectorized=True, **g.derivatives())
        constraints.append(given)
    inner = run.instead(score.x, objective=objective, constraints=tuple(constraints))
    for new, old in zip((inner.evaluator.f, *inner.evaluator.g), (evaluator.f, *evaluator.g), strict=True):
        if isinstance(new, ScenarioFunction) and isinstance(old, ScenarioFunction):
            new.take_after(old)
    return inner


def restate(run: Run, rows: Rows, g: ScenarioFunction, x: np.ndarray, worst: np.ndarray) -> Restated:
    """`worst` has the largest member in each scenario. A g that needs no change gets no branches."""
    failures = np.count_nonzero(worst > 0)
    if failures < FEWEST_FAILURES or is_linear_at(run, rows, g, x, worst):
        return Restated(g, {})
    size = min(max(FAILURES * len(rows) // int(failures), LEAST_SAMPLE), ENTRIES // g.size)
    nearby = run.region.clip(x + inward_direction(run.region.differences(NUDGE * np.abs(x)), x))
    values = run.evaluator.values(g, nearby, rows.sample(size, np.random.default_rng(0)))
    return Restated(g, branches_for(values))


def is_linear_at(run: Run, rows: Rows, g: ScenarioFunction, x: np.ndarray, worst: np.ndarray) -> bool:
    """Then uneven values come of the data, and restating them would only bend g."""
    nearest = np.abs(worst).argmin()
    positions = np.union1d(np.flatnonzero(worst > 0)[:PROBED], [*range(PROBED), nearest])
    xi = rows.subset(positions).read()
    moves = run.region.differences(PROBE_MOVE * np.abs(x), g.precision)
    start = run.region.clip(x - 0.5 * inward_direction(moves, x))  # so that the line crosses a kink at zero
    return is_linear(partial(run.evaluator.direct, g, xi=xi), start, moves)


def branches_for(values: np.ndarray) -> dict[int, tuple[Branch, Branch]]:
    """For all members, if one that fails is distorted: they have probably passed through one function."""
    ordered = np.sort(values, axis=0).T
    failing = np.count_nonzero(values > 0, axis=0) >= FEWEST_FAILURES
    if not any(is_distorted(branch(member, -1), branch(member, 1)) for member in ordered[failing]):
        return {}
    found = {}
    for j, member in enumerate(ordered):
        sides = [side for side in (branch(member, -1), branch(member, 1)) if len(side.scores) > 1]
        if sides:  # a side without knots mirrors the other
            found[j] = sides[0], sides[-1]
    return found


def branch(ordered: np.ndarray, sign: int) -> Branch:
    """From a member's values in ascending order. It ends where they do, or where they stop changing."""
    normal = NormalDist()
    size = len(ordered)
    previous = int(np.count_nonzero(ordered <= 0))
    of_zero = normal.inv_cdf((previous + 0.5) / (size + 1))
    magnitudes = [0.0]
    scores = [0.0]
    for score in SCORES:
        rank = int(size * normal.cdf(of_zero + sign * score))
        if sign * (rank - previous) < RANKS:
            continue
        if not 0 < rank < size - 1:
            break
        magnitude = sign * ordered[rank]
        if not (1 + TIED) * magnitudes[-1] < magnitude < sign * ordered[rank + sign]:
            break
        magnitudes.append(magnitude)
        scores.append(score)
        previous = rank
    return Branch(np.array(magnitudes), np.array(scores))


def is_distorted(*sides: Branch) -> bool:
    chords = np.concatenate([side.magnitudes[1:] / side.scores[1:] for side in sides])
    near = chords[np.concatenate([side.scores[1:] for side in sides]) <= NEAR]
    return len(near) > 1 and near.max() > DISTORTED * near.min()
