"""How one chance constraint fares at a design."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

__all__ = ["Risk"]


@dataclass(frozen=True, eq=False)
class Risk:
    """How one chance constraint fares at a design, by an exact pass.

    Attributes
    ----------
    name, epsilon
        The constraint, and the failure rate that it allows.
    failure_rate : float
        The share of the scenarios that fail it. With ``joint=False``, that of the member that fails most.
    members : tuple of str
        The names of its members; an individual constraint has one.
    member_failure_rates : ndarray
        The share of the scenarios in which each member fails.
    values : ndarray
        g, or its largest member, in up to 20,000 evenly spaced scenarios. With ``joint=False``, the member
        that fails most.
    sensitivity : float
        d objective / d epsilon: zero or less, or NaN where it cannot be had.
    expected_rate : float
        The failure rate to expect on new data, or NaN where it cannot be had.
    """

    name: str
    epsilon: float
    failure_rate: float
    members: tuple[str, ...]
    member_failure_rates: np.ndarray
    values: np.ndarray
    _: KW_ONLY
    sensitivity: float = np.nan
    expected_rate: float = np.nan

    @property
    def worst_members(self) -> list[tuple[str, float]]:
        """Each member's name and failure rate, from the one that fails most."""
        pairs = zip(self.members, self.member_failure_rates.tolist(), strict=True)
        return sorted(pairs, key=lambda pair: -pair[1])
