"""The scenarios that lie on the boundary g = 0 of a chance constraint, and the member that is zero in each.

A joint constraint has one boundary, that of its largest member. With joint=False each member has its own,
and so has a deterministic member.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import Tail
from chanceopt.local.band import TOLERANCE, band_about_zero
from chanceopt.local.gradients import Unexplained
from chanceopt.local.neighbourhood import BINDING, evenly
from chanceopt.problem.risk import FEW_FAILURES

# The number of scenarios from which the members' spreads are taken: a quartile to within a tenth of them.
SPREAD_SAMPLE = 256


class Boundary(NamedTuple):
    """The arrays have an entry for each pair of a scenario and a member that is about zero in it."""

    positions: np.ndarray  # of the scenarios
    members: np.ndarray
    support: np.ndarray | None  # the positions of the scenarios at zero; None if the member is deterministic
    densities: np.ndarray  # in a band, each pair's part of its member's density at zero; otherwise ones
    to_nu: np.ndarray  # in a band, each pair's share of it over its density; NaN for a support scenario


def spreads_of(values: np.ndarray) -> np.ndarray:
    """Each member's interquartile range over its distinct values, so that a sentinel counts once."""
    ordered = np.sort(evenly(values, SPREAD_SAMPLE), axis=0)
    is_new = np.isfinite(ordered) & (np.diff(ordered, axis=0, prepend=-np.inf) > 0)
    ranks = is_new.cumsum(axis=0)
    members = np.arange(values.shape[1])
    low = ordered[(4 * ranks > ranks[-1]).argmax(axis=0), members]
    high = ordered[(4 * ranks >= 3 * ranks[-1]).argmax(axis=0), members]
    return high - low


def boundaries_of(
    values: np.ndarray, tail: Tail, response: np.ndarray, unused: np.ndarray, k: float
) -> Iterator[Boundary]:
    """Those that bind, from `values` (scenarios, members) on the sample of `tail`.

    `response` is each member's change when x moves by its lengths. `unused` is the probability that is
    left of the budget of `k` failures: one number if the members share it, and otherwise one for each.
    """
    size = len(values)
    largest = values.max(axis=0)
    deterministic = (largest <= 0) & (largest - values.min(axis=0) <= BINDING * response)
    for member in np.flatnonzero(deterministic & (largest > -BINDING * response)):
        # A sample that is too small to have a tail cannot show that the member uses none of the budget.
        to_nu = np.full(size, 0.0 if k >= FEW_FAILURES else np.nan)
        yield Boundary(np.arange(size), np.full(size, member), None, np.ones(size), to_nu)

    spreads = spreads_of(values)
    spreads = np.where(spreads > 0, spreads, np.where(response > 0, response, 1.0))
    candidates = np.flatnonzero(~deterministic & (largest >= -TOLERANCE * spreads))
    if len(unused) > 1:
        for member in candidates:
            yield from boundary_of(values, tail, np.array([member]), spreads, unused[member])
    elif len(candidates):
        yield from boundary_of(values, tail, candidates, spreads, unused[0])


def boundary_of(
    values: np.ndarray, tail: Tail, members: np.ndarray, spreads: np.ndarray, unused: float
) -> Iterator[Boundary]:
    """At most one, for `members` that share a budget."""
    scaled = values.T[members]
    scaled /= spreads[members, None]
    z = scaled.max(axis=0)
    is_support = (z >= -TOLERANCE) & (z <= 0)
    if tail.weight_of(is_support) / len(z) < unused:  # then even the support scenarios may fail
        return
    support = np.flatnonzero(is_support)
    band = band_about_zero(z, tail)
    positions = support if band is None else band.positions
    if not len(positions):  # it may well bind, but no scenario shows how
        raise Unexplained
    largest, scenario = np.nonzero(scaled[:, positions] >= z[positions] - TOLERANCE)  # several may tie
    densities = np.ones(len(scenario))
    to_nu = np.full(len(scenario), np.nan)
    if band is not None:
        units = spreads[members[largest]]
        densities = (band.densities / np.bincount(scenario))[scenario] / units
        to_nu = units / band.densities.sum()
    yield Boundary(positions[scenario], members[largest], support, densities, to_nu)


def thinned(boundary: Boundary, count: int) -> Boundary:
    """With about `count` pairs. Each member keeps its density, and a pair for either side of x."""
    densities = np.zeros(len(boundary.members))
    for member in np.unique(boundary.members):
        own = np.flatnonzero(boundary.members == member)
        chosen = evenly(own, max(len(own) * count // len(densities), 2))
        shares = boundary.densities[chosen] / boundary.densities[chosen].sum()
        densities[chosen] = shares * boundary.densities[own].sum()
    kept = densities > 0
    positions, members, support, _, to_nu = boundary
    return Boundary(positions[kept], members[kept], support, densities[kept], to_nu[kept])
