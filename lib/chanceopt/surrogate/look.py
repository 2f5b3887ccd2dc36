"""Looks for failures where the model expects none, at a design that has passed the test near the limits."""

import numpy as np

from chanceopt.evaluation.order_statistics import largest
from chanceopt.surrogate.forecast import RATE_TOLERANCE, Forecast
from chanceopt.surrogate.lookouts import lookouts
from chanceopt.surrogate.trial import Trial, ratios

LOOKOUTS = 12  # and 2 d more, for both ends of each column
# At most this number of scenarios are added, in which earlier calls were worse than the model says.
MOST_REVISITED = 4


def surprises(trial: Trial) -> np.ndarray:
    """For each call so far, by how many lengths of its tail each member was above the model."""
    simulator = trial.simulator
    return ratios(
        trial.errors(simulator.designs, simulator.scenarios, simulator.values), trial.forecast.lengths
    )


def deep_failures(forecast: Forecast) -> list[int]:
    """For each binding member, the position beyond which too few of its failures lie to matter.

    A run may break down where one member fails, and that is a failure of the other limits too.
    """
    positions = []
    for values in forecast.values.T[forecast.binding]:
        worst = largest(values, int(RATE_TOLERANCE * np.count_nonzero(values > 0)) + 1)
        positions.append(worst[values[worst].argmin()])
    return positions if len(forecast.limits) > 1 else []


def look(trial: Trial) -> None:
    """Make the calls, in one round."""
    forecast = trial.forecast
    simulator = trial.simulator
    pool = trial.pool
    expected_to_hold = np.flatnonzero((forecast.values <= 0).all(axis=1))
    count = LOOKOUTS + 2 * pool.scenarios.shape[1]
    allowed = min(limit.allowed for limit in forecast.limits)
    positions = lookouts(pool, expected_to_hold, count, allowed, simulator.scenarios, trial.rng)
    worst = surprises(trial).max(axis=1)
    revisited = [i for i in largest(worst, MOST_REVISITED) if worst[i] > 1]
    chosen = pool.scenarios[[*positions, *deep_failures(forecast)]]
    scenarios = np.vstack([chosen, simulator.scenarios[revisited]])

    # Was it the design or the scenario that made g undefined nearby? Another scenario tells.
    suspects = simulator.designs[trial.region.contains(simulator.designs) & (worst == np.inf)]
    designs = np.vstack([np.tile(trial.region.x, (len(scenarios), 1)), suspects])
    simulator.run(designs, np.vstack([scenarios, np.tile(scenarios[0], (len(suspects), 1))]))


def unexpected_failures(trial: Trial) -> np.ndarray:
    """The values of all calls in the region that fail where the model is clear that they hold.

    Those at other designs where g is undefined in every scenario say nothing of this one, and are left out.
    """
    values = trial.simulator.values
    designs = trial.simulator.designs
    is_finite = np.isfinite(values)
    should_hold = trial.model.g(designs, trial.simulator.scenarios) <= 0
    is_unexpected = should_hold & ((values > 0) | ~is_finite) & (surprises(trial) > 1)
    is_ever_finite = (designs[:, None] == designs).all(axis=2) @ is_finite
    is_here = (designs == trial.region.x).all(axis=1, keepdims=True)
    return values[is_unexpected & (is_here | is_ever_finite) & trial.region.contains(designs)[:, None]]
