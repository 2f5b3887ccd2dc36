"""The problem near a feasible design x:

    minimise objective(y)  subject to  low <= values(y) <= high,  and the bounds.

The rows of `values` are those of the deterministic constraints, the expectations, the CVaRs, and the members
of each chance constraint. The objective and the rows come in three forms (terms.py):

    at x              gradients, jacobian_at_x        for the multipliers, and for linear programmes
    a smooth model    gain, changes, jacobian         for SLSQP and the probes, on a few fixed scenarios
    as they are       measured_gain, values           for the trial of a step, on the sample
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.statistics import FailingShare, TailMean, UpperQuantile
from chanceopt.evaluation.tally import Evaluation
from chanceopt.local.chances import ChanceTerm, Failures
from chanceopt.local.gradients import MAX_ENTRIES, Gradients, averaging, stacked, zero_if_not_finite
from chanceopt.local.members import MembersTerm
from chanceopt.local.neighbourhood import Neighbourhood, binding_sides
from chanceopt.local.statistics import (
    CVaRLimitTerm,
    CVaRTerm,
    MeanTerm,
    OtherStatisticTerm,
    QuantileTerm,
    RateTerm,
)
from chanceopt.local.terms import Constraint, LinearTerm, PlainTerm, Term
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.problem.standard_form import StandardForm

# All terms are evaluated on one sample, so that their covariances show. It has SAMPLE_FAILURES failures of
# each chance constraint, which give a density to within 3%, and MEMBER_FAILURES more for each member.
SAMPLE_FAILURES = 1000
MEMBER_FAILURES = 15
# With an expectation or a CVaR it has this number of scenarios, if there are so many: a variance needs them.
MEAN_SAMPLE = 2**17
# The gradients in single scenarios that all terms share. They give a mean to within 6% of their spread.
MAX_PAIRS = 300


class LocalModel:
    """At the design of the exact pass `solution`. `allowed` has each chance constraint's violation budget."""

    def __init__(
        self,
        form: StandardForm,
        evaluator: Evaluator,
        cvars: Sequence[CVaRConstraint],
        allowed: Sequence[float],
        solution: Evaluation,
    ) -> None:
        self.x = solution.x
        self.region = region = form.domain
        self.solution = solution
        functions = (form.f, *evaluator.g, *(each.f for each in form.means + form.cvars), *region.nonlinear)
        self.is_differentiable = all(function.differentiable for function in functions)
        of_scenarios = [function for function in functions if isinstance(function, ScenarioFunction)]
        size = sample_size(form, solution)
        self.near = near = Neighbourhood(self.x, region, evaluator, of_scenarios, form.rows, size)
        self.lengths = near.lengths

        affordable = min(MAX_PAIRS, MAX_ENTRIES // (8 * region.size))  # a fit makes several copies
        count = max(affordable // max(len(form.chances) + len(cvars), 1), 1)
        self.objective = objective_term(near, solution, count)
        self.chances = [
            MembersTerm(near, c, chance.epsilon, allowed[c], solution, count)
            for c, chance in enumerate(form.chances)
        ]
        self.constraints: list[Constraint] = [
            LinearTerm(near),
            *(PlainTerm(near, function) for function in region.nonlinear),
            *(MeanTerm(near, mean.f) for mean in form.means),
            *(CVaRLimitTerm(near, cvar, count) for cvar in cvars),
            *self.chances,
        ]

        ends = np.cumsum([0, *(term.size for term in self.constraints)])
        self.places = {
            term: slice(*place) for term, place in zip(self.constraints, pairwise(ends), strict=True)
        }
        self.size = int(ends[-1])
        self.is_member = np.arange(self.size) >= self.size - sum(chance.size for chance in self.chances)
        others = (0, self.size - len(region.low))
        self.low = np.pad(region.low, others, constant_values=-np.inf)
        self.high = np.pad(region.high, others)

    @cached_property
    def gradients(self) -> list[Gradients]:
        """Those of the constraints at x, with the model's numbers for their rows."""
        return [
            each._replace(rows=place.start + each.rows)
            for term, place in self.places.items()
            for each in term.gradients or ()
        ]

    @cached_property
    def jacobian_at_x(self) -> sparse.csr_array:
        """The mean of each row's gradients. It is zero for a member that has none."""
        if not self.gradients:
            return sparse.csr_array((self.size, len(self.x)))
        gradients = stacked(self.gradients)
        return finite_stack([averaging(gradients.rows, gradients.priors, self.size) @ gradients.matrix])

    @cached_property
    def gradient_at_x(self) -> np.ndarray:
        return self.gradient(self.x)

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """The change of each row when x moves by its lengths."""
        return abs(self.jacobian_at_x) @ self.lengths

    @cached_property
    def binding(self) -> tuple[np.ndarray, np.ndarray]:
        """Which rows bind, and the sign of their multipliers. A member binds if it has gradients."""
        values = np.full(self.size, -np.inf)
        for term in self.gradients:
            values[term.rows] = 0
        values[~self.is_member] = self.values_of_others_at_x
        return binding_sides(values, self.low, self.high, self.row_sizes)

    @cached_property
    def values_of_others_at_x(self) -> np.ndarray:
        return np.concatenate([term.values(self.x) for term in self.constraints if term not in self.chances])

    @cached_property
    def values_at_x(self) -> np.ndarray:
        return np.concatenate([self.values_of_others_at_x, *(each.values(self.x) for each in self.chances)])

    def values(self, y: np.ndarray) -> np.ndarray:
        """The members are measured on the sample, and all other rows exactly."""
        return np.concatenate([term.values(y) for term in self.constraints])

    def gain(self, y: np.ndarray) -> float:
        """In the objective, by its smooth model."""
        return -float(self.objective.changes(y)[0])

    def measured_gain(self, y: np.ndarray) -> float:
        """In the objective, on the sample."""
        return self.measured_at_x - self.near.evaluator.objective(y, self.near.sample)

    @cached_property
    def measured_at_x(self) -> float:
        return self.near.evaluator.objective(self.x, self.near.sample)

    def gradient(self, y: np.ndarray) -> np.ndarray:
        """Of the objective's smooth model."""
        return zero_if_not_finite(self.objective.jacobian(y)[0])

    def changes(self, y: np.ndarray) -> np.ndarray:
        """Of the rows, by their smooth models."""
        return np.concatenate([term.changes(y) for term in self.constraints])

    def jacobian(self, y: np.ndarray) -> sparse.csr_array:
        return finite_stack(term.jacobian(y) for term in self.constraints)

    def linearised_at(self, y: np.ndarray, wanted: np.ndarray) -> sparse.csr_array:
        """A Jacobian that has only the `wanted` rows. Those of members come from their quantiles at y."""
        blocks = []
        for term, place in self.places.items():
            if not wanted[place].any():
                blocks.append(sparse.csr_array((term.size, len(y))))
            elif isinstance(term, MembersTerm):
                blocks.append(term.linearised_at(y, np.flatnonzero(wanted[place])))
            else:
                blocks.append(sparse.csr_array(term.jacobian(y)).multiply(wanted[place, None]))
        return finite_stack(blocks)


def finite_stack(blocks: Iterable[Any]) -> sparse.csr_array:
    matrix = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    matrix.data = zero_if_not_finite(matrix.data)
    return matrix


def objective_term(near: Neighbourhood, solution: Evaluation, count: int) -> Term:
    f = near.evaluator.f
    statistic = near.evaluator.statistic
    if isinstance(f, PlainFunction):
        return PlainTerm(near, f)
    if statistic is None:
        return MeanTerm(near, f)
    if isinstance(statistic, TailMean):
        return CVaRTerm(near, f, statistic, count)
    if not isinstance(statistic, UpperQuantile | FailingShare):
        return OtherStatisticTerm(near, f)
    share = share_of(statistic, solution)
    failures = Failures(np.array([share]), solution.above_quantile)
    if isinstance(statistic, UpperQuantile):
        return QuantileTerm(ChanceTerm(near, f, share, failures, count, threshold=solution.objective))
    return RateTerm(ChanceTerm(near, f, share, failures, count))


def share_of(statistic: UpperQuantile | FailingShare, solution: Evaluation) -> float:
    """That of the scenarios in which the objective is above its quantile, or above zero."""
    return statistic.share if isinstance(statistic, UpperQuantile) else solution.objective


def sample_size(form: StandardForm, solution: Evaluation) -> int:
    rows = form.rows
    chances = [(chance.g.size, chance.epsilon) for chance in form.chances]
    has_mean = bool(form.means or form.cvars)
    if isinstance(form.statistic, UpperQuantile | FailingShare):
        chances.append((form.f.size, share_of(form.statistic, solution)))
    else:
        has_mean |= isinstance(form.f, ScenarioFunction)
    wanted: float = MEAN_SAMPLE if has_mean else 1
    if rows.weights is not None:  # a sample may miss most of the weight
        wanted = len(rows)
    for members, epsilon in chances:
        if 0 < epsilon < 1:
            wanted = max(wanted, (SAMPLE_FAILURES + MEMBER_FAILURES * members) / min(epsilon, 1 - epsilon))
    most = MAX_ENTRIES // max((members for members, _ in chances), default=1)
    return min(math.ceil(wanted), most, len(rows))
