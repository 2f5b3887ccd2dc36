"""Sets the model against calls that it has not seen, at one design."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chanceopt.surrogate.forecast import RATE_TOLERANCE, Forecast
from chanceopt.surrogate.model import Model
from chanceopt.surrogate.pool import Pool
from chanceopt.surrogate.simulator import Simulator
from chanceopt.surrogate.trust_region import TrustRegion

# On the way, an error is bearable up to the tolerance, plus these shares of what the step is worth in g, and
# of the distance from the limit.
STEP_SHARE = 0.3
DISTANCE_SHARE = 0.1
# A final design is tested near the limit of each binding member in d / 2 scenarios, and at least in these.
LEAST_TESTS = 3
# A margin exceeds the last error by this share of a small one, since the next error may be a little larger.
SPARE_MARGIN = 0.2


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without overflow."""
    return np.hypot.reduce(np.abs(values), axis=0) / math.sqrt(len(values))


def ratios(errors: np.ndarray, units: np.ndarray) -> np.ndarray:
    """No error is none in any unit, also in that of a constant member, which is zero."""
    return np.where(errors == 0, 0, errors / units)


@dataclass(frozen=True)
class Trial:
    """Of a `model` at the centre of a `region`. Positions are those of scenarios in the pool."""

    model: Model
    region: TrustRegion
    forecast: Forecast
    pool: Pool
    simulator: Simulator
    rng: np.random.Generator

    @cached_property
    def deviations(self) -> list[np.ndarray]:
        """The model's own doubt about each member, in each scenario of its band."""
        return [
            self.model.of([j]).deviations(self.region.x, self.pool.scenarios[band])[:, 0]
            for j, band in enumerate(self.forecast.bands)
        ]

    @property
    def doubts(self) -> np.ndarray:
        """The typical one of each member."""
        return np.array([np.median(deviations) for deviations in self.deviations])

    def near_limits(self, is_final: bool) -> np.ndarray:
        """The positions in which to call g. One call serves every member in whose band it lies.

        A round takes the scenario that the model is least sure of, unless the member is surely slack. The
        final test takes a random sample, and leaves out no member.
        """
        forecast = self.forecast
        most = max(LEAST_TESTS, self.pool.scenarios.shape[1] // 2) if is_final else 1
        uncertainties = np.maximum(RATE_TOLERANCE * forecast.lengths, 2 * self.doubts)
        # The share of those calls that each member needs: all if it binds, and fewer if it is slack.
        needs = np.fmin(uncertainties / forecast.tolerances, 1)
        needs[needs.argmax()] = 1  # so that g is called at every design
        chosen: list[int] = []
        for band, deviations, need in zip(forecast.bands, self.deviations, needs, strict=True):
            missing = max(round(need * most), int(is_final)) - np.count_nonzero(np.isin(chosen, band))
            order = self.rng.permutation(band) if is_final else band[np.argsort(-deviations)]
            chosen += order[~np.isin(order, chosen)][: max(missing, 0)].tolist()
        return np.array(chosen, int)

    def errors(self, designs: np.ndarray, scenarios: np.ndarray, values: np.ndarray) -> np.ndarray:
        """g less the model, (b, m). A value that is not finite is a failure: no error, or a gross one."""
        predicted = self.model.g(designs, scenarios)
        is_expected = predicted >= -RATE_TOLERANCE * self.forecast.lengths
        return np.where(np.isfinite(values), values - predicted, np.where(is_expected, 0, np.inf))

    def errors_near_limits(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of each member, over the calls in its band. Where it has none, the model's own doubt stands in."""
        errors = self.errors(self.region.x, self.pool.scenarios[positions], values)
        found = self.doubts
        for j, band in enumerate(self.forecast.bands):
            own = errors[np.isin(positions, band), j]
            if len(own):
                found[j] = root_mean_square(own)
        return found

    def margins(self, errors: np.ndarray) -> np.ndarray:
        """For the next design. Larger errors rule out a success anyway, and need no step to the safe side."""
        small = RATE_TOLERANCE * self.forecast.lengths
        return np.minimum(np.maximum(errors, self.doubts) + SPARE_MARGIN * small, small)

    @cached_property
    def sways(self) -> np.ndarray:
        """By how much each member can change over the region at its limit, to first order."""
        at_limits = self.pool.scenarios[[band[0] for band in self.forecast.bands]]
        return np.einsum("jji,i->j", np.abs(self.model.grad(self.region.x, at_limits)), self.region.reach)

    @property
    def span(self) -> float:
        """The least sway of a member that matters, in lengths of its tail."""
        watched = self.forecast.watched
        return np.nanmin(self.sways[watched] / self.forecast.lengths[watched], initial=np.inf)

    def misfit(self, designs: np.ndarray, scenarios: np.ndarray, values: np.ndarray, gain: float) -> float:
        """The errors of the worst member in these calls, over what a step with this gain can bear."""
        step_worth = gain * self.sways
        distances = np.abs(self.model.g(designs, scenarios))
        bearable = self.forecast.tolerances + STEP_SHARE * step_worth + DISTANCE_SHARE * distances
        return root_mean_square(ratios(self.errors(designs, scenarios, values), bearable)).max()
