"""Distributions of SciPy's, as a function that draws scenarios."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chanceopt.layout import block_name, listed


def is_distribution(value: Any) -> bool:
    """A frozen one, such as scipy.stats.norm(1, 2), or the newer kind, such as scipy.stats.Normal()."""
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf"))


def has_distributions(value: Any) -> bool:
    """Whether it is one, or a list that begins with one, or a dict with any of those."""
    if isinstance(value, Mapping):
        return any(map(has_distributions, value.values()))
    if isinstance(value, list | tuple) and value:
        return is_distribution(value[0])
    return is_distribution(value)


def as_draw(given: Any, name: str) -> Callable[[np.random.Generator, int], Any]:
    """From a distribution, or from a dict or a list of independent ones."""
    if is_distribution(given):
        return FromDistribution(given)
    if isinstance(given, Mapping) and given:
        return IndependentBlocks({key: as_draw(each, block_name(key, name)) for key, each in given.items()})
    if isinstance(given, list | tuple) and given:
        return IndependentColumns([as_draw(each, f"entry {i} of {name}") for i, each in enumerate(given)])
    raise ValueError(
        f"{name}: expected a distribution of scipy.stats, such as norm(5, 0.25), got {reprlib.repr(given)}. "
        "A constant belongs in your functions."
    )


class IndependentBlocks:
    def __init__(self, draws: Mapping[Any, Callable]) -> None:
        self.draws = draws
        self.__name__ = listed(draws)

    def __call__(self, rng: np.random.Generator, count: int) -> dict[Any, np.ndarray]:
        return {key: draw(rng, count) for key, draw in self.draws.items()}


class IndependentColumns:
    """A multivariate distribution takes several columns."""

    def __init__(self, draws: list[Callable]) -> None:
        self.draws = draws
        self.__name__ = f"{len(draws)} distributions"

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.hstack([np.reshape(draw(rng, count), (count, -1)) for draw in self.draws])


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
