"""Restates a g that is far from linear near zero, such as exp(z) - 1 or z**3, by its normal scores.

Only the sign of g matters to a chance constraint, but a search takes steps and tolerances from its values.
An increasing map that keeps zero changes no design's failures. With F the empirical distribution function of
a member at one design, and Phi that of the standard normal, this one is

    T(g) = Phi^-1(F(g)) - Phi^-1(F(0)),

interpolated between a few knots on either side of zero. It makes the member's values at that design about
normal, whichever increasing function they had passed through.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction, is_linear
from chanceopt.evaluation.statistics import FailingShare
from chanceopt.methods.auto.reductions.reduction import Reduction
from chanceopt.problem.standard_form import StandardForm
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Run

# |T(g)| at the knots, on either side of zero.
KNOT_SCORES = np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0])
# The fewest values between two knots. Their gap is then known to 1 / sqrt(6), or 40%.
MIN_RANK_GAP = 6
# A knot whose |g| is at most 1 + TIE_TOLERANCE times the last one's lies on a floor or a sentinel.
TIE_TOLERANCE = 1e-6

# A member is distorted if |g| / |T(g)| varies by more than the factor MAX_DISTORTION among the knots with
# |T(g)| <= MAX_JUDGED_SCORE. For lognormal(0, 1) data it varies by 5.
MAX_DISTORTION = 6
MAX_JUDGED_SCORE = 1.6
# Only the members that fail most are judged: among thousands, some would seem distorted by luck.
JUDGED_MEMBERS = 3
# The most members that are transformed. Each takes a few NumPy calls for every batch.
MAX_MEMBERS = 100

# The sample that gives the knots is large enough for about SAMPLE_FAILURES failures,
SAMPLE_FAILURES = 100
# and has at least MIN_SAMPLE scenarios, so that where many members fail in turn each still has some,
MIN_SAMPLE = 2000
# but scenarios * members <= MAX_SAMPLE_VALUES.
MAX_SAMPLE_VALUES = 2**22
# With fewer failures than this, the knots are mostly noise.
MIN_FAILURES = 10
# The knots are taken about NUDGE * |x| from x, since at a solution all the binding scenarios tie at zero.
NUDGE = 1e-3
# A member that fails in more than this share there has next to no variance: the nudge took it over zero.
MAX_FAILING_SHARE = 0.5
# But importance sampling aims to let about half of the scenarios fail.
MAX_FAILING_SHARE_OF_SHIFTED = 0.99

# g is compared with a straight line in LINE_SCENARIOS scenarios that fail, and as many others.
LINE_SCENARIOS = 8
# That line is about LINE_LENGTH * |x| long.
LINE_LENGTH = 0.3


@dataclass(frozen=True, eq=False)
class Branch:
    """|T| on one side of zero. It is piecewise linear in log(1 + |g| / magnitudes[1])."""

    magnitudes: np.ndarray  # |g| at the knots, the first of which is zero
    scores: np.ndarray  # |T(g)| at the knots

    def at(self, magnitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of these |g|, and their derivatives. The last piece is extrapolated."""
        unit = self.magnitudes[1]
        log_knots = np.log1p(self.magnitudes / unit)
        logs = np.log1p(magnitudes / unit)
        piece = np.searchsorted(log_knots[1:-1], logs)
        score_per_log = (np.diff(self.scores) / np.diff(log_knots))[piece]
        scores = self.scores[piece] + score_per_log * (logs - log_knots[piece])
        derivatives = score_per_log / (unit + magnitudes)
        return scores, derivatives


@dataclass(frozen=True, eq=False)
class TransformedFunction:
    """T(g) for the members that have branches, and g for the others. It can be sent to another process."""

    function: ScenarioFunction
    branches: Mapping[int, tuple[Branch, Branch]]  # by member: below zero, and above

    def transform(self, x: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T(g), and dT / dg."""
        values = self.function.values(x, xi)
        derivatives = np.ones_like(values)
        for j, (below, above) in self.branches.items():
            fails = values[:, j] > 0
            for sign, branch, on_side in ((-1, below, ~fails), (1, above, fails)):
                scores, score_derivatives = branch.at(sign * values[on_side, j])
                values[on_side, j] = sign * scores
                derivatives[on_side, j] = score_derivatives
        return values, derivatives

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        values, _ = self.transform(x, xi)
        return values

    def grad(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        _, derivatives = self.transform(x, xi)
        return derivatives[..., None] * self.function.given_gradients(x, xi)

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.function.given_vjp(x, xi, self.weights_of_g(x, xi, w))

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.function.given_row_vjp(x, xi, self.weights_of_g(x, xi, w))

    def weights_of_g(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """From the weights of T(g), by the chain rule."""
        _, derivatives = self.transform(x, xi)
        return np.where(w != 0, w * derivatives, 0)  # a derivative is NaN where g is


@dataclass(frozen=True, eq=False)
class NormalScores(Reduction):
    """From x, with each distorted g in its normal scores."""

    x: np.ndarray
    restated: Mapping[ScenarioFunction, ScenarioFunction]

    @classmethod
    def at(cls, run: Run, score: Score) -> "NormalScores":
        """Fitted at a feasible design."""
        evaluator = run.evaluator
        x = score.x
        maxima = {g: tally.worst for g, tally in zip(evaluator.g, score.evaluation.tallies, strict=True)}
        if isinstance(evaluator.f, ScenarioFunction) and isinstance(evaluator.statistic, FailingShare):
            maxima[evaluator.f] = evaluator.losses(x, run.goal.rows)
        transforms = (fit_transform(run, g, x, maxima[g]) for g in maxima)
        return cls(x, {each.function: each.function.restated(each) for each in transforms if each.branches})

    def accepts(self, run: Run) -> bool:
        return bool(self.restated)

    def apply(self, run: Run) -> StandardForm:
        form = run.form.starting_at(self.x)
        chances = tuple(each._replace(g=self.restated.get(each.g, each.g)) for each in form.chances)
        f = self.restated.get(form.f, form.f) if isinstance(form.f, ScenarioFunction) else form.f
        return replace(form, f=f, chances=chances)


def fit_transform(run: Run, g: ScenarioFunction, x: np.ndarray, maxima: np.ndarray) -> TransformedFunction:
    """`maxima` has the largest member in each scenario. A g that needs no change gets no branches."""
    failures = int(np.count_nonzero(maxima > 0))
    if failures < MIN_FAILURES or is_linear_in_x(run, g, x, maxima):
        return TransformedFunction(g, {})
    rows = run.goal.rows
    size = max(SAMPLE_FAILURES * len(rows) // failures, MIN_SAMPLE)
    size = min(size, MAX_SAMPLE_VALUES // g.size)
    nudge = inward_direction(run.region.differences(NUDGE * np.abs(x)), x)
    nearby = run.region.clip(x + nudge)
    values = run.evaluator.values(g, nearby, rows.sample(size, np.random.default_rng(0)))
    max_share = MAX_FAILING_SHARE if rows.normalized else MAX_FAILING_SHARE_OF_SHIFTED
    # A solution can tie as many scenarios at zero as it has variables, and the nudge hardly parts so many.
    tied = len(x) * len(values) // len(rows)
    return TransformedFunction(g, fit_branches(values, max_share, tied))


def is_linear_in_x(run: Run, g: ScenarioFunction, x: np.ndarray, maxima: np.ndarray) -> bool:
    """If so, uneven values come from the data, and a transform would only make g nonlinear."""
    failing = np.flatnonzero(maxima > 0)[:LINE_SCENARIOS]
    nearest_to_zero = np.abs(maxima).argmin()
    positions = np.union1d(failing, [*range(LINE_SCENARIOS), nearest_to_zero])
    xi = run.goal.rows.subset(positions).read()
    moves = run.region.differences(LINE_LENGTH * np.abs(x), g.precision)
    start = run.region.clip(x - 0.5 * inward_direction(moves, x))  # so that the line crosses a kink at zero
    return is_linear(partial(run.evaluator.direct, g, xi=xi), start, moves)


def fit_branches(
    values: np.ndarray, max_share: float = MAX_FAILING_SHARE, tied: int = 0
) -> dict[int, tuple[Branch, Branch]]:
    """For all members, if one that fails often is distorted: one function probably shaped them all.

    The `tied` values nearest to zero on either side are no evidence of that.
    """
    sorted_members = np.sort(values, axis=0).T
    failures = np.count_nonzero(values > 0, axis=0)
    failures[failures > max_share * len(values)] = 0
    most_failing_first = np.argsort(-failures, kind="stable")
    judged = [j for j in most_failing_first[:JUDGED_MEMBERS] if failures[j] >= MIN_FAILURES]
    distorted = any(is_distorted(sorted_members[j], tied) for j in judged)
    if not distorted:
        return {}
    branches = {}
    for j in most_failing_first[:MAX_MEMBERS].tolist():
        member = sorted_members[j]
        sides = [fit_branch(member, -1), fit_branch(member, 1)]
        with_knots = [side for side in sides if len(side.scores) > 1]
        if with_knots:  # a side without knots mirrors the other
            branches[j] = (with_knots[0], with_knots[-1])
    return branches


def fit_branch(sorted_values: np.ndarray, sign: int, tied: int = 0) -> Branch:
    """The branch where g has this sign. Its knots end where the values do, or where they stop changing."""
    normal = NormalDist()
    size = len(sorted_values)
    rank_of_zero = int(np.count_nonzero(sorted_values <= 0))
    score_of_zero = normal.inv_cdf((rank_of_zero + 0.5) / (size + 1))
    magnitudes = [0.0]
    scores = [0.0]
    previous_rank = rank_of_zero
    for score in KNOT_SCORES:
        rank = int(size * normal.cdf(score_of_zero + sign * score))
        if sign * (rank - previous_rank) < MIN_RANK_GAP or abs(rank - rank_of_zero) < tied:
            continue
        if not 0 < rank < size - 1:
            break
        magnitude = sign * sorted_values[rank]
        next_magnitude = sign * sorted_values[rank + sign]
        if not (1 + TIE_TOLERANCE) * magnitudes[-1] < magnitude < next_magnitude:
            break
        magnitudes.append(magnitude)
        scores.append(score)
        previous_rank = rank
    return Branch(np.array(magnitudes), np.array(scores))


def is_distorted(sorted_values: np.ndarray, tied: int) -> bool:
    """Whether one member's values near zero are far from proportional to their normal scores."""
    below = fit_branch(sorted_values, -1, tied)
    above = fit_branch(sorted_values, 1, tied)
    magnitudes = np.concatenate([below.magnitudes[1:], above.magnitudes[1:]])
    scores = np.concatenate([below.scores[1:], above.scores[1:]])
    ratios = (magnitudes / scores)[scores <= MAX_JUDGED_SCORE]
    return len(ratios) > 1 and ratios.max() > MAX_DISTORTION * ratios.min()
