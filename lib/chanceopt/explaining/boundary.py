"""The scenarios that lie on the boundary g = 0 of a chance constraint, and the member that is zero in each.

A joint constraint has one boundary, that of its largest member. With joint=False each member has its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from chanceopt.evaluation.tasks import worst_of
from chanceopt.evaluation.units import Units
from chanceopt.explaining.band import band_about_zero
from chanceopt.problem.risk import FEW_FAILURES

# The scenarios from which the members' spreads are taken, and as many again that fail.
SPREAD_SAMPLE = 256
# A member is deterministic if it never fails, and its range <= DETERMINISTIC_RANGE * its response to x.
DETERMINISTIC_RANGE = 1e-5
# Two values of a random member are the same if they differ by at most this share of its spread.
TOLERANCE = 1e-4
# A budget of k failures is used up if at most UNUSED_ERRORS * sqrt(k) are left, which Auto does not chase.
UNUSED_ERRORS = 0.5
# With a scenario at zero, it is used up from this share on: a further failure may take a whole swap.
MIN_USED_SHARE = 0.5
# Of scenarios with the same value, as those of an atom have, only so many are kept.
MAX_REPEATS = 6
# An atom is a value that more than MAX_TIES scenarios share. The values are discrete if the largest atoms of
# the members make up more than MAX_ATOM_SHARE of a band.
MAX_TIES = 4
MAX_ATOM_SHARE = 0.25


class Unexplained(Exception):
    """The conditions for an optimum cannot be set up at this design, or do not hold."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """The arrays have an entry for each pair of a scenario and a member that is about zero in it."""

    positions: np.ndarray  # of the scenarios
    members: np.ndarray
    failed: np.ndarray | None = None  # in each scenario; None if the member is deterministic
    # The rest is for a band. Without one the pairs are support scenarios, which stand for themselves alone.
    shares: np.ndarray = field(default_factory=partial(np.empty, 0))  # of the band's probability
    densities: np.ndarray = field(default_factory=partial(np.empty, 0))  # its part of its member's, at zero
    distances: np.ndarray = field(default_factory=partial(np.empty, 0))  # |value| / its member's spread

    @property
    def is_band(self) -> bool:
        return len(self.shares) > 0


def evenly(items: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the items, from the middle of as many equal parts."""
    if len(items) <= count:
        return items
    return items[(2 * np.arange(count) + 1) * len(items) // (2 * count)]


def spreads_of(values: np.ndarray) -> np.ndarray:
    """Each member's interquartile range over its distinct values, so that a sentinel or floor counts once."""
    failing = np.flatnonzero(values.max(axis=1) > 0)
    chosen = np.union1d(evenly(np.arange(len(values)), SPREAD_SAMPLE), evenly(failing, SPREAD_SAMPLE))
    ordered = np.sort(values[chosen], axis=0)
    is_new = np.isfinite(ordered) & (np.diff(ordered, axis=0, prepend=-np.inf) > 0)
    ranks = is_new.cumsum(axis=0)
    members = np.arange(values.shape[1])
    low = ordered[(4 * ranks > ranks[-1]).argmax(axis=0), members]
    high = ordered[(4 * ranks >= 3 * ranks[-1]).argmax(axis=0), members]
    return high - low


def boundaries_of(
    values: np.ndarray,
    probabilities: np.ndarray,
    response: np.ndarray,
    joint: bool,
    used: np.ndarray,
    k: float,
) -> Iterator[Boundary]:
    """Those that bind, from `values` (scenarios, members).

    `response` is each member's change when x moves by its own size. `used` is the share of the budget of `k`
    failures that is used: by the constraint, or unless it is `joint`, by each member.
    """
    largest = values.max(axis=0)
    deterministic = (largest <= 0) & (largest - values.min(axis=0) <= DETERMINISTIC_RANGE * response)
    for member in np.flatnonzero(
        deterministic & (largest >= -DETERMINISTIC_RANGE * response) & (response > 0)
    ):
        positions = evenly(np.arange(len(values)), MAX_REPEATS)
        # A sample that is too small to have a tail cannot show that the member uses none of the budget.
        failed = None if k >= FEW_FAILURES else np.zeros(len(values), bool)
        yield Boundary(positions, np.full(len(positions), member), failed)

    spreads = spreads_of(values)
    spreads = np.where(spreads > 0, spreads, np.where(response > 0, response, 1.0))
    may_bind = ~deterministic & (largest >= -TOLERANCE * spreads)
    groups = [np.flatnonzero(may_bind)] if joint else np.flatnonzero(may_bind)[:, None]
    for members in groups:
        if len(members):
            share = used[0 if joint else members[0]]
            scaled = values.take(members, axis=1)
            scaled /= spreads[members]
            yield from boundary_of(scaled, probabilities, members, spreads[members], share, k)


def boundary_of(
    scaled: np.ndarray,
    probabilities: np.ndarray,
    members: np.ndarray,
    spreads: np.ndarray,
    used: float,
    k: float,
) -> Iterator[Boundary]:
    """At most one, for `members` that share a budget. `scaled` has their values over their `spreads`."""
    z = worst_of(scaled, Units.plain(len(members)))
    support = np.flatnonzero((z >= -TOLERANCE) & (z <= 0))
    is_used_up = used >= max(1 - UNUSED_ERRORS / np.sqrt(k), MIN_USED_SHARE)
    may_bind = is_used_up or (len(support) > 0 and used >= MIN_USED_SHARE)
    band = band_about_zero(z, probabilities, TOLERANCE) if may_bind else None
    if band is not None and not is_discrete(scaled[band.positions]):
        positions = np.sort(band.positions)
        scenario, column = largest_members(scaled[positions])
        shares = probabilities[positions] / probabilities[positions].sum()
        shares = (shares / np.bincount(scenario))[scenario]
        densities = band.density * shares / spreads[column]
        pairs = positions[scenario]
        yield Boundary(pairs, members[column], z > 0, shares, densities, np.abs(z[pairs]))
    elif len(support):
        positions = without_repeats(support, z[support])
        scenario, column = largest_members(scaled[positions])
        yield Boundary(positions[scenario], members[column], z > 0)
    elif is_used_up:  # it may well bind, but no scenario shows how
        raise Unexplained


def largest_members(scaled: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row and the column of the largest entry in each row, and of any that tie with it."""
    return np.nonzero(scaled >= scaled.max(axis=1, keepdims=True) - TOLERANCE)


def is_discrete(scaled: np.ndarray) -> bool:
    z = scaled.max(axis=1)
    column = scaled.argmax(axis=1)
    atoms = [np.unique(z[column == j], return_counts=True)[1].max() for j in np.unique(column)]
    return sum(atom for atom in atoms if atom > MAX_TIES) > MAX_ATOM_SHARE * len(z)


def without_repeats(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    runs = np.split(positions[order], np.flatnonzero(np.diff(values[order])) + 1)
    return np.sort(np.concatenate([evenly(run, MAX_REPEATS) for run in runs]))


def thinned(boundary: Boundary, count: int, least: int) -> Boundary:
    """A band with about `count` pairs, and up to `least` of a rare member. Each member keeps its density."""
    if not boundary.is_band or len(boundary.members) <= count:
        return boundary
    factors = np.zeros(len(boundary.members))
    for member in np.unique(boundary.members):
        own = np.flatnonzero(boundary.members == member)
        chosen = evenly(own, max(least, len(own) * count // len(boundary.members)))
        factors[chosen] = boundary.shares[own].sum() / boundary.shares[chosen].sum()
    kept = factors > 0
    return replace(
        boundary,
        positions=boundary.positions[kept],
        members=boundary.members[kept],
        shares=(factors * boundary.shares)[kept],
        densities=(factors * boundary.densities)[kept],
        distances=boundary.distances[kept],
    )
