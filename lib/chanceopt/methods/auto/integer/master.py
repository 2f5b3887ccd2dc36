"""The master problem of outer approximation: a mixed-integer linear programme, which HiGHS solves.

With f and the nonlinear and chance constraints h_j <= 0 linearised at the designs x_k so far, it is

    minimise    eta
    subject to  f(x_k) + grad f(x_k) @ (x - x_k) <= eta                for all k,
                h_j(x_k) + grad h_j(x_k) @ (x - x_k) <= 0              for all j and k,
                low <= A @ x <= high,                                  the problem's linear constraints,
                x within its bounds and a box, and x_i integer where the problem says so.

A visited design at a corner of the box also gets a no-good cut, which excludes its integer values. A solution
counts only if eta beats the best objective so far.

HiGHS is given scaled variables y: y[:-1] = (x - origin) / unit, and y[-1] = (eta - f(x_0)) / objective_unit.
Here x_0 is the first design that was linearised, and the origin is x_0 rounded.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.cuts import Cut
from chanceopt.methods.auto.integer.milp import MIN_IMPROVEMENT, Inequalities, search_below
from chanceopt.problem.region import Region
from chanceopt.solving.budget import Budget
from chanceopt.solving.highs import normalised_rows

# A limit on the nodes of branch and bound keeps a solve repeatable, as one on time would not.
NODE_LIMIT = 100
# For a second attempt where a design is hard to find: none is known yet, or it must meet equalities.
LARGE_NODE_LIMIT = 5000
# objective_unit >= MIN_OBJECTIVE_UNIT * (the largest entry of a scaled gradient), so no coefficient is huge.
MIN_OBJECTIVE_UNIT = 1e-4
# A continuous variable stays within CONTINUOUS_RADIUS of its scales from the centre of the box.
CONTINUOUS_RADIUS = 1e3


class Box(NamedTuple):
    """Where the master looks: |x_i - centre_i| <= radius for each integer variable."""

    centre: np.ndarray
    radius: float


class Proposal(NamedTuple):
    x: np.ndarray | None  # None if nothing was found
    nodes: int  # of branch and bound, which measure how hard it was to find


NO_PROPOSAL = Proposal(x=None, nodes=0)


class Master:
    """Collects the cuts and the visited designs, and proposes the next design."""

    def __init__(self, region: Region, budget: Budget, x: np.ndarray, scale: np.ndarray) -> None:
        self.region = region
        self.budget = budget
        self.integer = region.integer
        self.origin = region.rounded(x)
        self.unit = np.where(self.integer, 1.0, scale)
        self.objective_cuts: list[Cut] = []
        self.constraint_cuts: list[Cut] = []
        self.visited: list[np.ndarray] = []

    def add_cuts(self, objective_cut: Cut, constraint_cuts: list[Cut]) -> None:
        """Local cuts of earlier designs are dropped. The objective's is added only if it raises the model."""
        self.constraint_cuts = [cut for cut in self.constraint_cuts if not cut.local] + constraint_cuts
        predicted = max((cut.at(objective_cut.x) for cut in self.objective_cuts), default=-np.inf)
        if objective_cut.finite and objective_cut.value - predicted > self.min_improvement():
            self.objective_cuts.append(objective_cut)

    def has_visited(self, x: np.ndarray) -> bool:
        """Whether a visited design has the integer values of x."""
        return any(np.array_equal(x[self.integer], other[self.integer]) for other in self.visited)

    def objective_unit(self) -> float:
        """The typical change of the objective when one variable moves by its unit."""
        changes = np.abs([cut.gradient * self.unit for cut in self.objective_cuts])
        if not changes.any():
            return 1.0
        return float(max(np.median(changes[changes > 0]), MIN_OBJECTIVE_UNIT * changes.max()))

    def min_improvement(self) -> float:
        return MIN_IMPROVEMENT * self.objective_unit()

    def bounds_in(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of x: the box, cut down to the problem's bounds."""
        continuous_radius = CONTINUOUS_RADIUS * self.unit
        lower = np.where(self.integer, np.ceil(box.centre - box.radius), box.centre - continuous_radius)
        upper = np.where(self.integer, np.floor(box.centre + box.radius), box.centre + continuous_radius)
        return np.maximum(lower, self.region.lower), np.minimum(upper, self.region.upper)

    def propose(self, box: Box, best_objective: float) -> Proposal:
        """Solve the master problem, for a design in the box that the cuts predict to beat best_objective."""
        lower, upper = self.bounds_in(box)
        bounds = (
            np.append((lower - self.origin) / self.unit, -np.inf),
            np.append((upper - self.origin) / self.unit, np.inf),
        )
        objective_unit = self.objective_unit()
        first_objective = self.objective_cuts[0].value
        cuts = self.constraint_cuts + self.no_good_cuts(lower, upper)
        rows = [self.epigraph_rows(first_objective, objective_unit), self.constraint_rows(cuts)]
        cutoff = (best_objective - first_objective) / objective_unit - MIN_IMPROVEMENT

        node_limits = [NODE_LIMIT]
        has_equalities = (self.region.low == self.region.high).any()
        if best_objective == np.inf or has_equalities:
            node_limits.append(LARGE_NODE_LIMIT)

        integrality = np.append(self.integer, False)
        y, nodes = minimise_last_variable(integrality, bounds, rows, cutoff, self.budget, node_limits)
        if y is None:
            return NO_PROPOSAL
        return Proposal(self.design(y), nodes)

    def design(self, y: np.ndarray) -> np.ndarray:
        """The x of the scaled variables y."""
        x = self.origin + self.unit * y[:-1]
        return self.region.clip(self.region.rounded(x))

    def no_good_cuts(self, lower: np.ndarray, upper: np.ndarray) -> list[Cut]:
        """For each visited design at a corner of these bounds: some integer variable must leave its bound.

        No linear inequality excludes just one point that is not a corner. Those are left to their own cuts.
        """
        cuts = []
        for x in self.visited:
            at_lower = x == lower
            at_upper = x == upper
            if (at_lower | at_upper)[self.integer].all():
                outwards = at_upper.astype(float) - at_lower.astype(float)
                cuts.append(Cut(x, 1.0, np.where(self.integer, outwards, 0.0)))
        return cuts

    def epigraph_rows(self, first_objective: float, objective_unit: float) -> Inequalities:
        """cut(x) <= eta for each cut of the objective, in the scaled variables."""
        matrix = [np.append(cut.gradient * self.unit / objective_unit, -1) for cut in self.objective_cuts]
        high = [(first_objective - cut.at(self.origin)) / objective_unit for cut in self.objective_cuts]
        return np.array(matrix), -np.inf, np.array(high)

    def constraint_rows(self, cuts: Sequence[Cut]) -> Inequalities:
        """The problem's linear constraints, and then cut(x) <= 0 for each cut, in the scaled variables."""
        region = self.region
        zero = np.zeros(len(self.origin))
        gradients = np.reshape([cut.gradient for cut in cuts], (-1, len(zero)))
        blocks = [sparse.csr_array(block) for block in (*region.matrices, gradients)]
        linear_count = sum(matrix.shape[0] for matrix in region.matrices)
        low = np.append(region.low[:linear_count], np.full(len(cuts), -np.inf))
        high = np.append(region.high[:linear_count], [-cut.at(zero) for cut in cuts])
        return self.scaled_rows(sparse.vstack(blocks, format="csr"), low, high)

    def scaled_rows(self, matrix: sparse.csr_array, low: np.ndarray, high: np.ndarray) -> Inequalities:
        """low <= matrix @ x <= high in the scaled variables, with each row divided by its largest entry."""
        at_origin = matrix @ self.origin
        size = len(self.unit)
        scaled = matrix @ sparse.diags_array(self.unit, shape=(size, size + 1))
        return normalised_rows(scaled, low - at_origin, high - at_origin)


def minimise_last_variable(
    integrality: np.ndarray,
    bounds: Any,
    rows: list[Inequalities],
    cutoff: float,
    budget: Budget,
    node_limits: Sequence[int] = (NODE_LIMIT,),
) -> Proposal:
    """Solve the MILP whose cost is its last variable. It fails unless HiGHS finds a cost within the cutoff.

    The limits on nodes are tried in turn.
    """
    cost = np.append(np.zeros(len(integrality) - 1), 1)
    for node_limit in node_limits:
        found = search_below(cutoff, cost, integrality, bounds, rows, node_limit, budget)
        if found.x is not None:
            return Proposal(found.x, min(found.nodes, NODE_LIMIT))
        if found.is_complete:  # so more nodes cannot help
            break
    return NO_PROPOSAL
