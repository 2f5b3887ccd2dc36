"""A chance constraint with its failures chosen: in every other scenario, each member must hold exactly."""

from typing import Any

import numpy as np

from chanceopt.methods.auto.sample.ranks import largest
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of, split_key
from chanceopt.methods.sqp.subproblem import REACH, ConstraintValues

MARGIN = 1e-7  # in spreads of a member: far above rounding, and far below anything that matters
# For a member with fewer digits: so many standard deviations of its noise. Where that costs under a share of
# a spread it is so many more, because another batch may round otherwise.
NOISE_MARGIN, CHEAP, SAFE_NOISE_MARGIN = 3, 1e-4, 30
# The worst scenarios that get a plane: about as many as can bind at a vertex, twice over.
PER_VARIABLE, LEAST_PLANES, MOST_PLANES = 2, 8, 150
VALUES_PER_CALL = 5000  # that g computes in about the time of a call: planes may cost what the values do
TIES = 4  # times as many scenarios are looked through, as of equal ones only one gets a plane
QUANTILE_ERROR = 0.5  # in spreads, over the root of the number of failures: that of a normal tail quantile


class Enforced:
    """One constraint for each member, or for `only` some. A plane's tag is its scenario's position."""

    always_near = False

    def __init__(
        self, screen: Screen, scale: np.ndarray, discarded: np.ndarray, only: np.ndarray | None = None
    ) -> None:
        self.screen, self.scale, self.discarded = screen, scale, discarded
        self.only = np.ones(screen.g.size, bool) if only is None else only
        noise = screen.scales.noise.level * screen.units.factors
        self.margins = np.maximum(NOISE_MARGIN * noise, np.clip(SAFE_NOISE_MARGIN * noise, MARGIN, CHEAP))
        self.equal = np.zeros(screen.g.size, bool)
        self.errors = (
            QUANTILE_ERROR / np.sqrt(screen.allowed) * screen.scales.random
            if screen.allowed
            else 0 * self.margins
        )

    @classmethod
    def at(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Enforced":
        """Give up the scenarios that are worst at x."""
        if not screen.joint:
            return EnforcedIndividually(screen, scale, x)
        sampled = screen.values_at(x)
        discarded = (
            np.zeros(len(screen.rows), bool) if screen.delayed is None else screen.delayed > screen.high
        )
        discarded[sampled.positions[sampled.violation_budget.worst(sampled.worst)]] = True
        return cls(screen, scale, discarded)

    @classmethod
    def without_outliers(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Enforced":
        """Give up the scenarios in which some member is furthest above its own mean."""
        if not screen.joint:
            return EnforcedIndividually(screen, scale, x)
        sampled = screen.values_at(x)
        finite = np.isfinite(sampled.values)
        centres = np.mean(sampled.values, axis=1, where=finite, keepdims=True)
        discarded = np.zeros(len(screen.rows), bool)
        discarded[
            sampled.positions[sampled.violation_budget.worst(np.fmax.reduce(sampled.values - centres))]
        ] = True
        return cls(screen, scale, discarded)

    def but_discarding(self, discarded: np.ndarray) -> "Enforced":
        return Enforced(self.screen, self.scale, discarded)

    def but_only(self, members: np.ndarray) -> "Enforced":
        return Enforced(self.screen, self.scale, self.discarded, members)

    def discarded_entries(self, sampled: SampleValues) -> Any:
        """An index of its values that do not count."""
        return np.s_[:, np.flatnonzero(self.discarded[sampled.positions])]

    def read(self, x: np.ndarray) -> ConstraintValues:
        sampled = self.screen.values_at(x)
        enforced = sampled.values.copy()
        enforced[self.discarded_entries(sampled)] = -np.inf
        leaders, values = enforced.argmax(axis=1), sampled.maxima.copy()
        values[sampled.members] = enforced[np.arange(len(enforced)), leaders]
        values[~self.only] = -np.inf
        return ConstraintValues(values, self.errors, bool((values <= 0).all()), (sampled, enforced, leaders))

    def worst_keys(self, block_value: ConstraintValues) -> np.ndarray:
        """The worst scenario of each member, and the worst few in all."""
        sampled, enforced, leaders = block_value.detail
        mine = self.only[sampled.members]
        leaders = self.untied(sampled, enforced, leaders) if len(self.only) > 1 else leaders
        keys = key_of(sampled.members, sampled.positions[leaders])[mine]
        if not mine.any():
            return keys
        enforced, rows = (
            (enforced, sampled.members) if mine.all() else (enforced[mine], sampled.members[mine])
        )
        count = self.further_planes(sampled, len(keys))
        worst = enforced.max(axis=0) if len(enforced) > 1 else enforced[0]
        top = largest(worst, TIES * count)
        members = rows[enforced[:, top].argmax(axis=0)]
        _, distinct = np.unique(worst[top] + 1j * members, return_index=True)  # by value, and then by member
        return np.union1d(keys, key_of(members, sampled.positions[top])[distinct[-count:]])

    def further_planes(self, sampled: SampleValues, members: int) -> int:
        """How many of the worst scenarios get one, besides the worst of each of so many members."""
        count = len(sampled.positions) * self.screen.g.size // VALUES_PER_CALL
        if members == 1 or self.screen.g.vjp is None:  # or else each plane costs a call
            count = max(count, LEAST_PLANES + PER_VARIABLE * len(self.scale) - members)
        return max(min(count, MOST_PLANES - members), LEAST_PLANES)

    def untied(self, sampled: SampleValues, enforced: np.ndarray, leaders: np.ndarray) -> np.ndarray:
        """Where a member is the same in all scenarios, the one that would be worst once it is not."""
        maxima, ties, leaders = (
            sampled.maxima[sampled.members],
            self.screen.ties[sampled.members],
            leaders.copy(),
        )
        tied = maxima - np.minimum(sampled.values[:, 0], sampled.values[:, -1]) <= ties
        for row in np.flatnonzero(tied & self.only[sampled.members] & (maxima > -REACH)).tolist():
            ranking = self.screen.ranking(sampled.x, int(sampled.members[row]), sampled.values[row])
            is_level = enforced[row] >= enforced[row, leaders[row]] - ties[row]
            leaders[row] = np.where(is_level, ranking, -np.inf).argmax()
        return leaders

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, wanted: set[int]
    ) -> Linearisations:
        screen, (sampled, enforced, _), keys = self.screen, block_value.detail, self.worst_keys(block_value)
        keys = np.array(sorted(wanted.union(keys[block_value.values[split_key(keys)[0]] >= least].tolist())))
        if not len(keys):
            return Linearisations.none(len(x))
        members, positions = split_key(keys)
        (rows, watched), (columns, near) = sampled.row_of(members), sampled.column_of(positions)
        chosen = np.flatnonzero(watched & near & (enforced[rows, columns] > -np.inf))
        chosen = chosen[np.argsort(columns[chosen], kind="stable")]  # scenarios are read in ascending order
        members, rows, columns = members[chosen], rows[chosen], columns[chosen]
        differences, scenarios = screen.scales.noise.differences, sampled.rows.subset(columns)
        blocks = screen.evaluator.gradients(screen.g, x, scenarios, differences, members)
        gradients = matrices.scaled(
            matrices.stacked(blocks, len(x)), screen.units.factors[members], self.scale
        )
        return Linearisations(enforced[rows, columns], gradients, keys[chosen])


class EnforcedIndividually(Enforced):
    """Each member gives up its own worst scenarios at x, or where it first comes near binding."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray) -> None:
        super().__init__(screen, scale, np.empty(0, bool))
        self.by_member: dict[int, np.ndarray] = {}
        self.discarded = self.discarded_entries(screen.values_at(x)).ravel()

    def discarded_entries(self, sampled: SampleValues) -> np.ndarray:
        mask = np.zeros(sampled.values.shape, bool)
        for row, member in enumerate(sampled.members.tolist()):
            if member not in self.by_member and sampled.maxima[member] > 0:
                self.by_member[member] = sampled.violation_budget.worst(sampled.values[row])
            mask[row, self.by_member.get(member, [])] = True
        return mask
