"""Bounds on a design's true failure rates."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from chanceopt.results.text import Part, as_html, as_text, percent

__all__ = ["Certificate"]


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What scenarios that a design has not seen say about its true failure rates.

    Attributes
    ----------
    names, epsilons
        The chance constraints, and the failure rates that they allow.
    failure_rates : ndarray
        The share of the unseen scenarios that fail each constraint.
    upper_bounds : ndarray
        With probability `confidence`, all true failure rates are at most these at once.
    confidence : float
    size : int
        The number of unseen scenarios.
    doubts : tuple of str
        The warnings that were given: signs that the scenarios are not independent, or not unseen.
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
        """Whether every upper bound is within its epsilon."""
        return bool((self.upper_bounds <= self.epsilons).all())

    def _summary(self) -> list[Part]:
        if self.holds:
            verdict = "every failure rate is within its epsilon"
        elif (self.failure_rates < self.epsilons).all():
            verdict = "the rates seen are within epsilon, but it takes more scenarios to show that they hold"
        else:
            verdict = "not every epsilon is shown to hold"
        assumption = "independent scenarios"
        if self.block > 1:
            assumption = f"independent blocks of {self.block:,} consecutive scenarios"
        parts: list[Part] = [
            f"On {self.size:,} unseen scenarios, with {percent(self.confidence)} confidence: {verdict}. "
            f"This assumes {assumption}."
        ]
        parts += [f"That is in doubt. {doubt}" for doubt in self.doubts]
        table = [["constraint", "allowed", "seen", "true rate at most"]]
        rows = zip(self.names, self.epsilons, self.failure_rates, self.upper_bounds, strict=True)
        for name, epsilon, rate, bound in rows:
            table.append([name, percent(epsilon), percent(rate), percent(bound)])
        parts.append(table)
        return parts

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())
