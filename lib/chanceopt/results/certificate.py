"""Bounds on a design's true failure rates."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from chanceopt.results.text import Part, as_html, as_text, percent

__all__ = ["Certificate"]

# In place of the epsilon of a `FailureRate`, which has none.
NO_EPSILON = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What scenarios that a design has not seen say about its true failure rates.

    Attributes
    ----------
    names, epsilons
        The chance constraints, and the failure rates that they allow. A `FailureRate` has a 1 there.
    failure_rates : ndarray
        The share of the unseen scenarios that fail each constraint.
    upper_bounds : ndarray
        With probability `confidence`, all true failure rates are at most these at once.
    confidence : float
    size : int
        The number of unseen scenarios.
    doubts : tuple of str
        Why the scenarios certify nothing, if so: they are not unseen, or copies, or too few for their
        clusters. The bounds are then void.
    block : int
        The bounds assume that runs of this many consecutive scenarios are independent of each other.
    """

    names: tuple[str, ...]
    epsilons: np.ndarray
    failure_rates: np.ndarray
    upper_bounds: np.ndarray
    confidence: float
    size: int
    _: KW_ONLY
    doubts: tuple[str, ...] = ()
    block: int = 1

    @property
    def holds(self) -> bool:
        """Whether there is no doubt, and each upper bound has an epsilon and is within it."""
        is_within = (self.upper_bounds <= self.epsilons) & (self.epsilons != NO_EPSILON)
        return bool(is_within.all()) and not self.doubts

    def _verdict(self) -> str:
        if self.doubts:
            return " ".join([f"These {self.size:,} scenarios certify nothing.", *self.doubts])
        if self.holds:
            verdict = "every failure rate is within its epsilon"
        elif (self.epsilons == NO_EPSILON).any():
            verdict = "the failure rate has the bound below, and no epsilon to hold"
        elif (self.failure_rates < self.epsilons).all():
            verdict = "the rates seen are within epsilon, but it takes more scenarios to show that they hold"
        else:
            verdict = "not every epsilon is shown to hold"
        assumption = "independent scenarios"
        if self.block > 1:
            assumption = f"independent blocks of {self.block:,} consecutive scenarios, to allow for clusters"
        return (
            f"On {self.size:,} unseen scenarios, with {percent(self.confidence)} confidence: {verdict}. "
            f"This assumes {assumption}."
        )

    def _summary(self) -> list[Part]:
        table = [["constraint", "allowed", "seen", "true rate at most"]]
        rows = zip(self.names, self.epsilons, self.failure_rates, self.upper_bounds, strict=True)
        for name, epsilon, rate, bound in rows:
            allowed = "not given" if epsilon == NO_EPSILON else percent(epsilon)
            table.append([name, allowed, percent(rate), "unknown" if self.doubts else percent(bound)])
        return [self._verdict(), table]

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())
