"""From a solution to the numbers that explain it.

With p_c(x) the failure rate of chance constraint c, the Lagrangian is

    L = E f(x, xi) + sum_c nu_c (p_c(x) - epsilon_c) + sum_r mu_r (h_r(x) - limit_r).

Raising the limit of member j lowers p_c at the rate rho_j, the density of that member at zero where the
others hold. So its multiplier is -nu_c rho_j, and the sensitivity is -nu_c. To first order, another sample
changes the optimal objective as it changes L at this design (Shapiro's delta method), and L is a mean over
the scenarios: its standard error is that of the objective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.explaining.estimate import Estimate
from chanceopt.explaining.gain import first_order_gain
from chanceopt.explaining.kkt import solve_conditions
from chanceopt.explaining.variance import error_of_the_mean
from chanceopt.local.gradients import Gradients, Unexplained, stacked
from chanceopt.local.model import LocalModel
from chanceopt.local.neighbourhood import Neighbourhood
from chanceopt.local.statistics import RateTerm
from chanceopt.problem.problem import Problem
from chanceopt.problem.region import Region
from chanceopt.problem.standard_form import rows_by_constraint

# The row of the objective's gradients. It is the last of an array that has one for each row of the model.
OBJECTIVE = -1


class Explanation(NamedTuple):
    """NaN stands for what cannot be had."""

    standard_error: float
    members: list[np.ndarray]  # the multipliers of each chance constraint
    sensitivities: np.ndarray  # of each chance constraint
    rows: np.ndarray  # the multipliers of the region's rows, and then of the CVaRs
    bounds: np.ndarray
    # For the outside check: the factor of each of the model's rows in L, however uncertain,
    factors: np.ndarray
    gain: float  # and the most that a move nearby gains, to first order

    @classmethod
    def unknown(cls, region: Region, evaluator: Evaluator, cvars: int) -> "Explanation":
        return cls(
            standard_error=np.nan,
            members=[np.full(g.size, np.nan) for g in evaluator.g],
            sensitivities=np.full(len(evaluator.g), np.nan),
            rows=np.full(len(region.low) + cvars, np.nan),
            bounds=np.full(region.size, np.nan),
            factors=np.empty(0),
            gain=np.nan,
        )

    def multipliers(self, problem: Problem, region: Region) -> tuple[np.ndarray, ...]:
        """An array for each of the problem's constraints, in their order."""
        members = iter(self.members)
        places = rows_by_constraint(problem, region)
        return tuple(
            self.rows[places[i]] if i in places else next(members) for i in range(len(problem.constraints))
        )


def explain(model: LocalModel) -> Explanation:
    """Raises `Unexplained`."""
    near = model.near
    terms = terms_of_lagrangian(model)
    gradients = stacked(terms)
    # The objective weighs one. For a failure rate, that is its nu.
    is_objective = gradients.rows == OBJECTIVE
    to_objective = np.where(is_objective, gradients.to_nu if isinstance(model.objective, RateTerm) else 1, 0)
    if not to_objective.sum() > 0:
        raise Unexplained
    weights, bounds, is_complete = solve_conditions(gradients, to_objective, near)

    signs = np.append(model.binding[1], -1)  # of the multipliers, which are minus the sums of the weights
    factors = weights.sums(gradients.rows % len(signs), len(signs))
    multipliers = 0.0 - factors.known(-signs)[:OBJECTIVE]
    nus = nus_of(terms, weights)
    rows_of_terms = np.array([term.rows[0] for term in terms])
    places = [model.places[chance] for chance in model.chances]
    is_own = [(place.start <= rows_of_terms) & (rows_of_terms < place.stop) for place in places]
    sensitivities = np.array([0.0 - nus[own].sum() for own in is_own])
    error = standard_error(terms, nus, near)

    if not is_complete:  # a member that seems slack may be the one that holds back that variable
        multipliers[model.is_member & (multipliers == 0)] = np.nan
        sensitivities[sensitivities == 0] = np.nan
        error = error or np.nan
    if not model.is_differentiable:
        # Finite differences cannot move a fixed variable, and their step may be too short to change a value.
        has_no_effect = abs(gradients.matrix).sum(axis=0) == 0
        bounds[(model.region.lower == model.region.upper) | (near.at_bound & has_no_effect)] = np.nan
    return Explanation(
        standard_error=error,
        members=[multipliers[place] for place in places],
        sensitivities=sensitivities,
        rows=multipliers[~model.is_member],
        bounds=bounds,
        factors=factors.values[:OBJECTIVE],
        gain=first_order_gain(gradients, weights.values, -signs[gradients.rows], near),
    )


def terms_of_lagrangian(model: LocalModel) -> list[Gradients]:
    """The objective, and what binds."""
    if not model.near.is_inside_projection():
        raise Unexplained
    objective = model.objective.gradients
    if not objective or any(term.gradients is None for term in model.constraints):
        raise Unexplained
    binds, _ = model.binding
    return [
        *(term._replace(rows=np.full(len(term.rows), OBJECTIVE)) for term in objective),
        *(term.where(binds[term.rows]) for term in model.gradients if binds[term.rows].any()),
    ]


def nus_of(terms: Sequence[Gradients], weights: Estimate) -> np.ndarray:
    """The factor of each one's summands in L. Without a density, it is known only if it is zero."""
    labels = np.repeat(np.arange(len(terms)), [len(term.rows) for term in terms])
    to_nu = np.concatenate([term.to_nu for term in terms])
    nus = weights.times(np.nan_to_num(to_nu, nan=1)).sums(labels, len(terms)).known(1)
    has_density = np.bincount(labels, np.isnan(to_nu)) == 0
    return np.where(has_density | (nus == 0), nus, np.nan)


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
    size = len(near.all_rows)
    return error_of_the_mean(values if series.weights is None else series.weights * values, series, size)
