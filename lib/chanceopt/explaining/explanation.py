"""From a solution to the numbers that explain it.

With p_c(x) the failure rate of chance constraint c, the Lagrangian is

    L = E f(x, xi) + sum_c nu_c (p_c(x) - epsilon_c) + sum_r mu_r (h_r(x) - limit_r).

Raising the limit of member j lowers p_c at the rate rho_j, the density of that member at zero where the
others hold. So its multiplier is -nu_c rho_j, and the sensitivity is -nu_c. To first order, another sample
changes the optimal objective as it changes L at this design (Shapiro's delta method), and L is a mean over
the scenarios: its standard error is that of the objective.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.evaluation.tally import Evaluation
from chanceopt.explaining.chances import ChanceTerm, chance_gradients
from chanceopt.explaining.gain import first_order_gain
from chanceopt.explaining.kkt import MAX_ENTRIES, Estimate, Gradients, Unexplained, solve_conditions
from chanceopt.explaining.neighbourhood import Neighbourhood, binding_sides
from chanceopt.explaining.smooth import cvar_gradients, estimates, mean_gradients, plain_gradients
from chanceopt.explaining.variance import error_of_the_mean
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.problem.problem import Problem, named
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, CVaR
from chanceopt.scenarios.rows import Rows

# All terms are evaluated on one sample, so that their covariances show. It has SAMPLE_FAILURES failures of
# each chance constraint, which give a density to within 3%, and MEMBER_FAILURES more for each member.
SAMPLE_FAILURES = 1000
MEMBER_FAILURES = 15
# With an expectation or a CVaR it has this number of scenarios, if there are so many: a variance needs them.
MEAN_SAMPLE = 2**17
# The gradients in single scenarios that all terms share. They give a mean to within 6% of their spread.
MAX_PAIRS = 300


class Explanation(NamedTuple):
    """NaN stands for what cannot be had."""

    standard_error: float
    members: list[np.ndarray]  # the multipliers of each chance constraint
    sensitivities: np.ndarray  # of each chance constraint
    rows: np.ndarray  # the multipliers of the region's rows, and then of the CVaRs
    bounds: np.ndarray
    gain: float = np.nan  # the most that a move nearby gains, to first order

    @classmethod
    def unknown(cls, region: Region, evaluator: Evaluator, cvars: int) -> "Explanation":
        return cls(
            standard_error=np.nan,
            members=[np.full(g.size, np.nan) for g in evaluator.g],
            sensitivities=np.full(len(evaluator.g), np.nan),
            rows=np.full(len(region.low) + cvars, np.nan),
            bounds=np.full(region.size, np.nan),
        )

    def multipliers(self, problem: Problem, region: Region) -> tuple[np.ndarray, ...]:
        """An array for each of the problem's constraints, in their order."""
        members = iter(self.members)
        names = np.array([row.partition(" of ")[2] for row in region.names], str)  # from "row i of name"
        names = np.append(names, [name for name, _ in named(problem, CVaR)])
        return tuple(
            next(members) if isinstance(term, Chance) else self.rows[names == name]
            for name, term in named(problem, object)
        )


def explain(
    region: Region,
    evaluator: Evaluator,
    means: Sequence[ScenarioFunction],
    cvars: Sequence[CVaRConstraint],
    rows: Rows,
    epsilons: Sequence[float],
    solution: Evaluation,
) -> Explanation:
    """The region's last rows are the expectations of `means`. Raises `Unexplained`."""
    chances = []
    for c, tally in enumerate(solution.tallies):
        g = evaluator.g[c]
        failures = np.array([tally.failures]) if evaluator.joint[c] else tally.member_failures
        known = tally.worst if g.size == 1 else None
        chances.append(
            ChanceTerm(g, epsilons[c], failures / len(rows), scaled_values=known, failed=tally.failed)
        )
    as_chance = objective_as_chance(evaluator, solution)
    has_mean = bool(means or cvars) or (isinstance(evaluator.f, ScenarioFunction) and not as_chance)
    size = sample_size(rows, chances + as_chance, has_mean)
    functions = (evaluator.f, *evaluator.g, *means, *(cvar.f for cvar in cvars))
    of_scenarios = [function for function in functions if isinstance(function, ScenarioFunction)]
    near = Neighbourhood(solution.x, region, evaluator, of_scenarios, rows, size)
    if not near.is_inside_projection():
        raise Unexplained
    affordable = min(MAX_PAIRS, MAX_ENTRIES // (8 * region.size))  # the fit makes several copies
    count = max(affordable // max(len(chances) + len(cvars), 1), 1)

    objective, to_objective = objective_gradients(as_chance, near, count)
    of_chances = [chance_gradients(chance, near, count) for chance in chances]
    of_rows, signs = region_gradients(means, cvars, near, count)
    terms = [*objective, *(term for own in of_chances for term in own), *of_rows]
    weights, bounds, is_complete = solve_conditions(terms, to_objective, near)
    nus = np.array([nu_of(*each) for each in zip(terms, weights, strict=True)])

    start = len(objective)
    members = []
    sensitivities = []
    for chance, own in zip(chances, of_chances, strict=True):
        stop = start + len(own)
        multipliers = multipliers_of(own, weights[start:stop], np.full(chance.g.size, -1))
        sensitivity = 0.0 - nus[start:stop].sum()
        if not is_complete:  # a member that seems slack may be the one that holds back that variable
            multipliers[multipliers == 0] = np.nan
            sensitivity = sensitivity or np.nan
        members.append(multipliers)
        sensitivities.append(sensitivity)
        start = stop
    if not all(function.differentiable for function in (*functions, *region.nonlinear)):
        # Finite differences cannot move a fixed variable, and their step may be too short to change a value.
        has_no_effect = sum(abs(term.matrix).sum(axis=0) for term in terms) == 0
        bounds[(region.lower == region.upper) | (near.at_bound & has_no_effect)] = np.nan
    weight_signs = [np.ones(len(term.members)) for term in terms[:start]]
    weight_signs += [-signs[term.members] for term in of_rows]
    error = standard_error(terms, nus, near)
    return Explanation(
        standard_error=error if is_complete or error > 0 else np.nan,
        members=members,
        sensitivities=np.array(sensitivities),
        rows=multipliers_of(of_rows, weights[start:], signs),
        bounds=bounds,
        gain=first_order_gain(terms, weights, weight_signs, near),
    )


def objective_as_chance(evaluator: Evaluator, solution: Evaluation) -> list[ChanceTerm]:
    """A quantile is the least t with P(f > t) <= share, and a failure rate that with P(f > 0) <= t."""
    f = evaluator.f
    statistic = evaluator.statistic
    if isinstance(f, PlainFunction) or not isinstance(statistic, UpperQuantile | FailingShare):
        return []
    value = solution.objective
    epsilon, threshold = (statistic.share, value) if isinstance(statistic, UpperQuantile) else (value, 0.0)
    if not 0 < epsilon < 1:
        raise Unexplained
    return [ChanceTerm(f, epsilon, np.array([epsilon]), threshold, failed=solution.above_quantile)]


def sample_size(rows: Rows, chances: Sequence[ChanceTerm], has_mean: bool) -> int:
    wanted: float = MEAN_SAMPLE if has_mean else 1
    if rows.weights is not None:  # a sample may miss most of the weight
        wanted = len(rows)
    for chance in chances:
        failures = SAMPLE_FAILURES + MEMBER_FAILURES * chance.g.size
        wanted = max(wanted, failures / min(chance.epsilon, 1 - chance.epsilon))
    most = MAX_ENTRIES // max((chance.g.size for chance in chances), default=1)
    return min(math.ceil(wanted), most, len(rows))


def objective_gradients(
    as_chance: Sequence[ChanceTerm], near: Neighbourhood, count: int
) -> tuple[list[Gradients], np.ndarray]:
    """With the factors that give its weight from theirs: its multiplier, or for a failure rate its nu."""
    f = near.evaluator.f
    statistic = near.evaluator.statistic
    if isinstance(f, PlainFunction):
        terms = [plain_gradients(f, near)]
    elif as_chance:
        terms = chance_gradients(as_chance[0], near, count)
    elif isinstance(statistic, TailMean):
        terms = [cvar_gradients(f, statistic.share, near, count)]
    else:
        terms = [mean_gradients(f, near)]
    to_nu = np.concatenate([np.empty(0), *(term.to_nu for term in terms)])
    factors = to_nu if isinstance(statistic, FailingShare) else np.ones(len(to_nu))
    if not factors.sum() > 0:
        raise Unexplained
    return terms, factors


def region_gradients(
    means: Sequence[ScenarioFunction], cvars: Sequence[CVaRConstraint], near: Neighbourhood, count: int
) -> tuple[list[Gradients], np.ndarray]:
    """Those of the rows that bind, and the sign that the multiplier of each row must have."""
    region = near.region
    plain = region.nonlinear[: len(region.nonlinear) - len(means)]
    blocks = [estimates([region.linear_rows])] if region.matrices else []
    blocks += [plain_gradients(function, near) for function in plain]
    blocks += [mean_gradients(f, near) for f in means]
    blocks += [cvar_gradients(cvar.f, cvar.statistic.share, near, count, cvar.tail(near.x)) for cvar in cvars]
    terms = []
    sizes = np.zeros(len(region.low) + len(cvars))
    first_row = 0
    for block in blocks:
        terms.append(block._replace(members=first_row + block.members))
        np.maximum.at(sizes, terms[-1].members, abs(block.matrix) @ near.lengths)
        first_row += block.members.max(initial=-1) + 1
    values = np.append(region.values(near.x), [cvar.tail(near.x).mean for cvar in cvars])
    low = np.append(region.low, np.full(len(cvars), -np.inf))
    high = np.append(region.high, np.zeros(len(cvars)))
    binds, signs = binding_sides(values, low, high, sizes)
    return [term.where(binds[term.members]) for term in terms if binds[term.members].any()], signs


def multipliers_of(terms: Sequence[Gradients], weights: Sequence[Estimate], signs: np.ndarray) -> np.ndarray:
    """For each member, minus the sum of its weights."""
    multipliers = np.zeros(len(signs))
    for term, own in zip(terms, weights, strict=True):
        members = np.unique(term.members)
        multipliers[members] = own.sums(term.members, -1.0).known(signs[members])
    return multipliers


def nu_of(term: Gradients, weights: Estimate) -> float:
    """The factor of its summands in the Lagrangian. Without a density, it is known only if it is zero."""
    has_density = not np.isnan(term.to_nu).any()
    nu = weights.sums(np.zeros(len(term.members)), term.to_nu if has_density else 1.0).known(1)[0]
    return nu if has_density or nu == 0 else np.nan


def standard_error(terms: Sequence[Gradients], nus: np.ndarray, near: Neighbourhood) -> float:
    """Of the Lagrangian, as a mean over the scenarios."""
    series = near.series
    if np.isnan(nus).any():
        return np.nan
    values = np.zeros(len(series))
    for term, nu in zip(terms, nus, strict=True):
        for positions, summands in term.summands:
            values[positions] += nu * summands
    if series.normalized:  # the mean is then a ratio of sums
        values -= values[0]  # so that a constant has no rounding error
        values -= np.average(values, weights=series.weights)
    return error_of_the_mean(values if series.weights is None else series.weights * values, series, near.size)
