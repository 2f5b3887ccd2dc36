"""Looks for a plainly better feasible design nearby, before any method is called converged.

It moves x down the objective's gradient and counts failures. It takes its lengths from x and f, and only the
signs from g, so a scale that has misled the method cannot mislead the check too. With

    size = max(|f(x)|, sum_i |x_i df/dx_i|),

each move is just long enough to gain TARGET_GAIN * size to first order. A feasible design that gains half of
that is plainly better.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, TailMean
from chanceopt.evaluation.tally import Tally
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.run import Run

# Far above rounding and the solver's tolerances, and below what a user would call a different answer.
TARGET_GAIN = 0.005
# size >= MIN_SIZE * |f(start)|, or else an optimum of zero could be improved on for ever.
MIN_SIZE = 1e-9
# The most variables that are moved one at a time.
MAX_SINGLE_MOVES = 30
# The scenarios that give the gradient of an objective that depends on them.
OBJECTIVE_PILOT = 1000
# Of a large sample, moves are tried on a part with this many failures. That gives their rate to within 3%.
TRIAL_FAILURES = 1000
# A move is first tried on FIRST_TRIAL scenarios, and on GROWTH times as many while it is not refuted.
FIRST_TRIAL = 16
GROWTH = 4
# A move that gains is doubled up to MAX_DOUBLINGS times, and its length then found to 2**-BISECTIONS.
MAX_DOUBLINGS = 40
BISECTIONS = 5
# A linear constraint a @ x <= b binds if b - a @ x <= BINDING * sum |a_i x_i|,
BINDING = 2.5e-5
# and a move along it may add ROUNDING * sum |a_i x_i| to its violation.
ROUNDING = 1e-11


def better_design(incumbent: Incumbent, score: Score) -> Score | None:
    """The exact pass of a plainly better design near a feasible one, or None if the check finds none."""
    if not (score.feasible and np.isfinite(score.objective)):
        return None
    run = incumbent.run
    trial = Trial(incumbent, score)
    gradient = objective_gradient(run.evaluator, run.region, trial.pilot, score.x)
    gradient = np.where(np.isfinite(gradient), gradient, 0)
    target = target_gain(run, score, gradient, trial.pilot, len(trial.rows))
    for direction in directions(run.region, score.x, gradient):
        decrease = -(gradient @ direction)
        if decrease <= 0:
            continue
        move = direction * target / decrease
        longest_integer_move = np.abs(move[run.region.integer]).max(initial=0)
        if 0 < longest_integer_move < 1:  # rounding would undo it
            move /= longest_integer_move
        for y in reversed(line_search(trial, move, target / 2)):
            found = incumbent.score(y)
            if found.feasible and found.objective < score.objective - target / 2:
                return found
    return None


def target_gain(run: Run, score: Score, gradient: np.ndarray, pilot: Rows, size: int) -> float:
    """`size` is the number of all scenarios."""
    at_start = run.evaluator.objective(run.region.start, pilot.subset(range(1)))  # its magnitude will do
    sizes = np.abs([score.objective, np.abs(gradient * score.x).sum(), MIN_SIZE * at_start])
    target = TARGET_GAIN * sizes[np.isfinite(sizes)].max()
    if isinstance(run.evaluator.statistic, FailingShare):  # any move may gain a standard error by luck
        ratio = 1.0 if pilot.normalized else failing_ratio(run.evaluator.losses(score.x, pilot), pilot)
        standard_error = np.sqrt(ratio * score.objective / size)
        return max(target, 2 * standard_error)
    return target


def failing_ratio(losses: np.ndarray, rows: Rows) -> float:
    """sum w^2 / sum w over the likelihood ratios w that fail: the variance of a rate is this * rate / S."""
    assert rows.weights is not None
    ratios = rows.weights[losses > 0]
    return float(np.average(ratios, weights=ratios)) if len(ratios) else 1.0


def objective_gradient(evaluator: Evaluator, region: Region, pilot: Rows, x: np.ndarray) -> np.ndarray:
    """Finite differences move each variable by a share TARGET_GAIN of itself, which a rounded f feels too."""
    lengths = np.where(x != 0, np.abs(x), region.differences().scale)
    differences = region.differences(lengths, precision=TARGET_GAIN**2)  # a step is sqrt(precision) * length
    f = evaluator.f
    if evaluator.statistic is None or not isinstance(f, ScenarioFunction):
        return evaluator.objective_gradient(x, pilot, differences)
    losses = evaluator.losses(x, pilot)
    if isinstance(evaluator.statistic, TailMean):
        tail = evaluator.statistic.tail(losses, pilot)
        return evaluator.tail_gradient(f, x, pilot, differences, tail)
    # A quantile moves as the scenarios just above it do. A failure rate moves as those just above zero do,
    # times their density.
    is_rate = isinstance(evaluator.statistic, FailingShare)
    level = 0 if is_rate else evaluator.statistic(losses, pilot)
    above = np.flatnonzero(losses > level)
    if not len(above):
        return np.zeros(len(x))
    nearest = np.sort(above[np.argsort(losses[above])[:FIRST_TRIAL]])
    rows = pilot.subset(nearest)
    members = evaluator.values(f, x, rows).argmax(axis=1)
    total = np.concatenate(list(evaluator.gradients(f, x, rows, differences, members))).sum(axis=0)
    if is_rate:  # the density is len(nearest) / (len(pilot) * their range), times their likelihood ratio
        ratio = 1.0 if rows.normalized else failing_ratio(losses[nearest], rows)
        return ratio * total / (len(pilot) * losses[nearest].max())
    return total / len(nearest)


def directions(region: Region, x: np.ndarray, gradient: np.ndarray) -> Iterator[np.ndarray]:
    """Every variable by the same share of itself; then steepest descent; then one variable at a time."""
    can_gain = ((gradient > 0) & (x > region.lower)) | ((gradient < 0) & (x < region.upper))
    inside = (region.lower < x) & (x < region.upper)
    matrix = region.linear_rows
    values = matrix @ x
    room = np.minimum(values - region.low[: len(values)], region.high[: len(values)] - values)
    binding = matrix[room <= BINDING * (abs(matrix) @ np.abs(x))]
    # With the weights |x_i| / |df/dx_i|, steepest descent moves each variable by |x_i|.
    relative = np.divide(np.abs(x), np.abs(gradient), out=np.zeros(len(x)), where=can_gain)
    yield steepest_descent(gradient, relative, binding)
    yield steepest_descent(gradient, np.where(can_gain | inside, 1.0, 0.0), binding)
    costliest_first = np.argsort(-np.abs(gradient * x))
    for i in costliest_first[can_gain[costliest_first]][:MAX_SINGLE_MOVES]:
        direction = np.zeros(len(x))
        direction[i] = -np.sign(gradient[i])
        yield direction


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
    while len(designs) < MAX_DOUBLINGS and gains_more(2 * length):
        length *= 2
    for step in length * 0.5 ** np.arange(1, BISECTIONS + 1):
        if gains_more(length + step):
            length += step
    return designs


def sample_sizes(first: int, last: int) -> list[int]:
    """Each is GROWTH times the one before, and the last at least twice."""
    sizes = []
    while 2 * first <= last:
        sizes.append(first)
        first *= GROWTH
    return [*sizes, last]


class Trial:
    """Compares other designs with a feasible one, on more scenarios only while they are not refuted."""

    def __init__(self, incumbent: Incumbent, score: Score) -> None:
        self.x = score.x
        self.rows = incumbent.goal.rows
        self.region = incumbent.run.region_without_cvars
        self.cvars = [CVaRTrial(cvar, score.x) for cvar in incumbent.run.cvars]
        self.evaluator = incumbent.run.evaluator
        self.objectives: dict[int, tuple[Rows, float]] = {}  # samples by their size, and the objective at x
        sizes = (
            [1]
            if isinstance(self.evaluator.f, PlainFunction)
            else sample_sizes(OBJECTIVE_PILOT, len(self.rows))
        )
        self.pilot = self.rows.sample(sizes[0], np.random.default_rng(0))
        # Each test has a number of scenarios, and a count of failures or else None for the objective.
        self.tests: list[tuple[int, FailureCount | None]] = [(size, None) for size in sizes]
        for c in range(len(self.evaluator.g)):
            count = FailureCount(incumbent, score, c)
            self.tests += [(size, count) for size in sample_sizes(FIRST_TRIAL, len(count.order))]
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
        return gain if all(cvar.holds(y) for cvar in self.cvars) else None

    def gain_on(self, size: int, y: np.ndarray) -> float:
        if size not in self.objectives:
            rows = self.rows.sample(size, np.random.default_rng(0))
            self.objectives[size] = rows, self.evaluator.objective(self.x, rows)
        rows, at_x = self.objectives[size]
        return at_x - self.evaluator.objective(y, rows)


class CVaRTrial:
    """A CVaR at y is at least the mean over the scenarios of its tail at x, which refutes most moves."""

    def __init__(self, cvar: CVaRConstraint, x: np.ndarray) -> None:
        self.cvar = cvar
        self.tail = cvar.tail(x)
        self.rows = cvar.evaluator.cached(cvar.rows.subset(self.tail.positions))
        self.limit = max(self.tail.mean, 0)

    def holds(self, y: np.ndarray) -> bool:
        values = self.cvar.evaluator.losses(y, self.rows, self.cvar.f)
        lower_bound = self.tail._replace(values=values).mean
        return lower_bound <= self.limit and self.cvar.fun(y) <= self.limit


class FailureCount:
    """The failures that a move adds to one chance constraint, among the scenarios that are nearest to zero.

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
        count = size if goal.rows.weights is not None else min(size, int(TRIAL_FAILURES / goal.epsilons[c]))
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
