"""A choice of scenarios to give up, with the best design for it, and other choices worth trying."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto import thresholds
from chanceopt.methods.auto.kept import Kept, largest, members_of
from chanceopt.methods.auto.model import OLD
from chanceopt.methods.auto.sqp import Descent
from chanceopt.results.result import Status


@dataclass(frozen=True, eq=False)
class Choice:
    kept: list[Kept]  # one for each chance constraint
    descent: Descent

    @property
    def x(self) -> np.ndarray:
        return self.descent.point.x

    @property
    def cost(self) -> float:
        costs = {Status.CONVERGED: self.descent.point.f, Status.UNBOUNDED: -np.inf}
        return costs.get(self.descent.status, np.inf)

    def with_failures(self, c: int, dropped: np.ndarray) -> list[Kept]:
        return [Kept(kept.screen, dropped) if i == c else kept for i, kept in enumerate(self.kept)]

    def binding(self, c: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scenarios and members that hold the design back, and their multipliers."""
        active = self.descent.active
        mine = (active.owner == c) & (active.key != OLD)
        return *np.divmod(active.key[mine], self.kept[c].screen.g.size), self.descent.multipliers[mine]

    def some_binding(self, c: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Binding scenarios drawn by their multipliers, with their twins, which ask the same here and
        nearby: giving up only some of those would gain nothing."""
        screen, (positions, members, multipliers) = self.kept[c].screen, self.binding(c)
        run, look, found = screen.run, screen.look(self.x, members=True), []
        nearby = run.region.project(self.x + 1e-3 * run.differences.scale * rng.normal(size=len(self.x)))
        odds = multipliers / multipliers.sum()
        for i in rng.choice(len(positions), len(positions), replace=False, p=odds):
            place, j = np.searchsorted(look.positions, positions[i]), members[i]
            tied = np.flatnonzero(np.abs(members_of(look)[:, j] - members_of(look)[place, j]) <= 1e-12)
            if len(tied) > 1:
                values = run.values(screen.g, nearby, look.rows.subset(tied))[:, j] / screen.units[j]
                tied = tied[np.isclose(values, values[tied == place], rtol=0, atol=1e-12)]
            if len(tied) <= screen.allowed:
                found.append(look.positions[tied])
            if len(found) == count:
                break
        return np.unique(np.concatenate([np.arange(0), *found]))

    def taken_back(self, c: int, released: np.ndarray, blur: float, rng: np.random.Generator) -> list[Kept]:
        """This choice gave up the `released` scenarios too. Take back the others that fail it least."""
        screen = self.kept[c].screen
        look, dropped = screen.look(self.x, members=True), Kept.at(screen, self.x).dropped
        urgency = look.worst * rng.lognormal(0, blur, len(look.worst))
        urgency[np.isin(look.positions, released) & (look.worst > 0)] = np.inf
        dropped[look.positions] = False
        dropped[look.positions[largest(urgency, look.allowed)]] = True
        return self.with_failures(c, dropped)

    def repriced(self, c: int, rng: np.random.Generator) -> list[Kept]:
        """All the failures chosen anew, as if raising each member's worst value cost its multiplier."""
        screen, (_, members, multipliers) = self.kept[c].screen, self.binding(c)
        look, dropped = screen.look(self.x, members=True), self.kept[c].dropped.copy()
        floor = -1e12 if screen.delayed is None else look.worst.min()  # skipped scenarios may be that high
        values = np.clip(members_of(look), floor, 1e12)
        prices = np.bincount(members, multipliers, screen.g.size)
        # A member that does not bind has no price yet, but would have one above zero.
        costs = np.where(prices > 0, prices * values, np.median(prices[prices > 0]) * np.maximum(values, 0))
        now = np.flatnonzero(dropped[look.positions])
        chosen = thresholds.choose(costs, now, rng, screen.run.workers.check)
        dropped[look.positions[now]] = False
        dropped[look.positions[chosen]] = True
        return self.with_failures(c, dropped)
