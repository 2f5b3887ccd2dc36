"""A chance constraint with its failures chosen: in every other scenario, each member must hold exactly."""

from typing import Any

import numpy as np

from chanceopt.methods.auto.look import Look
from chanceopt.methods.auto.ranks import largest
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.sqp import matrices
from chanceopt.methods.auto.sqp.planes import Planes, key_of, split_key
from chanceopt.methods.auto.sqp.subproblem import REACH, Reading

MARGIN = 1e-7  # in spreads of a member: far above rounding, and far below anything that matters
# For a member with fewer digits: so many standard deviations of its noise. Where that costs under a share of
# a spread it is so many more, because another batch may round otherwise.
NOISE_MARGIN, CHEAP, SAFE_NOISE_MARGIN = 3, 1e-4, 30
# The worst scenarios that get a plane: about as many as can bind at a vertex, twice over.
PER_VARIABLE, LEAST_PLANES, MOST_PLANES = 2, 8, 150
VALUES_PER_CALL = 5000  # that g computes in about the time of a call: planes may cost what the values do
TIES = 4  # times as many scenarios are looked through, as of equal ones only one gets a plane
QUANTILE_ERROR = 0.5  # in spreads, over the root of the number of failures: that of a normal tail quantile


class Kept:
    """One constraint for each member, or for `only` some. A plane's tag is its scenario's position."""

    always_near = False

    def __init__(
        self, screen: Screen, scale: np.ndarray, dropped: np.ndarray, only: np.ndarray | None = None
    ) -> None:
        self.screen, self.scale, self.dropped = screen, scale, dropped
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
    def at(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Kept":
        """Give up the scenarios that are worst at x."""
        if not screen.joint:
            return KeptApart(screen, scale, x)
        look = screen.look(x)
        dropped = np.zeros(len(screen.rows), bool) if screen.delayed is None else screen.delayed > screen.high
        dropped[look.positions[look.allowance.worst(look.worst)]] = True
        return cls(screen, scale, dropped)

    @classmethod
    def without_outliers(cls, screen: Screen, scale: np.ndarray, x: np.ndarray) -> "Kept":
        """Give up the scenarios in which some member is furthest above its own mean."""
        if not screen.joint:
            return KeptApart(screen, scale, x)
        look = screen.look(x)
        finite = np.isfinite(look.values)
        centres = np.mean(look.values, axis=1, where=finite, keepdims=True)
        dropped = np.zeros(len(screen.rows), bool)
        dropped[look.positions[look.allowance.worst(np.fmax.reduce(look.values - centres))]] = True
        return cls(screen, scale, dropped)

    def but_dropping(self, dropped: np.ndarray) -> "Kept":
        return Kept(self.screen, self.scale, dropped)

    def but_only(self, members: np.ndarray) -> "Kept":
        return Kept(self.screen, self.scale, self.dropped, members)

    def given_up(self, look: Look) -> Any:
        """An index of its values that do not count."""
        return np.s_[:, np.flatnonzero(self.dropped[look.positions])]

    def read(self, x: np.ndarray) -> Reading:
        look = self.screen.look(x)
        kept = look.values.copy()
        kept[self.given_up(look)] = -np.inf
        leaders, values = kept.argmax(axis=1), look.ceilings.copy()
        values[look.members] = kept[np.arange(len(kept)), leaders]
        values[~self.only] = -np.inf
        return Reading(values, self.errors, bool((values <= 0).all()), (look, kept, leaders))

    def worst_keys(self, reading: Reading) -> np.ndarray:
        """The worst scenario of each member, and the worst few in all."""
        look, kept, leaders = reading.detail
        mine = self.only[look.members]
        leaders = self.untied(look, kept, leaders) if len(self.only) > 1 else leaders
        keys = key_of(look.members, look.positions[leaders])[mine]
        if not mine.any():
            return keys
        kept, rows = (kept, look.members) if mine.all() else (kept[mine], look.members[mine])
        count = self.further_planes(look, len(keys))
        worst = kept.max(axis=0) if len(kept) > 1 else kept[0]
        top = largest(worst, TIES * count)
        members = rows[kept[:, top].argmax(axis=0)]
        _, distinct = np.unique(worst[top] + 1j * members, return_index=True)  # by value, and then by member
        return np.union1d(keys, key_of(members, look.positions[top])[distinct[-count:]])

    def further_planes(self, look: Look, members: int) -> int:
        """How many of the worst scenarios get one, besides the worst of each of so many members."""
        count = len(look.positions) * self.screen.g.size // VALUES_PER_CALL
        if members == 1 or self.screen.g.vjp is None:  # or else each plane costs a call
            count = max(count, LEAST_PLANES + PER_VARIABLE * len(self.scale) - members)
        return max(min(count, MOST_PLANES - members), LEAST_PLANES)

    def untied(self, look: Look, kept: np.ndarray, leaders: np.ndarray) -> np.ndarray:
        """Where a member is the same in all scenarios, the one that would be worst once it is not."""
        ceilings, ties, leaders = look.ceilings[look.members], self.screen.ties[look.members], leaders.copy()
        tied = ceilings - np.minimum(look.values[:, 0], look.values[:, -1]) <= ties
        for row in np.flatnonzero(tied & self.only[look.members] & (ceilings > -REACH)).tolist():
            ranking = self.screen.ranking(look.x, int(look.members[row]), look.values[row])
            is_level = kept[row] >= kept[row, leaders[row]] - ties[row]
            leaders[row] = np.where(is_level, ranking, -np.inf).argmax()
        return leaders

    def planes(self, x: np.ndarray, reading: Reading, least: float, wanted: set[int]) -> Planes:
        screen, (look, kept, _), keys = self.screen, reading.detail, self.worst_keys(reading)
        keys = np.array(sorted(wanted.union(keys[reading.values[split_key(keys)[0]] >= least].tolist())))
        if not len(keys):
            return Planes.none(len(x))
        members, positions = split_key(keys)
        (rows, watched), (columns, near) = look.row_of(members), look.column_of(positions)
        chosen = np.flatnonzero(watched & near & (kept[rows, columns] > -np.inf))
        chosen = chosen[np.argsort(columns[chosen], kind="stable")]  # scenarios are read in ascending order
        members, rows, columns = members[chosen], rows[chosen], columns[chosen]
        differences, scenarios = screen.scales.noise.differences, look.rows.subset(columns)
        blocks = screen.evaluator.gradients(screen.g, x, scenarios, differences, members)
        gradients = matrices.scaled(
            matrices.stacked(blocks, len(x)), screen.units.factors[members], self.scale
        )
        return Planes(kept[rows, columns], gradients, keys[chosen])


class KeptApart(Kept):
    """Each member gives up its own worst scenarios at x, or where it first comes near binding."""

    def __init__(self, screen: Screen, scale: np.ndarray, x: np.ndarray) -> None:
        super().__init__(screen, scale, np.empty(0, bool))
        self.by_member: dict[int, np.ndarray] = {}
        self.dropped = self.given_up(screen.look(x)).ravel()

    def given_up(self, look: Look) -> np.ndarray:
        mask = np.zeros(look.values.shape, bool)
        for row, member in enumerate(look.members.tolist()):
            if member not in self.by_member and look.ceilings[member] > 0:
                self.by_member[member] = look.allowance.worst(look.values[row])
            mask[row, self.by_member.get(member, [])] = True
        return mask
