"""A choice of scenarios to give up, with the best design for it, and other choices worth trying."""

from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.noise import nudged
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.sqp.descent import Descent
from chanceopt.methods.auto.sqp.merit import Merit
from chanceopt.methods.auto.sqp.planes import CUT, split_key
from chanceopt.methods.auto.sqp.step import propose
from chanceopt.methods.auto.stage import binding
from chanceopt.results.result import Status

TWINS = 1e-12  # scenarios are twins if they agree so closely, here and a little way off
TIE_BREAK = 1e-3  # the weight of what a choice would gain only a little way off
TRIED = 20  # binding scenarios, those with the largest multipliers, of which an unused failure takes one
LARGEST = 1e12  # stands for an infinite value, in spreads


@dataclass(frozen=True, eq=False)
class Choice:
    kept: list[Kept]  # one for each chance constraint
    descent: Descent

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def cost(self) -> float:
        costs = {Status.CONVERGED: self.descent.point.f, Status.UNBOUNDED: -np.inf}
        return costs.get(self.descent.status, np.inf)

    def with_failures(self, c: int, dropped: np.ndarray) -> list[Kept]:
        return [kept.but_dropping(dropped) if i == c else kept for i, kept in enumerate(self.kept)]

    def binding(self, c: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members and scenarios that hold the design back, and their multipliers."""
        members, positions, multipliers = binding(self.descent, c)
        known = (positions != CUT) & (multipliers > 0)
        return members[known], positions[known], multipliers[known]

    def some_binding(self, c: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Binding scenarios drawn by their multipliers, with their twins, which ask the same here and
        nearby: giving up only some of those would gain nothing."""
        screen, found = self.kept[c].screen, []
        members, positions, multipliers = self.binding(c)
        look = screen.look(self.x)
        nearby = nudged(screen.scales.noise.differences, self.x)
        rows, columns = look.row_of(members)[0], look.column_of(positions)[0]
        for i in rng.choice(len(positions), len(positions), replace=False, p=multipliers / multipliers.sum()):
            twins = np.flatnonzero(np.abs(look.values[rows[i]] - look.values[rows[i], columns[i]]) <= TWINS)
            if len(twins) > 1:
                values = screen.evaluator.values(screen.g, nearby, look.rows.subset(twins))[:, members[i]]
                values *= screen.units.factors[members[i]]
                twins = twins[np.abs(values - values[twins == columns[i]]) <= TWINS]
            if len(twins) <= screen.allowed:
                found.append(look.positions[twins])
            if len(found) == count:
                break
        return np.unique(np.concatenate([np.arange(0), *found]))

    def taken_back(self, c: int, released: np.ndarray, blur: float, rng: np.random.Generator) -> list[Kept]:
        """This choice gave up the `released` scenarios too. Take back the others that fail it least."""
        screen = self.kept[c].screen
        look, dropped = screen.look(self.x), Kept.at(screen, self.kept[c].scale, self.x).dropped
        urgency = look.worst * rng.lognormal(0, blur, len(look.worst))
        urgency[np.isin(look.positions, released) & (look.worst > 0)] = np.inf
        dropped[look.positions] = False
        dropped[look.positions[look.allowance.worst(urgency)]] = True
        return self.with_failures(c, dropped)

    def spared_for(self, c: int, member: int) -> list[Kept]:
        """The scenarios that do fail, and for the rest of the allowance the worst for this member."""
        screen, dropped = self.kept[c].screen, self.kept[c].dropped.copy()
        look = screen.look(self.x)
        ranking = screen.ranking(self.x, member, look.values[look.row_of(np.array([member]))[0][0]])
        dropped[look.positions] = False
        dropped[look.positions[look.allowance.worst(np.where(look.worst > 0, np.inf, ranking))]] = True
        return self.with_failures(c, dropped)

    def spent(self, c: int, count: int) -> list[Kept]:
        """The scenarios that fail, and the `count` binding ones that hold the model back most."""
        screen = self.kept[c].screen
        look = screen.look(self.x)
        _, positions, multipliers = self.binding(c)
        tried = list(dict.fromkeys(positions[np.argsort(-multipliers)].tolist()))[:TRIED]
        gains = np.array([self.gain_without(c, position) for position in tried])
        best = np.array(tried)[np.argsort(-gains)[:count]]
        urgency = np.where(look.worst > 0, 2, np.isin(look.positions, best))
        chosen = look.allowance.worst(urgency)
        dropped = self.kept[c].dropped.copy()
        dropped[look.positions] = False
        dropped[look.positions[chosen[urgency[chosen] > 0]]] = True
        return self.with_failures(c, dropped)

    def gain_without(self, c: int, position: int) -> float:
        """What one step would gain without the planes of this scenario. That evaluates nothing."""
        problem = self.descent.problem
        state = self.descent.state
        owners, tags = split_key(state.planes.key)
        is_its = (problem.firsts[c] <= owners) & (owners < problem.firsts[c + 1]) & (tags == position)
        state = state._replace(planes=state.planes[~is_its], radius=1.0)
        return Merit.of(problem, state, propose(problem, state, 0.0), rough=False).predicted

    def prices(self, c: int) -> np.ndarray:
        """The multipliers, summed for each member. Those of a restoration step are no prices."""
        members, _, multipliers = self.binding(c)
        return np.bincount(members, multipliers, self.kept[c].screen.g.size) * self.descent.prices.any()

    def repriced(
        self, c: int, prices: np.ndarray, thorough: bool, rng: np.random.Generator
    ) -> tuple[list[Kept], float]:
        """All the failures chosen anew, as if raising each member's worst value cost its price; and what
        that would gain."""
        screen, dropped = self.kept[c].screen, self.kept[c].dropped.copy()
        with screen.evaluator.meter.compiling():
            from chanceopt.methods.auto import thresholds
        look = screen.look(self.x)
        prices = prices[look.members]
        relevant = (prices > 0) | (look.ceilings[look.members] > 0)
        floor = -LARGEST if screen.delayed is None else look.worst.min()  # skipped scenarios may be that high
        # A member at a corner gains nothing where it stands. What a choice would gain shows a little way off.
        rows = zip(look.members[relevant].tolist(), look.values[relevant], prices[relevant], strict=True)
        values = [
            row + TIE_BREAK * (screen.ranking(self.x, member, row) - row) if price > 0 else row
            for member, row, price in rows
        ]
        values, prices = np.clip(values, floor, LARGEST), prices[relevant, None]
        # A member that does not bind has no price yet, but would have one above zero.
        costs = np.where(prices > 0, prices * values, np.median(prices[prices > 0]) * np.maximum(values, 0))
        now = np.flatnonzero(dropped[look.positions])
        table = thresholds.Table(costs.T, look.allowance.masses(len(look.positions)), look.allowance.amount)
        chosen, gain = thresholds.choose(table, now, thorough, rng, screen.evaluator.check)
        dropped[look.positions[now]] = False
        dropped[look.positions[chosen]] = True
        return self.with_failures(c, dropped), gain
