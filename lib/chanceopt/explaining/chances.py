"""The gradients of a chance constraint on its boundaries."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.explaining.boundary import Boundary, boundaries_of, evenly, thinned
from chanceopt.explaining.kkt import MAX_ENTRIES, MIN_GRADIENTS, Gradients, Unexplained, slices_of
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


def chance_gradients(term: ChanceTerm, near: Neighbourhood, count: int) -> list[Gradients]:
    """For each boundary that binds, and about `count` in all."""
    g = term.g
    sample = near.sample
    probes = evenly(np.arange(len(sample)), MIN_GRADIENTS)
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
    boundaries = [thinned(each, MIN_GRADIENTS if each.failed is None else for_each) for each in boundaries]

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
    return [
        gradients_on(each, matrix[place], near.lengths)
        for each, place in zip(boundaries, places, strict=True)
    ]


def gradients_on(boundary: Boundary, matrix: sparse.csr_array, lengths: np.ndarray) -> Gradients:
    """The pairs of a band form one group, and each support scenario a group of its own."""
    _, members, failed, densities, to_nu = boundary
    if failed is None or np.isnan(to_nu).any():
        return Gradients(matrix, members, np.arange(len(members)), densities, to_nu, failed)
    moves = np.diff(matrix.indptr) > 0  # x cannot move a scenario with a sentinel, so that does not count
    if not moves.any():
        raise Unexplained
    commonest = np.bincount(members[moves]).argmax()
    if is_curved(abs(matrix[moves & (members == commonest)]) @ lengths):
        raise Unexplained
    to_nu = to_nu / (densities * to_nu)[moves].sum()  # each weight is nu times its density
    return Gradients(matrix, members, np.zeros_like(members), densities, to_nu, failed).where(moves)


def is_curved(sizes: np.ndarray) -> bool:
    """From the sizes of a member's gradients across its band, in ascending order of its values."""
    if len(sizes) < MIN_GRADIENTS:
        return False
    middle = np.array_split(sizes, 3)[1]
    deviation = np.diff(sizes).std() / np.sqrt(2)  # differences are free of the trend
    tolerance = max(MAX_CURVATURE * sizes.mean(), CURVATURE_ERRORS * deviation / np.sqrt(len(middle)))
    return bool(abs(middle.mean() - sizes.mean()) > tolerance)
