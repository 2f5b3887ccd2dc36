"""Where to look for failures that the model does not expect.

A *place* is a set of scenarios that would matter if they all failed: either end of a column, a corner in
which two columns are extreme together, or a ball around some centre. A centre far out makes a half-space, as
another way to fail does, and one nearby an island. The lookouts are chosen greedily, so that few of them
stand in many places.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import largest
from chanceopt.surrogate.pool import WHOLE, Pool

# The end of a column, and a corner, have these shares of as many scenarios as may fail.
END_SHARE = 0.25
CORNER_SHARE = 0.5
MOST_CORNERS = 300
BALLS = 300
# The coordinates of a centre are normal, with from and to this number of the scenarios' standard deviations.
CENTRE_DEVIATIONS = (0.5, 4)
# A ball has from as many scenarios as may fail, up to this share of all. Its worth is a power of that number.
LARGEST_SHARE = 0.1
WORTH_POWER = 0.25
# A ball keeps this share of its worth if g has been called in it, at any design.
VISITED_SHARE = 0.2


class Place(NamedTuple):
    positions: np.ndarray
    worth: float


def edges(scenarios: np.ndarray, allowed: int, rng: np.random.Generator) -> list[Place]:
    """The ends, each of worth 1, and the corners, which are worth 1 together."""
    sides = [sign * column for column in scenarios.T if (column != column[:1]).any() for sign in (1, -1)]
    places = [Place(largest(side, math.ceil(END_SHARE * allowed)), 1) for side in sides]
    pairs = list(combinations(sides, 2))
    drawn = rng.permutation(len(pairs))[:MOST_CORNERS]
    return places + [
        Place(largest(np.minimum(*pairs[i]), math.ceil(CORNER_SHARE * allowed)), 1 / len(drawn))
        for i in drawn
    ]


def balls(scenarios: np.ndarray, allowed: int, visited: np.ndarray, rng: np.random.Generator) -> list[Place]:
    """They are worth up to 1 together."""
    centres = rng.normal(size=(BALLS, scenarios.shape[1])) * rng.uniform(*CENTRE_DEVIATIONS, (BALLS, 1))
    sizes = np.geomspace(allowed, max(LARGEST_SHARE * len(scenarios), allowed), BALLS).astype(int)
    worths = sizes**WORTH_POWER / np.sum(sizes**WORTH_POWER)
    points = np.vstack([scenarios, visited])
    half_squares = np.square(points).sum(axis=1) / 2
    places = []
    for centre, size, worth in zip(centres, sizes, worths, strict=True):
        # -|s - c|^2 / 2 = s . c - |s|^2 / 2, up to a constant
        nearness, of_visited = np.split(points @ centre - half_squares, [len(scenarios)])
        ball = largest(nearness, size)
        is_visited = (of_visited >= nearness[ball].min(initial=np.inf)).any()
        places.append(Place(ball, worth * (VISITED_SHARE if is_visited else 1)))
    return places


def lookouts(
    pool: Pool,
    candidates: np.ndarray,
    count: int,
    allowed: int,
    visited: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """At most `count` of the `candidates`, which are positions in the pool, where `allowed` rows may fail.

    `visited` has the scenarios of the calls so far. The first calls leave the edges to the final design.
    """
    stride = math.ceil(len(candidates) / WHOLE) or 1
    candidates = candidates[::stride]
    allowed = allowed // stride + 1
    scenarios = pool.standardised(pool.scenarios[candidates])
    places = balls(scenarios, allowed, pool.standardised(visited), rng)
    if len(visited):
        places += edges(scenarios, allowed, rng)

    gains = np.finfo(np.float32).eps * rng.random(len(scenarios))  # which breaks ties
    for place in places:
        gains[place.positions] += place.worth
    chosen = []
    for _ in range(min(count, len(candidates))):
        best = gains.argmax()
        chosen.append(best)
        gains[best] = -np.inf
        for place in places:
            if best in place.positions:
                gains[place.positions] -= place.worth
        places = [place for place in places if best not in place.positions]
    return candidates[chosen]
