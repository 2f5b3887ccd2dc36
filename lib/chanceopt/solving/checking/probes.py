"""Looks at a finite distance where gradients say nothing: x may be a saddle, or lie on a plateau.

The probes follow rays in the variables in which the objective has no gradient, and tangents to what binds.
One is promising if the Lagrangian is plainly lower there. It need not be feasible: a descent starts from it.
"""

from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.local.gradients import zero_if_not_finite
from chanceopt.local.model import LocalModel
from chanceopt.local.neighbourhood import BINDING

# A derivative times its variable's length is zero below this share of the largest, or this share of |f|.
ZERO_BESIDE_LARGEST = 1e-6
ZERO_BESIDE_F = 1e-9
# Of the variables without one, SINGLE_VARIABLES are moved alone, both up and down, and all together on
# RANDOM_RAYS.
SINGLE_VARIABLES = 4
RANDOM_RAYS = 6
# The distance along a ray doubles from NEAREST lengths up to FURTHEST times the reach of the constraints.
NEAREST = 2.0**-7
FURTHEST = 32

# The number of random tangents, and how far they are followed in both directions, in lengths.
TANGENTS = 2
TANGENT_DISTANCE = 0.3
# The Lagrangian is bent along one if it is off its chord by this share of a plain gain.
BENT = 0.1
# Beyond this number of entries, a null space is found by at most LSQR_ITERATIONS. It need not be exact.
MAX_DENSE_ENTRIES = 2**14
LSQR_ITERATIONS = 100

# The most rays whose probes are proposed.
MAX_RAYS = 2


class Probe(NamedTuple):
    x: np.ndarray
    gain: float  # in the objective


def promising_probes(model: LocalModel, factors: np.ndarray, least_gain: float) -> Iterator[np.ndarray]:
    """`factors` are those of the model's rows in the Lagrangian."""
    yield from islice(lower_on_rays(model, factors, least_gain), MAX_RAYS)

    def gain_at(y: np.ndarray) -> float:
        return model.gain(y) - factors @ model.changes(y)

    gain, y = max(((gain_at(y), y) for y in tangents(model)), key=itemgetter(0), default=(0, model.x))
    # A gain in proportion to the move is only the luck of the smooth model's few scenarios.
    if gain > least_gain and abs(gain - 2 * gain_at((model.x + y) / 2)) > BENT * least_gain:
        measured = np.where(factors != 0, model.values(y) - model.values_at_x, 0)
        if model.measured_gain(y) - factors @ measured > least_gain:
            yield y


def lower_on_rays(model: LocalModel, factors: np.ndarray, least_gain: float) -> Iterator[np.ndarray]:
    """On each ray, the nearest probe that gains after it has paid for the room that it takes up."""
    costs = factors @ model.jacobian_at_x
    for ray in rays(model):
        for y, gain in ray:
            if gain - max(costs @ (y - model.x), 0) > least_gain:
                yield y
                break
            if gain < -least_gain:  # x is a minimum along it
                break


def without_gradient(model: LocalModel) -> np.ndarray:
    """Marks the variables in which the objective has none, of those that can move."""
    changes = np.abs(model.gradient_at_x) * model.lengths
    zero = max(ZERO_BESIDE_LARGEST * changes.max(), ZERO_BESIDE_F * abs(model.solution.objective))
    return (changes <= zero) & (model.region.lower < model.region.upper)


def rays(model: LocalModel) -> Iterator[Iterator[Probe]]:
    """Each has its nearest probe first."""
    flat = without_gradient(model)
    if not flat.any():
        return
    rng = np.random.default_rng(0)
    together = [random_direction(model, flat, rng) for _ in range(RANDOM_RAYS)]
    furthest = FURTHEST * reach_along(model, together[0])
    # Mostly f just does not depend on these variables, which a few probes show.
    tests = (
        share * d for share in (0.1, -1, furthest, -furthest) for d in (together[0], np.abs(together[0]))
    )
    if not (flat.all() or any(probe_at(model, d).gain for d in tests)):
        return

    axes = [np.arange(len(flat)) == i for i in rng.permutation(np.flatnonzero(flat))[:SINGLE_VARIABLES]]
    alone = [sign * axis for axis in axes for sign in (1, -1)]
    distances = 2 ** np.arange(np.log2(NEAREST), np.log2(furthest))
    for d in alone + (together if len(axes) > 1 else []):
        yield probes_along(model, d, distances)


def probes_along(model: LocalModel, d: np.ndarray, distances: np.ndarray) -> Iterator[Probe]:
    return (probe_at(model, distance * d) for distance in distances)


def reach_along(model: LocalModel, d: np.ndarray) -> float:
    """The multiple of d that changes some member by its own size, but at least one. x = 0 shows no unit."""
    near = model.near
    y = model.region.clip(model.x + model.lengths * d)
    rate = 0.0
    for chance in model.chances:
        at_x = near.on_pilot(chance.g, model.x)
        changes = near.on_pilot(chance.g, y) - at_x
        rate = max(rate, zero_if_not_finite(np.abs(changes / at_x)).max())
    return 1 / rate if 0 < rate < 1 else 1.0


def probe_at(model: LocalModel, d: np.ndarray) -> Probe:
    y = model.region.rounded(model.region.project(model.x + model.lengths * d))
    return Probe(y, model.gain(y))


def random_direction(model: LocalModel, variables: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In the marked variables, and away from any bound at which one stands."""
    d = rng.uniform(-1, 1, len(variables)) * variables
    return np.where(model.near.at_bound, model.near.bound_signs * np.abs(d), d)


def tangents(model: LocalModel) -> Iterator[np.ndarray]:
    """The ends of lines through x, along which the rows that bind do not change to first order."""
    region = model.region
    binds = model.binding[0] & (model.row_sizes > 0)
    relative = model.jacobian_at_x[binds].multiply(model.lengths).multiply(1 / model.row_sizes[binds, None])
    # A variable leaves its bound only if nothing holds it there.
    is_idle = without_gradient(model) & (abs(relative).sum(axis=0) <= BINDING)
    free = (is_idle | ~model.near.at_bound) & ~region.integer
    freedom = int(free.sum() - binds.sum())
    rng = np.random.default_rng(0)
    for _ in range(min(TANGENTS, freedom)):
        d = in_null_space(relative.multiply(free).tocsr(), random_direction(model, free, rng))
        if d.any():
            move = TANGENT_DISTANCE * model.lengths * d / np.abs(d).max()
            yield region.project(model.x + move)
            yield region.project(model.x - move)


def in_null_space(matrix: sparse.csr_array, vector: np.ndarray) -> np.ndarray:
    """The orthogonal projection of the vector."""
    if np.prod(matrix.shape) <= MAX_DENSE_ENTRIES:
        coefficients = np.linalg.lstsq(matrix.T.toarray(), vector)[0]
    else:
        from scipy.sparse.linalg import lsqr  # slow to import

        coefficients = lsqr(matrix.T, vector, iter_lim=LSQR_ITERATIONS)[0]
    return vector - matrix.T @ coefficients
