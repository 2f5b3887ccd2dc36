"""The search for integer designs, by outer approximation (Duran and Grossmann, 1986).

Each iteration has four steps:

1. The master problem (master.py) proposes values for the integer variables.
2. With those fixed, the continuous subproblem is solved for the other variables.
3. If that design seems feasible and better, an exact pass scores it.
4. Its cuts join the master problem.

A sample's quantile is not convex, so the cuts give no lower bound, and the search proves nothing.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from chanceopt.methods.auto.continuation import Continuation
from chanceopt.methods.auto.integer.cuts import (
    Cut,
    enforced_scenario_cuts,
    nonlinear_cuts,
    objective_cut,
    quantile_cuts,
)
from chanceopt.methods.auto.integer.linearity import linearity_at
from chanceopt.methods.auto.integer.master import NO_PROPOSAL, Box, Master, Proposal
from chanceopt.methods.auto.integer.neighbours import Neighbourhood, least_violating_neighbour
from chanceopt.methods.auto.phases import Effort
from chanceopt.methods.auto.reductions.integers import FixedIntegers
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.scaling.scales import measure
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent

# The boxes around the relaxation's optimum are searched from the smallest, as a cut says little far from x_k.
BOX_RADII = (1, 4, 1000)
# The radius of the box in which the relaxation's discarded scenarios are tried.
FIXED_DISCARDS_RADIUS = BOX_RADII[1]
# The best design's own cuts are trusted while up to NEAR_CHANGES variables change: two items in, and two out.
NEAR_CHANGES = 4

# A box or a neighbourhood is left after PATIENCE designs in a row without an improvement.
PATIENCE = 30
POLISH_PATIENCE = 150  # with polish=True
# A hard master problem counts for more: a design uses 1 + nodes // NODES_PER_DESIGN of the patience.
NODES_PER_DESIGN = 25

# The tightening of the cuts, as a share of the most that a unit move of one variable changes each.
INITIAL_TIGHTENING = 0.1
MIN_TIGHTENING = 0.03  # at or below this, the tightened search ends
TIGHTENING_GROWTH = 1.5  # its factor after a design that was no improvement
TIGHTENING_DECAY = 0.6  # its factor when the master problem has no new design


class OuterApproximation:
    """Searches around `relaxed_x`, the optimum of the relaxation. The incumbent keeps the best design."""

    def __init__(self, incumbent: Incumbent, history: History, effort: Effort, relaxed_x: np.ndarray) -> None:
        self.incumbent = incumbent
        self.history = history
        self.polish = effort.polish
        # Below 1, it follows up another search: once a design is feasible, it then tightens no cuts either.
        self.share_of_patience = 1.0
        self.run = incumbent.run
        self.goal = incumbent.goal
        self.region = self.run.region
        self.evaluator = self.run.evaluator
        self.relaxed_x = relaxed_x
        self.latest_x = relaxed_x
        self.scales = measure(self.run, relaxed_x, self.goal.rows)
        self.master = self.new_master(relaxed_x)
        # Around the best design, with its own cuts; around the latest while none is feasible.
        self.near_best = Neighbourhood(self.master.origin, NEAR_CHANGES, [])
        self.linearity = linearity_at(self.run, self.goal, self.scales, relaxed_x)
        self.linearise_and_score(relaxed_x)

    @property
    def best_objective(self) -> float:
        best = self.incumbent.best
        return np.inf if best is None else best.objective

    def new_master(self, x: np.ndarray) -> Master:
        return Master(self.region, self.run.budget, x, self.scales.variables)

    @property
    def patience(self) -> int:
        full = POLISH_PATIENCE if self.polish else PATIENCE
        return full if self.incumbent.best is None else int(self.share_of_patience * full)

    def round_relaxation(self) -> None:
        self.visit(self.master.origin)
        if self.master.objective_cuts and any(self.evaluator.has_joint_members):
            self.try_discards_of_relaxation()

    def try_discards_of_relaxation(self) -> None:
        """Visit one design that discards the same scenarios of each joint constraint as the relaxation does.

        With those fixed, each member has a cut of its own, and the largest no longer hides the others.
        """
        x = self.relaxed_x
        cuts = list(nonlinear_cuts(self.run, self.scales, x))
        for c, members_share_discards in enumerate(self.evaluator.has_joint_members):
            if members_share_discards:
                cuts += enforced_scenario_cuts(self.evaluator, self.goal, self.scales, x, c)
            else:
                cuts += quantile_cuts(self.evaluator, self.goal, self.scales, x, c)
        master = self.new_master(x)
        master.add_cuts(self.master.objective_cuts[0], [cut for cut in cuts if cut.finite])
        proposal = master.propose(Box(x, FIXED_DISCARDS_RADIUS), self.best_objective)
        if proposal.x is not None:
            self.visit(proposal.x)

    def search_growing_boxes(self) -> None:
        """A box is skipped if the problem's bounds make it the same as the one before."""
        if not self.master.objective_cuts:  # the objective has no finite gradient
            return
        previous_bounds = np.empty(0)
        for radius in BOX_RADII:
            box = Box(self.relaxed_x, radius)
            bounds = np.array(self.master.bounds_in(box))
            if not np.array_equal(bounds, previous_bounds):
                self.search_box(box)
            previous_bounds = bounds

    def search_box(self, box: Box) -> None:
        exhausted = self.visit_proposals(lambda: self.master.propose(box, self.best_objective))
        if not exhausted and (self.incumbent.best is None or self.share_of_patience == 1):
            proposals = self.tightened_proposals(box)
            self.visit_proposals(lambda: next(proposals, NO_PROPOSAL))

    def tightened_proposals(self, box: Box) -> Iterator[Proposal]:
        """Proposals under tightened cuts. The caller must visit each before it asks for the next.

        Cuts lie outside a convex set, so with many variables a design on them is rarely feasible.
        """
        tightening = INITIAL_TIGHTENING
        while tightening > MIN_TIGHTENING:
            objective_before = self.best_objective
            proposal = self.master.propose(box, objective_before, tightening)
            if proposal.x is None or self.master.has_visited(proposal.x):
                tightening *= TIGHTENING_DECAY
                continue
            yield proposal
            if self.best_objective == objective_before:
                tightening *= TIGHTENING_GROWTH

    def search_neighbours(self) -> None:
        """First a few changes away, by the best design's own cuts; then any number away, by all cuts."""

        def propose_near() -> Proposal:
            return least_violating_neighbour(self.master, self.near_best, self.best_objective)

        def propose_far() -> Proposal:
            neighbourhood = Neighbourhood(self.near_best.centre, np.inf, self.master.constraint_cuts)
            return least_violating_neighbour(self.master, neighbourhood, self.best_objective)

        if not self.master.objective_cuts:
            return
        self.visit_best()
        self.visit_proposals(propose_near)
        self.visit_proposals(propose_far)

    def visit_best(self) -> None:
        """If the best design is the start or the local search's, complete it and add its cuts."""
        best = self.incumbent.best
        if best is not None and not np.array_equal(best.x, self.near_best.centre):
            self.visit(best.x)

    def visit_proposals(self, propose: Callable[[], Proposal]) -> bool:
        """Visit one design after another. Returns whether they ran out before the patience did."""
        patience_used = 0
        while patience_used < self.patience:
            x, nodes = propose()
            if x is None or self.master.has_visited(x):
                return True
            improved = self.visit(x)
            if improved:
                patience_used = 0
            else:
                patience_used += 1 + nodes // NODES_PER_DESIGN
        return False

    def visit(self, x: np.ndarray) -> bool:
        """Steps 2 to 4 for the integer values of x. Returns whether the best design improved."""
        objective_before = self.best_objective
        objective, constraints = self.linearise_and_score(x)
        has_continuous_variables = not self.region.integer.all()
        if has_continuous_variables and self.subproblem_may_improve(objective, constraints):
            x = self.solve_subproblem(x)
            objective, constraints = self.linearise_and_score(x)
        self.latest_x = x
        self.master.visited.append(x)

        best = self.incumbent.best
        if best is None or np.array_equal(best.x, x):
            soft_objective = None if self.linearity.objective else objective
            self.near_best = Neighbourhood(x, NEAR_CHANGES, constraints, soft_objective)
        return self.best_objective < objective_before

    def linearise_and_score(self, x: np.ndarray) -> tuple[Cut, list[Cut]]:
        """Add the cuts at x to the master, and return the objective's and the constraints'.

        If their values show x to be feasible and better, an exact pass confirms that.
        """
        objective = objective_cut(self.evaluator, self.goal, self.scales, x)
        chances: list[Cut] = []
        for c in range(len(self.goal.epsilons)):
            chances += quantile_cuts(self.evaluator, self.goal, self.scales, x, c)
        nonlinear = list(nonlinear_cuts(self.run, self.scales, x))
        constraints = [cut for cut in nonlinear + chances if cut.finite]
        self.master.add_cuts(objective, constraints)

        quantile = max((cut.value for cut in chances), default=-np.inf)
        promising = quantile <= 0 and objective.value < self.best_objective
        if promising and not self.run.violated(x, self.scales.variables):
            self.incumbent.score(x, self.scales.variables)
        self.history.record(x, objective.value, quantile if chances else np.nan, phase="outer approximation")
        return objective, constraints

    def subproblem_may_improve(self, objective: Cut, constraints: list[Cut]) -> bool:
        """Whether, by one design's cuts alone, moving its continuous variables could beat the best design."""
        if not objective.finite:
            return False
        if self.incumbent.best is None:
            return True
        master = self.new_master(objective.x)
        master.add_cuts(objective, constraints)
        proposal = master.propose(Box(objective.x, radius=0), self.best_objective)
        return proposal.x is not None

    def solve_subproblem(self, x: np.ndarray) -> np.ndarray:
        """x with the best continuous variables for its integer ones."""
        effort = Effort(polish=self.polish, swaps=self.polish)
        minimise = partial(Continuation(self.run.seed).solve, effort=effort)
        return Reduced(FixedIntegers(x), self.incumbent).solve(minimise, self.history).x
