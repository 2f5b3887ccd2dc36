"""From a solution to the numbers that explain it.

With p_c(x) the failure rate of chance constraint c, the Lagrangian is

    L = E f(x, xi) + sum_c nu_c (p_c(x) - epsilon_c) + sum_r mu_r (h_r(x) - limit_r).

Raising the limit of member j lowers p_c at the rate rho_j, the density of that member at zero where the
others hold. So its multiplier is -nu_c rho_j, and the sensitivity is -nu_c. To first order, another sample
changes the optimal objective as it changes L at this design (Shapiro's delta method), and L is a mean over
the scenarios: its standard error is that of the objective.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, UpperQuantile
from chanceopt.evaluation.tally import Evaluation
from chanceopt.explaining.boundary import Unexplained
from chanceopt.explaining.chances import Effort, Linearisation, Term, linearised
from chanceopt.explaining.multipliers import multipliers_of
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.explaining.smooth import Jacobian, mean_jacobian, plain_jacobian, region_jacobian
from chanceopt.explaining.standard_error import standard_error
from chanceopt.problem.bounds import is_scipy
from chanceopt.problem.problem import Problem, named
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, Expectation
from chanceopt.scenarios.rows import Rows

# The common sample has SAMPLE_FAILURES failures of each constraint, which give a density to within 4%, and
# MEMBER_FAILURES for each joint member that ever fails. It has at least MIN_SAMPLE_SHARE of the scenarios,
# but at most MAX_VALUES values of one g.
SAMPLE_FAILURES = 500
MEMBER_FAILURES = 15
MIN_SAMPLE_SHARE = 1 / 16
MAX_VALUES = 2**24


@dataclass(frozen=True, eq=False)
class Explanation:
    """NaN stands for what cannot be had."""

    standard_error: float
    members: list[np.ndarray]  # the multipliers of each chance constraint
    sensitivities: np.ndarray  # of each chance constraint
    rows: np.ndarray  # the multipliers of the region's rows
    bounds: np.ndarray

    @classmethod
    def unknown(cls, region: Region, evaluator: Evaluator) -> "Explanation":
        return cls(
            standard_error=np.nan,
            members=[np.full(g.size, np.nan) for g in evaluator.g],
            sensitivities=np.full(len(evaluator.g), np.nan),
            rows=np.full(len(region.low), np.nan),
            bounds=np.full(region.size, np.nan),
        )

    def multipliers(self, problem: Problem, region: Region) -> tuple[np.ndarray, ...]:
        """An array for each of the problem's constraints, in their order."""
        members = iter(self.members)
        rows = rows_by_name(region)
        return tuple(
            next(members) if isinstance(term, Chance) else self.rows[rows.get(name, [])]
            for name, term in named(problem, object)
        )


def rows_by_name(region: Region) -> dict[str, list[int]]:
    """The rows of each constraint of the region, which it calls "row i of name"."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(region.names):
        rows.setdefault(name.partition(" of ")[2], []).append(row)
    return rows


def explain(
    problem: Problem,
    region: Region,
    evaluator: Evaluator,
    means: Sequence[ScenarioFunction],
    rows: Rows,
    epsilons: Sequence[float],
    solution: Evaluation,
) -> Explanation:
    """`means` are the functions of the constraints that are expectations. It raises `Unexplained`."""
    near = Neighbourhood.of(region, solution.x)
    if region.integer.any() or not near.is_inside_projection():
        raise Unexplained
    spent = evaluator.meter.count
    facts = zip(evaluator.g, evaluator.joint, epsilons, solution.tallies, strict=True)
    chances = [Term(*each) for each in facts]
    objective, objective_terms = objective_parts(evaluator, near, rows, solution.objective)
    terms = chances + objective_terms
    by_name = {function.name: function for function in means}
    expectations = {name: by_name[f"f of {name}"] for name, _ in named(problem, Expectation)}
    jacobian = region_jacobian(evaluator, near, rows, expectations)
    if not (np.isfinite(objective.matrix.data).all() and np.isfinite(jacobian.matrix.data).all()):
        raise Unexplained

    sample = common_sample(rows, terms)
    found = [linearised(term, evaluator, near, rows, sample, Effort(spent, len(terms))) for term in terms]
    boundaries = [each for own in found for each in own]
    t_entries = np.zeros(sum(len(each.boundary.members) for own in found[: len(chances)] for each in own))
    if objective_terms:
        is_rate = isinstance(evaluator.statistic, FailingShare)
        t_entries = np.concatenate([t_entries, *derivatives_by_t(found[-1], is_rate)])
    multipliers = multipliers_of(objective, jacobian, boundaries, t_entries, near, evaluator.check)

    owners = np.repeat(np.arange(len(terms)), [len(own) for own in found])
    members = [np.zeros(term.function.size) for term in terms]
    for owner, (own_members, values) in zip(owners, multipliers.members, strict=True):
        members[owner][own_members] += values
    if not multipliers.complete:  # a member that seems slack may be the one that holds such a variable
        members = [np.where(values == 0, np.nan, values) for values in members]
    sensitivities = np.bincount(owners, multipliers.sensitivities, minlength=len(terms))
    bounds = multipliers.bounds + 0.0  # the sum turns -0 into 0
    if not all(each.differentiable for each in (evaluator.f, *evaluator.g, *region.nonlinear)):
        bounds[region.lower == region.upper] = np.nan  # finite differences cannot move such a variable

    failures = np.zeros(len(sample))
    for each, sensitivity in zip(boundaries, multipliers.sensitivities, strict=True):
        if each.failed is not None:
            failures -= sensitivity * each.failed
    means_in_lagrangian = weighted_means(problem, region, evaluator, expectations, multipliers.rows)
    return Explanation(
        standard_error=standard_error(failures, means_in_lagrangian, evaluator, near.x, rows, sample),
        members=members[: len(chances)],
        sensitivities=sensitivities[: len(chances)] + 0.0,
        rows=multipliers.rows + 0.0,
        bounds=bounds,
    )


def objective_parts(
    evaluator: Evaluator, near: Neighbourhood, rows: Rows, value: float
) -> tuple[Jacobian, list[Term]]:
    """Its gradient, or else a gradient of zero and the term that stands for it."""
    f = evaluator.f
    statistic = evaluator.statistic
    if isinstance(f, PlainFunction):
        return plain_jacobian(f, evaluator, near), []
    if statistic is None:
        return mean_jacobian(f, evaluator, near, rows), []
    zero = sparse.csr_array((1, len(near.x)))
    if isinstance(statistic, UpperQuantile):
        return Jacobian(zero, zero), [Term(f, True, statistic.share, None, threshold=value)]
    if isinstance(statistic, FailingShare) and 0 < value < 1:
        return Jacobian(zero, zero), [Term(f, True, value, None)]
    raise Unexplained


def derivatives_by_t(boundaries: Sequence[Linearisation], is_rate: bool) -> list[np.ndarray]:
    """Of each pair of the objective's boundaries: f - t falls at the rate 1, and g at 1 / its density."""
    if not boundaries or (is_rate and not any(each.boundary.is_band for each in boundaries)):
        raise Unexplained
    derivatives = []
    for each in boundaries:
        boundary = each.boundary
        if is_rate and boundary.is_band:
            derivatives.append(-boundary.shares / boundary.densities)
        else:
            derivatives.append(np.full(len(boundary.members), 0.0 if is_rate else -1.0))
    return derivatives


def common_sample(rows: Rows, terms: Sequence[Term]) -> np.ndarray:
    """The positions of the scenarios on which all terms are evaluated, so that their covariances show."""
    size = len(rows)
    wanted = MIN_SAMPLE_SHARE * size if rows.weights is None else size  # a sample may miss most of the weight
    for term in terms:
        failures = max(SAMPLE_FAILURES, MEMBER_FAILURES * term.sharing_members)
        wanted = max(wanted, failures / min(term.epsilon, 1 - term.epsilon))
    most = MAX_VALUES // max((term.function.size for term in terms), default=1)
    count = min(math.ceil(wanted), most, size)
    if rows.source.shuffled:
        return np.arange(count)
    edges = np.arange(count + 1) * size // count  # stored rows may be sorted, so each stratum gives one
    return edges[:-1] + (np.random.default_rng(0).random(count) * np.diff(edges)).astype(int)


def weighted_means(
    problem: Problem,
    region: Region,
    evaluator: Evaluator,
    expectations: Mapping[str, ScenarioFunction],
    multipliers: np.ndarray,
) -> list[tuple[float, ScenarioFunction]] | None:
    """The expectations in the Lagrangian, with their weights. None if a term of an unknown kind binds."""
    found = []
    if isinstance(evaluator.f, ScenarioFunction) and evaluator.statistic is None:
        found.append((1.0, evaluator.f))
    rows = rows_by_name(region)
    for name, term in named(problem, object):
        if isinstance(term, Chance) or is_scipy(term, "LinearConstraint", "NonlinearConstraint"):
            continue
        own = multipliers[rows[name]]
        if own.any():
            if name not in expectations:
                return None
            found.append((-own[0], expectations[name]))
    return found
