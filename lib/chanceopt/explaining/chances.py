"""Evaluates a chance constraint, or an objective like one, for its boundaries and the gradients on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import PERTURBATION, perturbed
from chanceopt.evaluation.tally import Tally
from chanceopt.explaining.boundary import Boundary, Unexplained, boundaries_of, evenly, thinned
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.explaining.tilting import tilted_to_zero
from chanceopt.scenarios.rows import Rows

# The scenarios in which a function's response to x and its noise are measured.
PROBES = 3
# The values of a g with one member are known from the exact pass. Up to so many are sorted.
MAX_SORTED = 2**20
# The bands of all constraints keep at most MAX_PAIRS gradients, with at most MAX_GRADIENT_ENTRIES in all. By
# finite differences they cost at most COST_SHARE of the evaluations of the solve.
MAX_PAIRS = 600
MAX_GRADIENT_ENTRIES = 2**21
COST_SHARE = 0.02
# But a constraint keeps MIN_PAIRS, a band MIN_BAND_PAIRS, and each of its members MIN_MEMBER_PAIRS.
MIN_PAIRS = 24
MIN_BAND_PAIRS = 12
MIN_MEMBER_PAIRS = 2
# Nothing is explained if even those cost more than MAX_COST_SHARE of the solve, and than TRIFLING_COST.
MAX_COST_SHARE = 0.25
TRIFLING_COST = 20_000
# More nonzero entries than this in the gradients of one constraint take too much memory.
MAX_NONZEROS = 2**24
# The gradients are taken on opposite sides of x in up to MAX_DIRECTIONS directions, which can span several
# kinks. By finite differences they are fewer, if they would take more than MAX_CALLS calls.
MAX_DIRECTIONS = 6
MAX_CALLS = 120
# Gradients a_i of one member count as (sum |a_i|)^2 / sum |a_i|^2 of equal size. If that is less than this
# share of their number, a few of them decide the mean, and others like them may have been missed.
MIN_EFFECTIVE_SHARE = 0.45
# g is curved, as z |z| is, if the gradients in the third of a band that is nearest to zero differ in size
# from the mean by more than the share MAX_CURVATURE, and by more than CURVATURE_ERRORS standard errors.
MAX_CURVATURE = 0.12
CURVATURE_ERRORS = 4


@dataclass(frozen=True, eq=False)
class Term:
    """P(function > threshold) <= epsilon. An objective has no `tally`, and always binds."""

    function: ScenarioFunction
    joint: bool
    epsilon: float
    tally: Tally | None
    threshold: float = 0.0

    @property
    def sharing_members(self) -> int:
        """The number of members that share the failures."""
        if self.tally is None:
            return self.function.size
        return int(np.count_nonzero(self.tally.member_failures)) if self.joint else 1

    def failures(self, budget: float) -> np.ndarray:
        """Those of the constraint, or unless it is joint, of each member."""
        if self.tally is None:
            return np.array([budget])
        return np.array([self.tally.failures]) if self.joint else self.tally.member_failures


@dataclass(frozen=True, eq=False)
class Linearisation:
    boundary: Boundary
    gradients: sparse.csr_array  # a row for each pair
    failed: np.ndarray | None  # the boundary's, on the common sample
    # If g is curved across a band, its density and its gradients are off by reciprocal factors. That spoils
    # the multipliers, and cancels in the sensitivity.
    is_curved: bool = False


class Effort(NamedTuple):
    spent: int  # the evaluations of the solve, in scenarios
    terms: int  # the number of terms, which share what an explanation may cost


def probabilities_of(rows: Rows) -> np.ndarray:
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    return weights / len(rows)


def linearised(
    term: Term, evaluator: Evaluator, near: Neighbourhood, all_rows: Rows, sample: np.ndarray, effort: Effort
) -> list[Linearisation]:
    """`sample` has the positions of the common sample."""
    g = term.function
    known = term.tally.worst if term.tally is not None and g.size == 1 else None
    uses_all = known is not None and all_rows.source.in_memory and len(all_rows) <= MAX_SORTED
    positions = np.arange(len(all_rows)) if uses_all else sample
    rows = all_rows.subset(positions)
    if known is None:
        values = evaluator.values(g, near.x, rows)
        values -= term.threshold
    else:
        values = known[positions, None]

    probes = probe_positions(values)
    xi = rows.subset(probes).read()
    at_x = evaluator.direct(g, near.x, xi)
    if known is not None:  # the exact pass has them in a unit of its own
        values *= unit_of(at_x, values[probes])
    changes = np.abs(evaluator.direct(g, perturbed(near.moves(g.precision), near.x), xi) - at_x)
    response = np.where(np.isfinite(changes), changes, 0).max(axis=0) / PERTURBATION

    budget = term.epsilon * len(all_rows)
    used = term.failures(budget) / budget
    boundaries = list(boundaries_of(values, probabilities_of(rows), response, term.joint, used, budget))
    if not boundaries:
        return []
    if not rows.normalized:
        boundaries = [tilted_to_zero(boundary) for boundary in boundaries]
    differences = near.differences(partial(evaluator.direct, g, xi=xi), g.precision, g.differentiable)
    boundaries = affordable(boundaries, len(near.x), 0 if g.differentiable else differences.calls, effort)
    gradients = gradients_on(boundaries, g, evaluator, near, rows, differences)
    in_sample = sample if uses_all else slice(None)
    return [linearisation(*each, near.lengths, in_sample) for each in zip(boundaries, gradients, strict=True)]


def affordable(boundaries: Sequence[Boundary], variables: int, calls: int, effort: Effort) -> list[Boundary]:
    """The boundaries with fewer pairs, where a gradient takes `calls` evaluations."""
    count = min(MAX_PAIRS, MAX_GRADIENT_ENTRIES // variables)
    if calls:
        count = min(count, int(COST_SHARE * effort.spent / calls))
    for_each = max(max(count // effort.terms, MIN_PAIRS) // len(boundaries), MIN_BAND_PAIRS)
    fewer = [thinned(boundary, for_each, MIN_MEMBER_PAIRS) for boundary in boundaries]
    if calls * sum(len(boundary.members) for boundary in fewer) > max(
        MAX_COST_SHARE * effort.spent, TRIFLING_COST
    ):
        raise Unexplained
    return fewer


def gradients_on(
    boundaries: Sequence[Boundary],
    g: ScenarioFunction,
    evaluator: Evaluator,
    near: Neighbourhood,
    rows: Rows,
    differences: Differences,
) -> list[sparse.csr_array]:
    """For each boundary, a row for each pair. The pairs take turns among the designs beside x."""
    positions = np.concatenate([boundary.positions for boundary in boundaries])
    members = np.concatenate([boundary.members for boundary in boundaries])
    distinct, scenario = np.unique(positions, return_inverse=True)
    cached = evaluator.cached(rows.subset(distinct))
    blocks = []
    turns = []
    nonzeros = 0
    calls = 1 if g.differentiable else differences.calls
    designs = 2 * min(max(MAX_CALLS // (2 * calls), 1), MAX_DIRECTIONS)
    for design in range(min(designs, len(members))):
        pairs = np.arange(design, len(members), designs)
        pairs = pairs[np.argsort(scenario[pairs], kind="stable")]  # rows are read in ascending order
        turns.append(pairs)
        chosen = cached.subset(scenario[pairs])
        for block in evaluator.gradients(g, near.beside(design), chosen, differences, members[pairs]):
            blocks.append(sparse.csr_array(block))
            nonzeros += blocks[-1].nnz
            if nonzeros > MAX_NONZEROS or not np.isfinite(block).all():
                raise Unexplained
    matrix = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(turns))]
    edges = np.cumsum([0, *(len(boundary.members) for boundary in boundaries)])
    return [matrix[start:stop] for start, stop in pairwise(edges)]


def linearisation(
    boundary: Boundary, gradients: sparse.csr_array, lengths: np.ndarray, in_sample: np.ndarray | slice
) -> Linearisation:
    failed = None if boundary.failed is None else boundary.failed[in_sample]
    if not boundary.is_band:
        return Linearisation(boundary, gradients, failed)
    sizes = abs(gradients) @ lengths
    responds = sizes > 0
    if not responds.any():
        raise Unexplained
    sizes = sizes[responds]
    members = boundary.members[responds]
    relative = sizes / np.bincount(members, sizes)[members] * np.bincount(members)[members]
    if len(relative) < MIN_EFFECTIVE_SHARE * (relative**2).sum():  # their mean is one
        raise Unexplained
    return Linearisation(boundary, gradients, failed, is_curved(relative, boundary.distances[responds]))


def is_curved(relative_sizes: np.ndarray, distances: np.ndarray) -> bool:
    ordered = relative_sizes[np.argsort(distances)]
    inner = ordered[: max(len(ordered) // 3, 1)]
    outer = ordered[len(inner) :]
    spread = max(inner.std(), np.abs(np.diff(ordered)).mean() if len(outer) else 0.0)  # free of the trend
    return bool(abs(inner.mean() - 1) > max(MAX_CURVATURE, CURVATURE_ERRORS * spread / np.sqrt(len(ordered))))


def probe_positions(values: np.ndarray) -> np.ndarray:
    """Scenarios that only just fail, if there are any: a g that is flat where it holds is not flat there."""
    largest = values.max(axis=1)
    failing = np.flatnonzero((largest > 0) & (largest < largest.max()))
    if len(failing) < PROBES:
        return evenly(np.arange(len(values)), PROBES)
    lower_half = failing[largest[failing] <= np.median(largest[failing])]
    return evenly(lower_half, PROBES)


def unit_of(values: np.ndarray, scaled: np.ndarray) -> float:
    ratios = values / scaled
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.median(ratios)) if len(ratios) else 1.0
