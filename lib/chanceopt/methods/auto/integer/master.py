"""The master problem of outer approximation: a mixed-integer linear programme, which HiGHS solves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.cuts import Cut
from chanceopt.methods.auto.integer.highs import solve_milp
from chanceopt.solving.budget import Budget
from chanceopt.solving.run import Run

# A limit on nodes keeps a solve repeatable, as one on time would not. The second is for when a design is hard
# to come by: none is known yet, or it must meet equalities.
NODES, MOST_NODES = 100, 5000
GAP = 0.02  # a share of the objective's distance from that at the optimum without whole numbers
# On such small programmes, these parts of HiGHS take most of the time and find nothing better.
BARE = {
    "presolve": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,  # of the cuts that it keeps
}
LEAST_GAIN = 1e-5  # of the objective's typical slope: ten times what HiGHS takes for feasible
OF_STEEPEST = 1e-4  # the least that this slope is taken to be, so that no coefficient is huge beside it
OPTIMAL, INFEASIBLE = 0, 2  # the statuses of milp that show a finished search
LEEWAY = 1e3  # scales, by which a continuous variable may move

Inequalities = tuple[Any, Any, np.ndarray]  # a matrix, low and high, for low <= matrix @ y <= high


class Area(NamedTuple):
    """Where the master looks, and how it takes the planes."""

    centre: np.ndarray
    reach: float  # of each whole variable
    caution: float = 0.0  # the share of a step by which each plane is moved in


class Proposal(NamedTuple):
    x: np.ndarray | None
    nodes: int  # of the tree that it took


class Master:
    """Its variables y are moves from the origin, in ones or else in scales, and then the objective."""

    def __init__(self, run: Run, relaxed: np.ndarray, scale: np.ndarray) -> None:
        self.run, self.region, self.integer = run, run.region, run.region.integer
        self.origin, self.unit = run.region.rounded(relaxed), np.where(self.integer, 1.0, scale)
        self.objective, self.constraints, self.tried = list[Cut](), list[Cut](), list[np.ndarray]()

    def learn(self, objective: Cut, constraints: list[Cut]) -> None:
        self.constraints = [cut for cut in self.constraints if cut.lasting] + constraints
        foreseen = max((cut.at(objective.x) for cut in self.objective), default=-np.inf)
        if objective.finite and objective.value - foreseen > LEAST_GAIN * self.slope():
            self.objective.append(objective)

    def has_tried(self, x: np.ndarray) -> bool:
        return any(np.array_equal(x[self.integer], other[self.integer]) for other in self.tried)

    def slope(self) -> float:
        slopes = np.abs([cut.gradient * self.unit for cut in self.objective])
        return float(max(np.median(slopes[slopes > 0]), OF_STEEPEST * slopes.max())) if slopes.any() else 1.0

    def box(self, area: Area) -> tuple[np.ndarray, np.ndarray]:
        centre, reach = area.centre, area.reach
        lower = np.where(self.integer, np.ceil(centre - reach), centre - LEEWAY * self.unit)
        upper = np.where(self.integer, np.floor(centre + reach), centre + LEEWAY * self.unit)
        return np.maximum(lower, self.region.lower), np.minimum(upper, self.region.upper)

    def in_moves(self, matrix: sparse.csr_array, low: np.ndarray, high: np.ndarray) -> Inequalities:
        """low <= matrix @ x <= high, with a largest entry of one in each row."""
        shift = matrix @ self.origin
        matrix = matrix @ sparse.diags_array(self.unit, shape=(len(self.unit), len(self.unit) + 1))
        largest = abs(matrix).max(axis=1).toarray()
        largest[largest == 0] = 1
        return sparse.diags_array(1 / largest) @ matrix, (low - shift) / largest, (high - shift) / largest

    def given_cuts(self, area: Area) -> list[Cut]:
        """A design that was tried is cut off by name if it is a corner of the box, or else by its planes."""
        (lower, upper), given_cuts = self.box(area), []
        for cut in self.constraints:
            inwards = area.caution * np.abs(cut.gradient * self.unit).max() * cut.lasting
            given_cuts.append(cut._replace(value=cut.value + inwards))
        for x in self.tried:
            if ((x == lower) | (x == upper))[self.integer].all():
                given_cuts.append(Cut(x, 1.0, ((x == upper) * 1.0 - (x == lower)) * self.integer))
        return given_cuts

    def constraint_rows(self, given_cuts: Sequence[Cut]) -> Inequalities:
        zero = np.zeros(len(self.origin))
        blocks = [
            *self.region.matrices,
            np.reshape([plane.gradient for plane in given_cuts], (-1, len(zero))),
        ]
        count = sum(matrix.shape[0] for matrix in self.region.matrices)
        return self.in_moves(
            sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr"),
            np.append(self.region.low[:count], np.full(len(given_cuts), -np.inf)),
            np.append(self.region.high[:count], [-plane.at(zero) for plane in given_cuts]),
        )

    def propose(self, area: Area, to_beat: float) -> Proposal:
        lower, upper = self.box(area)
        slope, base = self.slope(), self.objective[0].value
        epigraph = (
            np.array([np.append(cut.gradient * self.unit / slope, -1) for cut in self.objective]),
            -np.inf,
            np.array([(base - cut.at(self.origin)) / slope for cut in self.objective]),
        )
        bounds = (
            np.append((lower - self.origin) / self.unit, -np.inf),
            np.append((upper - self.origin) / self.unit, np.inf),
        )
        rows = [epigraph, self.constraint_rows(self.given_cuts(area))]
        cutoff = (to_beat - base) / slope - LEAST_GAIN
        is_hard = to_beat == np.inf or bool((self.region.low == self.region.high).any())
        limits = (NODES, MOST_NODES) if is_hard else (NODES,)
        y, nodes = least_last(np.append(self.integer, False), bounds, rows, cutoff, self.run.budget, limits)
        return Proposal(None if y is None else self.design(y), nodes)

    def design(self, y: np.ndarray) -> np.ndarray:
        return self.region.clip(self.region.rounded(self.origin + self.unit * y[:-1]))


def least_last(
    integer: np.ndarray,
    bounds: Any,
    rows: list[Inequalities],
    cutoff: float,
    budget: Budget,
    limits: Sequence[int] = (NODES,),
) -> Proposal:
    """The point whose last entry is least, if HiGHS finds one below the cutoff within a limit on nodes.

    As a constraint, the cutoff would often leave no point at all, and HiGHS is slow to show that.
    """
    from scipy.optimize import LinearConstraint  # slow to import

    for limit in limits:
        budget.check()
        seconds = budget.seconds_left
        options = {"node_limit": limit, "mip_rel_gap": GAP, "objective_bound": cutoff, "time_limit": seconds}
        found = solve_milp(
            np.append(np.zeros(len(integer) - 1), 1),
            integrality=integer,
            bounds=bounds,
            constraints=[LinearConstraint(*block) for block in rows],
            options=options | BARE,
        )
        budget.check()
        if found.x is not None and found.fun <= cutoff:
            return Proposal(found.x, min(found.mip_node_count or 0, NODES))
        if found.status in (OPTIMAL, INFEASIBLE):
            break
    return Proposal(None, 0)
