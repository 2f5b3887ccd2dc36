"""The gradients of a chance constraint on its boundaries."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.explaining.boundary import Boundary, boundaries_of, thinned
from chanceopt.explaining.kkt import MAX_ENTRIES, MIN_GRADIENTS, Gradients, Summands, Unexplained, slices_of
from chanceopt.explaining.neighbourhood import STEP, Neighbourhood

# Auto does not chase the last UNUSED_ERRORS * sqrt(k) of a budget of k failures, if that is under half of it.
UNUSED_ERRORS = 0.5
# A member is curved if its gradients in the middle third of its band differ in size from their mean by more
# than this share, which is about the error of its multiplier,
MAX_CURVATURE = 0.15
# and by more than this number of standard errors.
CURVATURE_ERRORS = 4


class ChanceTerm(NamedTuple):
    """P(g > threshold) <= epsilon. The rates are those on all scenarios."""

    g: ScenarioFunction
    epsilon: float
    rates: np.ndarray  # of failure: one number, or with joint=False one for each member
    threshold: float = 0.0
    scaled_values: np.ndarray | None = None  # of a single member on all scenarios, in some unit
    failed: np.ndarray | None = None  # whether some member fails, in each of all scenarios


def chance_gradients(term: ChanceTerm, near: Neighbourhood, count: int) -> list[Gradients]:
    """For each boundary that binds, and about `count` in all."""
    g = term.g
    sample = near.sample
    probes = near.probes
    on_probes = partial(near.evaluator.direct, g, xi=sample.subset(probes).read())
    unit = np.nan
    if term.scaled_values is not None:  # which saves a pass, if the probes show their unit
        values = term.scaled_values[near.positions, None]
        unit = float(np.median(on_probes(near.x) / values[probes]))
    values = values * unit if unit > 0 else near.evaluator.values(g, near.x, sample) - term.threshold
    changes = np.abs(on_probes(near.sides[0]) - on_probes(near.sides[1]))
    response = np.where(np.isfinite(changes), changes, 0).max(axis=0) / STEP
    k = term.epsilon * near.size
    unused = term.epsilon * max(1 - UNUSED_ERRORS / np.sqrt(k), 1 / 2) - term.rates
    boundaries = list(boundaries_of(values, near.weights / len(sample), response, unused, k))
    if not boundaries:
        return []
    for_each = max(count // len(boundaries), MIN_GRADIENTS)
    boundaries = [thinned(each, MIN_GRADIENTS if each.support is None else for_each) for each in boundaries]

    differences = near.differences(g, on_probes)
    positions = np.concatenate([boundary.positions for boundary in boundaries])
    members = np.concatenate([boundary.members for boundary in boundaries])
    # The pairs take turns between the sides of x. On each, their rows are read in ascending order.
    turns = [side + 2 * np.argsort(positions[side::2], kind="stable") for side in (0, 1)]
    blocks = []
    nonzeros = 0
    for y, pairs in zip(near.sides, turns[: len(positions)], strict=False):
        rows = sample.subset(positions[pairs])
        for block in near.evaluator.gradients(g, y, rows, differences, members[pairs]):
            blocks.append(sparse.csr_array(block))
            nonzeros += blocks[-1].nnz
            if nonzeros > MAX_ENTRIES:
                raise Unexplained
    matrix = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(turns))]
    places = slices_of([len(boundary.members) for boundary in boundaries])
    failing = failing_scenarios(term, values, near)
    terms = []
    for boundary, place in zip(boundaries, places, strict=True):
        summands: Summands = []
        if boundary.support is not None:
            # A support scenario is between failing and holding: without it, x would gain a part of a failure.
            failed = failing[boundary.members[0] if len(failing) > 1 else 0]
            summands = [(failed, 1.0), (near.positions[boundary.support], 0.5)]
        if np.isnan(boundary.to_nu).any():
            check_support(values[boundary.positions, boundary.members], abs(matrix[place]) @ near.lengths)
        terms.append(gradients_on(boundary, matrix[place], summands, near.lengths))
    return terms


def check_support(values: np.ndarray, responses: np.ndarray) -> None:
    """A scenario whose values are all tiny may seem to be at zero, although x has room to move in it."""
    if (np.abs(values) > STEP * responses)[responses > 0].any():
        raise Unexplained


def failing_scenarios(term: ChanceTerm, values: np.ndarray, near: Neighbourhood) -> list[np.ndarray]:
    """Their positions in the series, for each of the term's rates. `values` are those on the sample."""
    series = near.series
    is_joint = len(term.rates) == 1
    suspects = np.arange(len(series)) if term.failed is None else np.flatnonzero(term.failed[: len(series)])
    if is_joint and term.failed is not None:
        return [suspects]
    if series is near.sample or not len(suspects):
        fails = sparse.csc_array(values[suspects] > 0)
    else:
        rows = series.subset(suspects)
        parts = (near.evaluator.values(term.g, near.x, rows.subset(span)) for span in rows.spans())
        fails = sparse.vstack([sparse.csr_array(part > term.threshold) for part in parts], format="csc")
    positions = suspects[fails.indices]  # member by member
    return [np.unique(positions)] if is_joint else np.split(positions, fails.indptr[1:-1])


def gradients_on(
    boundary: Boundary, matrix: sparse.csr_array, summands: Summands, lengths: np.ndarray
) -> Gradients:
    """The pairs of a band form one group, and each support scenario a group of its own."""
    _, members, support, densities, to_nu = boundary
    if support is None or np.isnan(to_nu).any():
        return Gradients(matrix, members, np.arange(len(members)), densities, to_nu, summands)
    moves = np.diff(matrix.indptr) > 0  # x cannot move a scenario with a sentinel, so that does not count
    if not moves.any():
        raise Unexplained
    commonest = np.bincount(members[moves]).argmax()
    if is_curved(abs(matrix[moves & (members == commonest)]) @ lengths):
        raise Unexplained
    to_nu = to_nu / (densities * to_nu)[moves].sum()  # each weight is nu times its density
    return Gradients(matrix, members, np.zeros_like(members), densities, to_nu, summands).where(moves)


def is_curved(sizes: np.ndarray) -> bool:
    """From the sizes of a member's gradients across its band, in ascending order of its values."""
    if len(sizes) < MIN_GRADIENTS:
        return False
    middle = np.array_split(sizes, 3)[1]
    deviation = np.diff(sizes).std() / np.sqrt(2)  # differences are free of the trend
    tolerance = max(MAX_CURVATURE * sizes.mean(), CURVATURE_ERRORS * deviation / np.sqrt(len(middle)))
    return bool(abs(middle.mean() - sizes.mean()) > tolerance)
