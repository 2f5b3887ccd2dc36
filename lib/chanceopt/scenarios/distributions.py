"""A distribution of SciPy's, as a function that draws scenarios."""

from typing import Any

import numpy as np


def is_distribution(value: Any) -> bool:
    """A frozen one, such as scipy.stats.norm(1, 2), or the newer kind, such as scipy.stats.Normal()."""
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf"))


class FromDistribution:
    """The `draw(rng, count)` of a `Sampler`."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.__name__ = getattr(distribution, "dist", distribution).__class__.__name__
        # Arrays of parameters give each scenario a shape, which a univariate `rvs` must be told.
        self.shape: tuple[int, ...] = ()
        if hasattr(distribution, "dist"):  # it is frozen and univariate
            one_scenario = distribution.rvs(random_state=np.random.default_rng(0))
            self.shape = np.shape(one_scenario)

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if not hasattr(self.distribution, "rvs"):
            return self.distribution.sample(count, rng=rng)
        at_least_two = max(count, 2)  # a multivariate `rvs` drops an axis of length one
        size = (at_least_two, *self.shape) if self.shape else at_least_two
        scenarios = self.distribution.rvs(size=size, random_state=rng)
        return scenarios[:count]
