"""A choice of scenarios to give up, with the best design for it, and other choices worth trying."""

from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.noise import nudged
from chanceopt.methods.auto.sample.approximation import binding
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import CUT, split_key
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.step import propose
from chanceopt.results.result import Status

TWINS = 1e-12  # scenarios are twins if they agree so closely, here and a little way off
TIE_BREAK = 1e-3  # the weight of what a choice would gain only a little way off
TRIED = 20  # binding scenarios, those with the largest multipliers, of which an unused failure takes one
LARGEST = 1e12  # stands for an infinite value, in spreads


@dataclass(frozen=True, eq=False)
class Choice:
    enforced: list[Enforced]  # one for each chance constraint
    descent: SqpResult

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def cost(self) -> float:
        costs = {Status.CONVERGED: self.descent.point.f, Status.UNBOUNDED: -np.inf}
        return costs.get(self.descent.status, np.inf)

    def with_failures(self, c: int, discarded: np.ndarray) -> list[Enforced]:
        return [
            enforced.but_discarding(discarded) if i == c else enforced
            for i, enforced in enumerate(self.enforced)
        ]

    def binding(self, c: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members and scenarios that hold the design back, and their multipliers."""
        members, positions, multipliers = binding(self.descent, c)
        known = (positions != CUT) & (multipliers > 0)
        return members[known], positions[known], multipliers[known]

    def some_binding(self, c: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Binding scenarios drawn by their multipliers, with their twins, which ask the same here and
        nearby: giving up only some of those would gain nothing."""
        screen, found = self.enforced[c].screen, []
        members, positions, multipliers = self.binding(c)
        sampled = screen.values_at(self.x)
        nearby = nudged(screen.scales.noise.differences, self.x)
        rows, columns = sampled.row_of(members)[0], sampled.column_of(positions)[0]
        for i in rng.choice(len(positions), len(positions), replace=False, p=multipliers / multipliers.sum()):
            twins = np.flatnonzero(
                np.abs(sampled.values[rows[i]] - sampled.values[rows[i], columns[i]]) <= TWINS
            )
            if len(twins) > 1:
                values = screen.evaluator.values(screen.g, nearby, sampled.rows.subset(twins))[:, members[i]]
                values *= screen.units.factors[members[i]]
                twins = twins[np.abs(values - values[twins == columns[i]]) <= TWINS]
            if len(twins) <= screen.allowed:
                found.append(sampled.positions[twins])
            if len(found) == count:
                break
        return np.unique(np.concatenate([np.arange(0), *found]))

    def taken_back(
        self, c: int, released: np.ndarray, blur: float, rng: np.random.Generator
    ) -> list[Enforced]:
        """This choice gave up the `released` scenarios too. Take back the others that fail it least."""
        screen = self.enforced[c].screen
        sampled, discarded = (
            screen.values_at(self.x),
            Enforced.at(screen, self.enforced[c].scale, self.x).discarded,
        )
        urgency = sampled.worst * rng.lognormal(0, blur, len(sampled.worst))
        urgency[np.isin(sampled.positions, released) & (sampled.worst > 0)] = np.inf
        discarded[sampled.positions] = False
        discarded[sampled.positions[sampled.violation_budget.worst(urgency)]] = True
        return self.with_failures(c, discarded)

    def spared_for(self, c: int, member: int) -> list[Enforced]:
        """The scenarios that do fail, and for the rest of the allowance the worst for this member."""
        screen, discarded = self.enforced[c].screen, self.enforced[c].discarded.copy()
        sampled = screen.values_at(self.x)
        ranking = screen.ranking(self.x, member, sampled.values[sampled.row_of(np.array([member]))[0][0]])
        discarded[sampled.positions] = False
        discarded[
            sampled.positions[sampled.violation_budget.worst(np.where(sampled.worst > 0, np.inf, ranking))]
        ] = True
        return self.with_failures(c, discarded)

    def spent(self, c: int, count: int) -> list[Enforced]:
        """The scenarios that fail, and the `count` binding ones that hold the model back most."""
        screen = self.enforced[c].screen
        sampled = screen.values_at(self.x)
        _, positions, multipliers = self.binding(c)
        tried = list(dict.fromkeys(positions[np.argsort(-multipliers)].tolist()))[:TRIED]
        gains = np.array([self.gain_without(c, position) for position in tried])
        best = np.array(tried)[np.argsort(-gains)[:count]]
        urgency = np.where(sampled.worst > 0, 2, np.isin(sampled.positions, best))
        chosen = sampled.violation_budget.worst(urgency)
        discarded = self.enforced[c].discarded.copy()
        discarded[sampled.positions] = False
        discarded[sampled.positions[chosen[urgency[chosen] > 0]]] = True
        return self.with_failures(c, discarded)

    def gain_without(self, c: int, position: int) -> float:
        """What one step would gain without the planes of this scenario. That evaluates nothing."""
        problem = self.descent.problem
        state = self.descent.state
        constraint_indices, tags = split_key(state.linearisations.key)
        is_its = (
            (problem.offsets[c] <= constraint_indices)
            & (constraint_indices < problem.offsets[c + 1])
            & (tags == position)
        )
        state = state._replace(linearisations=state.linearisations[~is_its], radius=1.0)
        return Merit.of(problem, state, propose(problem, state, 0.0), level_within_error=False).predicted

    def constraint_multipliers(self, c: int) -> np.ndarray:
        """The multipliers, summed for each member. Those of a restoration step are no prices."""
        members, _, multipliers = self.binding(c)
        return (
            np.bincount(members, multipliers, self.enforced[c].screen.g.size)
            * self.descent.constraint_multipliers.any()
        )

    def reallocated(
        self, c: int, constraint_multipliers: np.ndarray, thorough: bool, rng: np.random.Generator
    ) -> tuple[list[Enforced], float]:
        """All the failures chosen anew, as if raising each member's worst value cost its price; and what
        that would gain."""
        screen, discarded = self.enforced[c].screen, self.enforced[c].discarded.copy()
        with screen.evaluator.meter.compiling():
            from chanceopt.methods.auto.discarding import thresholds
        sampled = screen.values_at(self.x)
        constraint_multipliers = constraint_multipliers[sampled.members]
        relevant = (constraint_multipliers > 0) | (sampled.maxima[sampled.members] > 0)
        floor = (
            -LARGEST if screen.delayed is None else sampled.worst.min()
        )  # skipped scenarios may be that high
        # A member at a corner gains nothing where it stands. What a choice would gain shows a little way off.
        rows = zip(
            sampled.members[relevant].tolist(),
            sampled.values[relevant],
            constraint_multipliers[relevant],
            strict=True,
        )
        values = [
            row + TIE_BREAK * (screen.ranking(self.x, member, row) - row) if price > 0 else row
            for member, row, price in rows
        ]
        values, constraint_multipliers = (
            np.clip(values, floor, LARGEST),
            constraint_multipliers[relevant, None],
        )
        # A member that does not bind has no price yet, but would have one above zero.
        costs = np.where(
            constraint_multipliers > 0,
            constraint_multipliers * values,
            np.median(constraint_multipliers[constraint_multipliers > 0]) * np.maximum(values, 0),
        )
        now = np.flatnonzero(discarded[sampled.positions])
        table = thresholds.Table(
            costs.T, sampled.violation_budget.masses(len(sampled.positions)), sampled.violation_budget.amount
        )
        chosen, gain = thresholds.choose(table, now, thorough, rng, screen.evaluator.check)
        discarded[sampled.positions[now]] = False
        discarded[sampled.positions[chosen]] = True
        return self.with_failures(c, discarded), gain
