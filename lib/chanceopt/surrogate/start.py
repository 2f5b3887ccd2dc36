"""The first calls, which are made before there is a model to choose them."""

from dataclasses import replace

import numpy as np

from chanceopt.arguments import allowed_failures
from chanceopt.surrogate.lookouts import lookouts
from chanceopt.surrogate.pool import Pool
from chanceopt.surrogate.simulator import Simulator
from chanceopt.surrogate.trust_region import WHOLE_RADIUS, TrustRegion

SPARE_CALLS = 3  # beyond one for each input


def make_first_calls(
    simulator: Simulator, pool: Pool, region: TrustRegion, rng: np.random.Generator
) -> TrustRegion | None:
    """At random designs in the region or, if g is undefined there, all over the bounds.

    Returns the region to go on from, or None if g is defined nowhere.
    """
    size, d = pool.scenarios.shape
    count = simulator.n + d + SPARE_CALLS
    allowed = min(allowed_failures(chance.epsilon, size) for _, chance in simulator.chances)
    for radius in (region.radius, WHOLE_RADIUS):
        designs = replace(region, radius=radius).random_designs(count, rng)
        positions = lookouts(pool, np.arange(size), count, allowed, np.empty((0, d)), rng)
        values = simulator.run(designs, pool.scenarios[np.resize(positions, count)])
        defined = designs[np.isfinite(values).all(axis=1)]
        if np.isfinite(simulator.values).all():
            return region
        if len(defined):  # the start itself may be where g is undefined
            return replace(region, x=defined[region.distances(defined).argmin()])
    return None
