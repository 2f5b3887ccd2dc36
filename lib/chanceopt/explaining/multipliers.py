"""Sets up the KKT conditions from the gradients, and reads the multipliers from their solution.

An objective that is a quantile or a failure rate becomes one more variable t, which is minimised subject to
P(f > t) <= 1 - level, or P(g > 0) <= t. It is then treated as any chance constraint.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from chanceopt.explaining.chances import Linearisation
from chanceopt.explaining.kkt import Conditions, Estimate, incidence, largest_entries, solve_conditions
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.explaining.smooth import Jacobian, binding_sides

# A weight is zero if its term is less than this share of every equation that it is in.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Derivatives of the objective. The lists have an entry for each boundary."""

    rows: np.ndarray  # by the limit of each row of the region
    bounds: np.ndarray
    members: list[tuple[np.ndarray, np.ndarray]]  # the members on a boundary, and by the limit of each
    sensitivities: list[float]  # by the probability of failing it
    complete: bool = True  # False if nothing was found to hold back some variable


def multipliers_of(
    objective: Jacobian,
    region: Jacobian,
    boundaries: Sequence[Linearisation],
    t_entries: np.ndarray,
    near: Neighbourhood,
    check: Callable[[], None],
) -> Multipliers:
    """`t_entries` has the derivative by t of each pair of the boundaries. If all are zero there is no t."""
    limits = near.region
    term_sizes = abs(region.matrix) @ near.lengths
    binds, row_signs = binding_sides(limits.values(near.x), limits.low, limits.high, term_sizes)
    at_bound, bound_signs = binding_sides(near.x, limits.lower, limits.upper, near.lengths)
    count = int(np.count_nonzero(binds))
    places = places_of(boundaries, count)

    rows = sparse.vstack([region.matrix[binds], *(each.gradients for each in boundaries)], format="csr")
    rows, t_length = with_t(rows.multiply(near.lengths).tocsr(), np.append(np.zeros(count), t_entries))
    jumps = region.jumps[binds].multiply(near.lengths).tocsr()
    jumps.resize(rows.shape)
    gradient = np.append(objective.matrix.toarray()[0] * near.lengths, t_length)
    # Squares of the user's numbers may overflow, so the objective and each row are divided by their size.
    objective_size = np.abs(gradient).max()
    if objective_size == 0:
        zeros = [(np.empty(0, int), np.empty(0)) for _ in boundaries]
        return Multipliers(np.zeros(len(binds)), np.zeros(len(near.x)), zeros, [0.0] * len(boundaries))
    responds = largest_entries(rows) > 0
    row_sizes = np.where(responds, largest_entries(rows), 1.0)
    groups, member_labels, priors, in_band = groups_of(boundaries, places, row_sizes * responds)
    conditions = Conditions(
        gradient=gradient / objective_size,
        gradient_jumps=np.append(objective.jumps.toarray()[0] * near.lengths, 0) / objective_size,
        gradient_error=np.append(objective.sampling_error * near.lengths, 0) / objective_size,
        rows=rows.multiply(1 / row_sizes[:, None]).tocsr(),
        jumps=jumps.multiply(1 / row_sizes[:, None]).tocsr(),
        groups=groups,
        members=member_labels,
        priors=priors,
        in_band=in_band,
        signs=np.append(row_signs[binds], np.ones(len(np.unique(groups)) - count, int)),
        at_bound=np.append(at_bound, False),
        bound_signs=np.append(bound_signs, 0),
    )
    weights, bound_weights, complete = solve_conditions(conditions, check)

    factors = responds * objective_size / row_sizes  # a limit that x cannot feel has no multiplier
    weights = Estimate(weights.draws * factors[:, None], np.where(responds, weights.references, 0) * factors)
    of_rows = np.zeros(len(binds))
    of_rows[binds] = -weights.known()[:count]
    of_bounds = -bound_weights[:-1] * objective_size / near.lengths
    parts = [Estimate(weights.draws[place], weights.references[place]) for place in places]
    members = list(map(member_multipliers, boundaries, parts))
    return Multipliers(of_rows, of_bounds, members, list(map(sensitivity, boundaries, parts)), complete)


def places_of(boundaries: Sequence[Linearisation], count: int) -> list[slice]:
    """The rows of each boundary. The `count` rows of the region come first."""
    edges = np.cumsum([count, *(len(each.boundary.members) for each in boundaries)])
    return [slice(start, stop) for start, stop in pairwise(edges)]


def with_t(rows: sparse.csr_array, t_column: np.ndarray) -> tuple[sparse.csr_array, float]:
    """The rows with a column for t, and the length of t, at which it changes a row as much as x does."""
    has_t = t_column != 0
    length = np.median(largest_entries(rows)[has_t] / np.abs(t_column[has_t])) if has_t.any() else 0.0
    return sparse.hstack([rows, sparse.csr_array(length * t_column[:, None])], format="csr"), float(length)


def groups_of(
    boundaries: Sequence[Linearisation], places: Sequence[slice], row_sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The group, the member and the prior of each row, and whether it is in a band."""
    groups = np.arange(len(row_sizes))
    members = np.arange(len(row_sizes))
    priors = np.ones(len(row_sizes))
    in_band = np.zeros(len(row_sizes), bool)
    for each, place in zip(boundaries, places, strict=True):
        if each.boundary.is_band:
            groups[place] = place.start
            members[place] = place.start + renumbered(each.boundary.members)
            sizes = each.boundary.densities * row_sizes[place]
            priors[place] = sizes / sizes.sum()
            in_band[place] = True
    return renumbered(groups), renumbered(members), priors, in_band


def renumbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def member_multipliers(each: Linearisation, weights: Estimate) -> tuple[np.ndarray, np.ndarray]:
    members, inverse = np.unique(each.boundary.members, return_inverse=True)
    multipliers = -np.maximum(weights.summed(incidence(inverse, 1.0)).known(), 0)
    if each.is_curved:
        multipliers[multipliers != 0] = np.nan
    return members, multipliers


def sensitivity(each: Linearisation, weights: Estimate) -> float:
    """-nu, where the weights of a band are nu times the densities."""
    boundary = each.boundary
    if boundary.failed is None:  # a deterministic member uses none of the budget
        return 0.0
    if not boundary.is_band:
        total = weights.summed(sparse.csr_array(np.ones((1, len(boundary.members)))))
        return 0.0 if abs(total.known()[0]) <= NEGLIGIBLE * total.references[0] else np.nan
    # Each scenario counts by its probability, whatever the unit of its member.
    responds = np.diff(each.gradients.indptr) > 0
    shares = boundary.shares * responds
    coefficients = shares / shares.sum() / boundary.densities
    return -float(np.maximum(weights.summed(sparse.csr_array(coefficients[None])).known()[0], 0))
