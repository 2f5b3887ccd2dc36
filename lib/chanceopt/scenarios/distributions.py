"""A distribution of SciPy's, as a function that draws scenarios."""

from typing import Any

import numpy as np


def is_distribution(value: Any) -> bool:
    """A frozen one, such as scipy.stats.norm(1, 2), or the newer kind, such as scipy.stats.Normal()."""
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf"))


class FromDistribution:
    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.__name__ = getattr(distribution, "dist", distribution).__class__.__name__
        rng = np.random.default_rng(0)
        # Arrays of parameters give each scenario a shape, which a univariate `rvs` must be told.
        self.shape = np.shape(distribution.rvs(random_state=rng)) if hasattr(distribution, "dist") else ()

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if not hasattr(self.distribution, "rvs"):
            return self.distribution.sample(count, rng=rng)
        size = max(count, 2)  # a multivariate `rvs` drops an axis of length one
        return self.distribution.rvs(size=(size, *self.shape) if self.shape else size, random_state=rng)[
            :count
        ]
