"""A chance constraint with a set D of scenarios discarded, as a block of the SQP's subproblem.

Every other scenario is enforced. There is one constraint for each member j:

    max over s not in D of g_j(x, xi_s) <= 0.

With |D| <= k, this implies the chance constraint on the sample. The SQP models the maximum by the
linearisations of the few worst scenarios. How D is chosen is the subject of the package `discarding`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.order_statistics import largest
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of, split_key
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE, ConstraintValues

# About LEAST_LINEARISATIONS + LINEARISATIONS_PER_VARIABLE * n of the worst scenarios are linearised:
# twice as many as can bind at a vertex.
LINEARISATIONS_PER_VARIABLE = 2
LEAST_LINEARISATIONS = 8
MAX_LINEARISATIONS = 150
# Many chance constraints share this number, as only n can bind among them all.
MAX_SHARED_LINEARISATIONS = 600
# g computes this many values in about the time of a call. The linearisations may cost what the values do.
VALUES_PER_CALL = 5000
# Of equal scenarios only one is linearised, so this many candidates are looked at for each linearisation.
CANDIDATES_PER_LINEARISATION = 4

# A tail quantile of a normal member has a standard error of about QUANTILE_ERROR / sqrt(k), in its unit.
QUANTILE_ERROR = 0.5


class EnforcedDetail(NamedTuple):
    """What `read` leaves for `linearisations`."""

    sampled: SampleValues
    enforced_values: np.ndarray  # `sampled.values`, with -inf where a scenario is discarded
    worst_columns: np.ndarray  # of the largest entry in each row of that


class Enforced:
    """`discarded` marks D in the sample. If `included` marks some members, the others are left out.

    The tag in the key of a linearisation is its scenario's position in the sample.
    """

    always_linearised = False

    def __init__(
        self, screen: Screen, scale: np.ndarray, discarded: np.ndarray, included: np.ndarray | None = None
    ) -> None:
        self.screen = screen
        self.g = screen.g
        self.scale = scale
        self.discarded = discarded
        self.included = np.ones(self.g.size, bool) if included is None else included
        self.equal = np.zeros(self.g.size, bool)

        self.margins = screen.scales.margins
        self.errors = np.zeros(self.g.size)
        if screen.allowed:
            self.errors[screen.scales.random] = QUANTILE_ERROR / np.sqrt(screen.allowed)

    @classmethod
    def discarding_worst(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Enforced":
        """Discard the k scenarios that are worst at x."""
        if not screen.joint:
            return EnforcedIndividually(screen, scale, x)
        sampled = screen.values_at(x)
        discarded = screen.skipped_failures()
        is_hopeless = screen.hopeless(sampled).any(axis=0)
        columns = sampled.tail.discardable(np.where(is_hopeless, np.inf, sampled.worst))
        discarded[sampled.positions[columns]] = True
        return cls(screen, scale, discarded)

    @classmethod
    def discarding_outliers(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Enforced":
        """Discard the k scenarios in which some member is furthest above its own mean at x."""
        if not screen.joint:
            return EnforcedIndividually(screen, scale, x)
        sampled = screen.values_at(x)
        means = np.mean(sampled.values, axis=1, where=np.isfinite(sampled.values), keepdims=True)
        columns = sampled.tail.discardable(np.fmax.reduce(sampled.values - means))
        discarded = screen.skipped_failures()
        discarded[sampled.positions[columns]] = True
        return cls(screen, scale, discarded)

    def restricted_to(self, included: np.ndarray) -> "Enforced":
        return Enforced(self.screen, self.scale, self.discarded, included)

    def discarded_entries(self, sampled: SampleValues) -> Any:
        """An index of the entries of `sampled.values` that do not count."""
        return np.s_[:, np.flatnonzero(self.discarded[sampled.positions])]

    def read(self, x: np.ndarray) -> ConstraintValues:
        sampled = self.screen.values_at(x)
        enforced_values = sampled.values.copy()
        enforced_values[self.discarded_entries(sampled)] = -np.inf
        worst_columns = enforced_values.argmax(axis=1)
        values = sampled.maxima.copy()  # which stands for a member that is far from binding
        values[sampled.members] = enforced_values[np.arange(len(enforced_values)), worst_columns]
        values[~self.included] = -np.inf
        detail = EnforcedDetail(sampled, enforced_values, worst_columns)
        return ConstraintValues(values, self.errors, bool((values <= 0).all()), detail)

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        screen = self.screen
        sampled, enforced_values, _ = block_value.detail
        worst_keys = self.worst_keys(block_value.detail)
        worst_members, _ = split_key(worst_keys)
        near_binding = worst_keys[block_value.values[worst_members] >= least]
        keys = np.array(sorted(likely_active.union(near_binding.tolist())))
        if not len(keys):
            return Linearisations.none(len(x))

        # A likely active key may name a member or a scenario that was not evaluated here, or is discarded
        # now.
        members, positions = split_key(keys)
        rows = sampled.row_of(members)
        columns = sampled.column_of(positions)
        was_evaluated = (sampled.members[rows] == members) & (sampled.positions[columns] == positions)
        values = enforced_values[rows, columns]
        chosen = np.flatnonzero(was_evaluated & (values > -np.inf))
        chosen = chosen[np.argsort(columns[chosen], kind="stable")]  # scenarios are read in ascending order

        members = members[chosen]
        scenarios = sampled.rows.subset(columns[chosen])
        batches = screen.evaluator.gradients(self.g, x, scenarios, screen.scales.differences, members)
        gradients = matrices.scaled(
            matrices.stacked(batches, len(x)), screen.scales.factors[members], self.scale
        )
        return Linearisations(values[chosen], gradients, keys[chosen])

    def worst_keys(self, detail: EnforcedDetail) -> np.ndarray:
        """The keys of the worst scenario of each member, and of the worst few scenarios overall."""
        sampled, enforced_values, worst_columns = detail
        if len(self.included) > 1:
            worst_columns = self.worst_columns_without_ties(detail)
        members = sampled.members
        included = self.included[members]
        member_keys = key_of(members, sampled.positions[worst_columns])[included]
        if not included.any():
            return member_keys
        if not included.all():
            enforced_values = enforced_values[included]
            members = members[included]

        count = self.extra_linearisations(len(sampled.positions), len(member_keys))
        worst = enforced_values.max(axis=0) if len(enforced_values) > 1 else enforced_values[0]
        columns = largest(worst, CANDIDATES_PER_LINEARISATION * count)
        worst_members = members[enforced_values[:, columns].argmax(axis=0)]
        # Complex numbers sort by their real part first: here by value, and then by member.
        _, distinct = np.unique(worst[columns] + 1j * worst_members, return_index=True)
        keys_without_cuts = key_of(worst_members, sampled.positions[columns])[distinct[-count:]]
        return np.union1d(member_keys, keys_without_cuts)

    def extra_linearisations(self, scenarios: int, members: int) -> int:
        """How many of the worst scenarios are linearised, besides the worst one of each of the members."""
        count = scenarios * self.g.size // VALUES_PER_CALL
        if members == 1 or self.g.vjp is None or self.g.row_vjp is not None:  # or else each costs a call
            for_a_vertex = LEAST_LINEARISATIONS + LINEARISATIONS_PER_VARIABLE * len(self.scale)
            count = max(count, for_a_vertex - members)
        most = min(MAX_LINEARISATIONS, MAX_SHARED_LINEARISATIONS // self.screen.sharing)
        return max(min(count, most - members), LEAST_LINEARISATIONS)

    def worst_columns_without_ties(self, detail: EnforcedDetail) -> np.ndarray:
        """Where a member is the same in all scenarios, take the one that would be worst once it is not."""
        sampled, enforced_values, worst_columns = detail
        worst_columns = worst_columns.copy()
        maxima = sampled.maxima[sampled.members]
        tolerances = self.screen.scales.tie_tolerances[sampled.members]
        # A cheap test, on the first and the last scenario, comes before that on all of them.
        may_be_tied = maxima - np.minimum(sampled.values[:, 0], sampled.values[:, -1]) <= tolerances
        matters = self.included[sampled.members] & (maxima > -NEAR_ACTIVE_RANGE)
        if (may_be_tied & matters).any():
            is_tied = matters & (maxima - sampled.values.min(axis=1) <= tolerances)
            for row in np.flatnonzero(is_tied).tolist():
                ranking = self.screen.tie_break(sampled.x, int(sampled.members[row]))
                worst_columns[row] = np.where(enforced_values[row] > -np.inf, ranking, -np.inf).argmax()
        return worst_columns


class EnforcedIndividually(Enforced):
    """For `joint=False`: each member discards its own k worst scenarios, at x or where it first fails."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray) -> None:
        super().__init__(screen, scale, np.empty(0, bool))
        self.discarded_by_member: dict[int, np.ndarray] = {}  # their positions
        sampled = screen.values_at(x)
        self.discarded_entries(
            replace(sampled, values=np.where(screen.hopeless(sampled), np.inf, sampled.values))
        )

    def discarded_entries(self, sampled: SampleValues) -> np.ndarray:
        mask = np.zeros(sampled.values.shape, bool)
        for row, member in enumerate(sampled.members.tolist()):
            if member not in self.discarded_by_member and sampled.maxima[member] > 0:
                columns = sampled.tail.discardable(sampled.values[row])
                self.discarded_by_member[member] = sampled.positions[columns]
            if member in self.discarded_by_member:  # a window only widens, so it still has them
                mask[row, sampled.column_of(self.discarded_by_member[member])] = True
        return mask
