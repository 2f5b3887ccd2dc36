"""Looks for a plainly better feasible design nearby, before any method is called converged.

It moves x down the objective's gradient and counts failures. It takes its lengths from x and f, and only the
signs from g, so a scale that has misled the method cannot mislead the check too.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare
from chanceopt.evaluation.tally import Tally
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Incumbent, Score

TARGET_GAIN = (
    0.005  # the share of the objective's size that a move aims to gain; half of that is a plain gain
)
OF_START = 1e-9  # of |f| at the start: the least size of an objective, whose optimum may be zero
SINGLE_MOVES = 30  # the most variables that are moved one at a time
PILOT = 1000  # scenarios that give the gradient of an objective that depends on them
PILOT_FAILURES = 1000  # in the part of a large sample on which moves are tried, to within 3% of epsilon
NEAREST = 16  # scenarios on which a move is tried first
GROWTH = 4  # of the number of scenarios, for as long as a move is not refuted
DOUBLINGS = 40  # the most, of a move that gains
BISECTIONS = 5  # between the longest move that gains and its double
ROUNDING = 1e-11  # of sum |a_i x_i|: what a move along a linear constraint may add to its violation


def better_design(incumbent: Incumbent, score: Score) -> Score | None:
    """Than the one with this `score`, if that is feasible. An exact pass confirms the answer."""
    if not (score.feasible and np.isfinite(score.objective)):
        return None
    run = incumbent.run
    trial = Trial(incumbent, score)
    gradient = objective_gradient(run.evaluator, run.region, trial.pilot, score.x)
    gradient = np.where(np.isfinite(gradient), gradient, 0)
    at_start = run.evaluator.objective(run.region.start, trial.pilot.subset(range(1)))
    sizes = np.abs([score.objective, np.abs(gradient * score.x).sum(), OF_START * at_start])
    aim = TARGET_GAIN * sizes[np.isfinite(sizes)].max()
    if isinstance(run.evaluator.statistic, FailingShare):  # any move may gain a standard error by luck
        aim = max(aim, 2 * np.sqrt(score.objective / len(incumbent.goal.rows)))
    for direction in directions(run.region, score.x, gradient):
        if (slope := gradient @ direction) >= 0:
            continue
        move = direction * aim / -slope
        longest_integer_move = np.abs(move[run.region.integer]).max(initial=0)
        if 0 < longest_integer_move < 1:  # rounding would undo it
            move /= longest_integer_move
        for y in reversed(line_search(trial, move, aim / 2)):
            found = incumbent.score(y)
            if found.feasible and found.objective < score.objective - aim / 2:
                return found
    return None


def objective_gradient(evaluator: Evaluator, region: Region, pilot: Rows, x: np.ndarray) -> np.ndarray:
    """Finite differences move each variable by a share TARGET_GAIN of itself, which a rounded f feels too."""
    lengths = np.where(x != 0, np.abs(x), region.differences().scale)
    differences = region.differences(lengths, precision=TARGET_GAIN**2)
    f = evaluator.f
    if evaluator.statistic is None or not isinstance(f, ScenarioFunction):
        return evaluator.objective_gradient(x, pilot, differences)
    # A quantile moves as the scenarios just above it do. A failure rate moves as those just above zero do,
    # times their density.
    losses = evaluator.losses(x, pilot)
    is_rate = isinstance(evaluator.statistic, FailingShare)
    above = np.flatnonzero(losses > (0 if is_rate else evaluator.statistic(losses, pilot.weights)))
    if not len(above):
        return np.zeros(len(x))
    nearest = np.sort(above[np.argsort(losses[above])[:NEAREST]])
    rows = pilot.subset(nearest)
    members = evaluator.values(f, x, rows).argmax(axis=1)
    total = np.concatenate(list(evaluator.gradients(f, x, rows, differences, members))).sum(axis=0)
    return total / (len(pilot) * losses[nearest].max() if is_rate else len(nearest))


def directions(region: Region, x: np.ndarray, gradient: np.ndarray) -> Iterator[np.ndarray]:
    """Every variable by the same share of itself; then steepest descent; then one variable at a time."""
    can_gain = ((gradient > 0) & (x > region.lower)) | ((gradient < 0) & (x < region.upper))
    inside = (region.lower < x) & (x < region.upper)
    matrix = region.linear_rows
    values = matrix @ x
    room = np.minimum(values - region.low[: len(values)], region.high[: len(values)] - values)
    binding = matrix[room <= TARGET_GAIN**2 * (abs(matrix) @ np.abs(x))]
    relative = np.divide(np.abs(x), np.abs(gradient), out=np.zeros(len(x)), where=can_gain)
    yield steepest_descent(gradient, relative, binding)
    yield steepest_descent(gradient, 1.0 * (can_gain | inside), binding)
    dearest_first = np.argsort(-np.abs(gradient * x))
    for i in dearest_first[can_gain[dearest_first]][:SINGLE_MOVES]:
        yield -np.sign(gradient) * (np.arange(len(x)) == i)


def steepest_descent(gradient: np.ndarray, weights: np.ndarray, binding: sparse.csr_array) -> np.ndarray:
    """The d that minimises gradient @ d + sum(d**2 / weights) / 2, subject to binding @ d = 0."""
    if not binding.shape[0]:
        return -weights * gradient
    from scipy.sparse.linalg import lsqr  # slow to import

    roots = np.sqrt(weights)
    multipliers = lsqr((binding * roots).T, roots * gradient, atol=0, btol=0)[0]
    return -weights * (gradient - binding.T @ multipliers)


def line_search(trial: "Trial", move: np.ndarray, least_gain: float) -> list[np.ndarray]:
    """Designs along the move that seem to hold, each better than the one before."""
    designs: list[np.ndarray] = []
    gains = [least_gain]

    def gains_more(length: float) -> bool:
        y = trial.region.rounded(trial.region.project(trial.x + length * move))
        if (gain := trial.gain(y, gains[-1])) is None:
            return False
        designs.append(y)
        gains.append(gain)
        return True

    if not gains_more(1):
        return []
    length = 1.0
    while len(designs) < DOUBLINGS and gains_more(2 * length):
        length *= 2
    for step in length * 0.5 ** np.arange(1, BISECTIONS + 1):
        if gains_more(length + step):
            length += step
    return designs


def growing(first: int, last: int) -> list[int]:
    return [last] if 2 * first > last else [first, *growing(GROWTH * first, last)]


class Trial:
    """Compares other designs with a feasible one, on more scenarios only while they are not refuted."""

    def __init__(self, incumbent: Incumbent, score: Score) -> None:
        self.x = score.x
        self.rows = incumbent.goal.rows
        self.region = incumbent.run.region
        self.evaluator = incumbent.run.evaluator
        self.objectives: dict[int, tuple[Rows, float]] = {}  # samples by their size, and the objective at x
        sizes = [1] if isinstance(self.evaluator.f, PlainFunction) else growing(PILOT, len(self.rows))
        self.pilot = self.rows.sample(sizes[0], np.random.default_rng(0))
        # Each test has a number of scenarios, and a count of failures or else None for the objective.
        self.tests: list[tuple[int, FailureCount | None]] = [(size, None) for size in sizes]
        for c in range(len(self.evaluator.g)):
            count = FailureCount(incumbent, score, c)
            self.tests += [(size, count) for size in growing(NEAREST, len(count.order))]
        self.tests.sort(key=lambda test: test[0])
        values = self.region.values(score.x)
        terms = abs(self.region.linear_rows) @ np.abs(score.x)
        rounding = ROUNDING * np.pad(terms, (0, len(values) - len(terms)))
        self.low = np.minimum(self.region.low, values) - rounding
        self.high = np.maximum(self.region.high, values) + rounding

    def gain(self, y: np.ndarray, least: float) -> float | None:
        """None unless y seems to hold, and to gain more than `least`."""
        values = self.region.values(y)
        if not ((self.low <= values) & (values <= self.high)).all():
            return None
        for size, count in self.tests:
            if count is None:
                gain = self.gain_on(size, y)
                refuted = not gain > least
            else:
                refuted = count.exceeds_budget(size, y)
            if refuted:
                return None
        return gain

    def gain_on(self, size: int, y: np.ndarray) -> float:
        if size not in self.objectives:
            rows = self.rows.sample(size, np.random.default_rng(0))
            self.objectives[size] = rows, self.evaluator.objective(self.x, rows)
        rows, at_x = self.objectives[size]
        return at_x - self.evaluator.objective(y, rows)


class FailureCount:
    """Of one chance constraint, on the scenarios that are nearest to zero at a feasible design.

    Their order is all that the check takes from the method. A bad one costs evaluations, but cannot hide a
    move that adds no failures.
    """

    def __init__(self, incumbent: Incumbent, score: Score, c: int) -> None:
        goal = incumbent.goal
        self.c = c
        self.x = score.x
        self.rows = goal.rows
        self.evaluator = incumbent.run.evaluator
        self.nearest: dict[int, tuple[Rows, np.ndarray]] = {}  # by their number, with their failures at x
        size = len(goal.rows)
        count = size if goal.rows.weights is not None else min(size, int(PILOT_FAILURES / goal.epsilons[c]))
        # A Sampler draws its first rows most cheaply, and stored rows may be sorted.
        pilot = np.arange(count) if goal.rows.source.shuffled else np.arange(count) * size // count
        tally = score.evaluation.tallies[c]
        self.order = pilot[np.argsort(np.abs(tally.worst[pilot]))]
        self.unused = (goal.allowed[c] - self.failures(tally)) * count / size

    def failures(self, tally: Tally) -> np.ndarray:
        return np.array(tally.failures) if self.evaluator.joint[self.c] else tally.member_failures

    def exceeds_budget(self, size: int, y: np.ndarray) -> bool:
        if size not in self.nearest:
            rows = self.evaluator.cached(self.rows.subset(np.sort(self.order[:size])))
            self.nearest[size] = rows, self.failures(self.evaluator.tally(self.c, self.x, rows))
        rows, at_x = self.nearest[size]
        at_y = self.failures(self.evaluator.tally(self.c, y, rows))
        return bool((at_y - at_x > self.unused).any())
