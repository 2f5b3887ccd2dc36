"""The search for integer designs, by outer approximation (Duran and Grossmann, 1986).

Each iteration has four steps:

1. The master problem (master.py) proposes values for the integer variables.
2. With those fixed, the continuous subproblem is solved for the other variables.
3. If that design seems feasible and better, an exact pass scores it.
4. Its cuts join the master problem.

A sample's quantile is not convex, so the cuts give no lower bound, and the search proves nothing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from chanceopt.methods.auto.continuation import Continuation
from chanceopt.methods.auto.integer.cuts import Cut, nonlinear_cuts, objective_cut, quantile_cuts
from chanceopt.methods.auto.integer.linearity import linearity_at
from chanceopt.methods.auto.integer.master import Box, Master, Proposal
from chanceopt.methods.auto.integer.neighbours import Neighbourhood, least_violating_neighbour
from chanceopt.methods.auto.phases import Effort
from chanceopt.methods.auto.reductions.integers import FixedIntegers
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.scaling.scales import measure
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent

# The boxes around the relaxation's optimum are searched from the smallest, as a cut says little far from x_k.
BOX_RADII = (1, 4, 1000)

# A box or a neighbourhood is left after PATIENCE designs in a row without an improvement.
PATIENCE = 30
POLISH_PATIENCE = 150  # with polish=True
# A hard master problem counts for more: a design uses 1 + nodes // NODES_PER_DESIGN of the patience.
NODES_PER_DESIGN = 25


class OuterApproximation:
    """Searches around `relaxed_x`, the optimum of the relaxation. The incumbent keeps the best design."""

    def __init__(self, incumbent: Incumbent, history: History, effort: Effort, relaxed_x: np.ndarray) -> None:
        self.incumbent = incumbent
        self.history = history
        self.polish = effort.polish
        self.share_of_patience = 1.0  # once a design is feasible. It is less after a local search
        self.run = incumbent.run
        self.goal = incumbent.goal
        self.region = self.run.region
        self.evaluator = self.run.evaluator
        self.relaxed_x = relaxed_x
        self.latest_x = relaxed_x
        self.scales = measure(self.run, relaxed_x, self.goal.rows)
        self.master = self.new_master(relaxed_x)
        # Around the best design, with its own cuts; around the latest while none is feasible.
        self.near_best = Neighbourhood(self.master.origin, [])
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

    def search_growing_boxes(self) -> None:
        """A box is skipped if the problem's bounds make it the same as the one before."""
        if not self.master.objective_cuts:  # the objective has no finite gradient
            return
        previous_bounds = np.empty(0)
        for radius in BOX_RADII:
            box = Box(self.relaxed_x, radius)
            bounds = np.array(self.master.bounds_in(box))
            if not np.array_equal(bounds, previous_bounds):
                self.visit_proposals(partial(self.propose_in, box))
            previous_bounds = bounds

    def propose_in(self, box: Box) -> Proposal:
        return self.master.propose(box, self.best_objective)

    def search_neighbours(self) -> None:
        if self.master.objective_cuts:
            self.visit_best()
            self.visit_proposals(
                lambda: least_violating_neighbour(self.master, self.near_best, self.best_objective)
            )

    def visit_best(self) -> None:
        """If the best design is the start or the local search's, complete it and add its cuts."""
        best = self.incumbent.best
        if best is not None and not np.array_equal(best.x, self.near_best.centre):
            self.visit(best.x)

    def visit_proposals(self, propose: Callable[[], Proposal]) -> None:
        """Visit one design after another, until they or the patience run out."""
        patience_used = 0
        while patience_used < self.patience:
            x, nodes = propose()
            if x is None or self.master.has_visited(x):
                return
            improved = self.visit(x)
            patience_used = 0 if improved else patience_used + 1 + nodes // NODES_PER_DESIGN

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
            self.near_best = Neighbourhood(x, constraints, soft_objective)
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
        effort = Effort(polish=self.polish, fits_closely=self.polish)
        minimise = partial(Continuation(self.run.seed).solve, effort=effort)
        return Reduced(FixedIntegers(x), self.incumbent).solve(minimise, self.history).x
