"""The search for whole numbers, by outer approximation (Duran and Grossmann, 1986).

The master proposes whole numbers, the core completes the other variables, an exact pass scores the design,
and planes at it join the master. A sample's quantile is not convex, so this proves nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np

from chanceopt.methods.auto.continuation import Continuation, Effort
from chanceopt.methods.auto.integer import cuts
from chanceopt.methods.auto.integer.cuts import Cut
from chanceopt.methods.auto.integer.master import Area, Master, Proposal
from chanceopt.methods.auto.integer.neighbours import Neighbourhood, likeliest
from chanceopt.methods.auto.nested import solve_within
from chanceopt.scaling.scales import measure
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent

REACHES = (1, 4, 1000)  # of the boxes that are searched in turn: planes say little far from their design
CHANGES = 4  # from the best design, within which its own planes are good: two items in, and two out
PATIENCE, POLISH_PATIENCE = 30, 150  # designs without a gain, after which an area is left
NODES_PER_DESIGN = 25  # a hard master counts as several designs
CAUTION, LEAST_CAUTION = 0.1, 0.03  # shares of a step by which the planes move in: at first, and at least
MORE_CAUTION, LESS_CAUTION = 1.5, 0.6  # the factors that adapt it


class Search:
    def __init__(self, incumbent: Incumbent, history: History, effort: Effort, relaxed: np.ndarray) -> None:
        self.incumbent, self.history, self.effort = incumbent, history, effort
        self.run, self.goal, self.relaxed, self.latest = incumbent.run, incumbent.goal, relaxed, relaxed
        self.scales = measure(self.run, relaxed, self.goal.rows)
        self.master = Master(self.run, relaxed, self.scales.variables)
        self.patience = POLISH_PATIENCE if effort.polish else PATIENCE
        self.nearby = Neighbourhood(self.master.origin, CHANGES, [])
        self.bends = cuts.objective_bends(self.run, self.goal, self.scales, relaxed)
        self.learn(relaxed)

    def everywhere(self) -> None:
        self.visit(self.master.origin)
        if not self.master.objective:  # it has no finite gradient
            return
        self.with_the_same_failures()
        searched = np.empty(0)
        for area in (Area(self.relaxed, reach) for reach in REACHES):
            if not np.array_equal(box := np.array(self.master.box(area)), searched):
                self.within(area)
            searched = box
        settled = self.incumbent.best is not None and cuts.are_exact(self.run, self.scales, self.relaxed)
        if self.effort.polish or self.bends or not settled:
            self.among_neighbours()

    @property
    def to_beat(self) -> float:
        return self.incumbent.best.objective if self.incumbent.best else np.inf

    def with_the_same_failures(self) -> None:
        """As without whole numbers. Then the members of a joint constraint no longer hide each other."""
        run, x = self.run, self.relaxed
        if not any(run.evaluator.shared):
            return
        given_cuts = list(cuts.of_region(run, self.scales, x))
        for c, shared in enumerate(run.evaluator.shared):
            planes_of = cuts.of_kept if shared else cuts.of_chance
            given_cuts += planes_of(run, self.goal, self.scales, x, c)
        local = Master(run, x, self.scales.variables)
        local.learn(self.master.objective[0], [plane for plane in given_cuts if plane.finite])
        if (found := local.propose(Area(x, REACHES[1]), self.to_beat).x) is not None:
            self.visit(found)

    def exhaust(self, propose: Callable[[], Proposal]) -> bool:
        """Visit one design after another. Returns whether they ran out before the patience did."""
        in_vain = 0
        while in_vain < self.patience:
            x, nodes = propose()
            if x is None or self.master.has_tried(x):
                return True
            in_vain = 0 if self.visit(x) else in_vain + 1 + nodes // NODES_PER_DESIGN
        return False

    def within(self, area: Area) -> None:
        if not self.exhaust(lambda: self.master.propose(area, self.to_beat)):
            proposals = self.cautious(area)
            self.exhaust(lambda: next(proposals, Proposal(x=None, nodes=0)))

    def cautious(self, area: Area) -> Iterator[Proposal]:
        """Planes lie outside a convex set, so with many variables a design on them is rarely feasible.
        Move them in: further after a design that fails, and less far when none is left."""
        caution = CAUTION
        while caution > LEAST_CAUTION:
            before = self.to_beat
            found = self.master.propose(area._replace(caution=caution), before)
            if found.x is None or self.master.has_tried(found.x):
                caution *= LESS_CAUTION
                continue
            yield found
            if self.to_beat == before:  # it has been visited since, in vain
                caution *= MORE_CAUTION

    def among_neighbours(self) -> None:
        """A few changes away by the best design's own planes, and then any number away by all planes."""

        def wider() -> Neighbourhood:
            return Neighbourhood(self.nearby.centre, np.inf, self.master.constraints)

        if self.incumbent.best and not np.array_equal(self.incumbent.best.x, self.nearby.centre):  # the start
            self.visit(self.incumbent.best.x)
        self.exhaust(lambda: likeliest(self.master, self.nearby, self.to_beat))
        self.exhaust(lambda: likeliest(self.master, wider(), self.to_beat))

    def visit(self, x: np.ndarray) -> bool:
        """Returns whether it led to a better design."""
        before = self.to_beat
        objective, constraints = self.learn(x)
        if not self.run.region.integer.all() and self.worth_completing(objective, constraints):
            objective, constraints = self.learn(x := self.completed(x))
        self.latest = x
        self.master.tried.append(x)
        if self.incumbent.best is None or np.array_equal(self.incumbent.best.x, x):
            self.nearby = Neighbourhood(x, CHANGES, constraints, objective if self.bends else None)
        return self.to_beat < before

    def learn(self, x: np.ndarray) -> tuple[Cut, list[Cut]]:
        """Give the master the planes at x. If they show a better design, an exact pass confirms it."""
        run, scales = self.run, self.scales
        objective = cuts.of_objective(run, self.goal, scales, x)
        chances = cuts.of_chances(run, self.goal, scales, x)
        constraints = [plane for plane in (*cuts.of_region(run, scales, x), *chances) if plane.finite]
        self.master.learn(objective, constraints)
        quantile = max((cut.value for cut in chances), default=-np.inf)
        if quantile <= 0 and objective.value < self.to_beat and not run.region.broken(x, scales.variables):
            self.incumbent.score(x, scales.variables)
        self.history.record(x, objective.value, quantile)
        return objective, constraints

    def worth_completing(self, objective: Cut, constraints: list[Cut]) -> bool:
        """Whether by these planes alone, other continuous variables could beat the best design."""
        if not objective.finite or self.incumbent.best is None:
            return objective.finite
        local = Master(self.run, objective.x, self.scales.variables)
        local.learn(objective, constraints)
        return local.propose(Area(objective.x, 0), self.to_beat).x is not None

    def completed(self, x: np.ndarray) -> np.ndarray:
        """With the best continuous variables for these whole ones."""
        region = self.run.region
        pinned = np.where(region.integer, x, region.lower), np.where(region.integer, x, region.upper)
        run = self.run.instead(x, integrality=None, bounds=pinned)
        path = Continuation(run, Effort(polish=self.effort.polish, swaps=self.effort.polish))
        return solve_within(self.incumbent, Incumbent(run, self.goal), path.solve, self.history).x
