"""A short branch and bound, for a design that beats the best one on a linear model of the problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chanceopt.solving.budget import Budget
from chanceopt.solving.highs import OPTIMAL, is_infeasible, solve_milp

# HiGHS stops at this relative gap. The costs that it is given are changes from some design's objective.
RELATIVE_GAP = 0.02
# The least improvement that counts, where a move costs about one: ten times the tolerance of HiGHS.
MIN_IMPROVEMENT = 1e-5
# On such small programmes, the parts of HiGHS that these turn off take most of the time and gain nothing.
LEAN_OPTIONS = {
    "presolve": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,  # the size of its own pool of cuts
}

Inequalities = tuple[Any, Any, np.ndarray]  # a matrix, low and high, for low <= matrix @ y <= high


class Found(NamedTuple):
    x: np.ndarray | None  # None if nothing was found within the cutoff
    nodes: int
    is_complete: bool  # whether the search ended before its limits


def search_below(
    cutoff: float,
    cost: np.ndarray,
    integrality: Any,
    bounds: Any,
    rows: Sequence[Inequalities],
    node_limit: int,
    budget: Budget,
) -> Found:
    """Minimise cost @ x, among the x with cost @ x <= cutoff.

    The cutoff is an option of HiGHS: as a constraint it would often leave no feasible point, and HiGHS is
    slow to show that.
    """
    from scipy.optimize import LinearConstraint  # slow to import

    budget.check()
    options = {
        "node_limit": node_limit,
        "mip_rel_gap": RELATIVE_GAP,
        "objective_bound": cutoff,
        "time_limit": budget.seconds_left,
    }
    found = solve_milp(
        cost,
        integrality=integrality,
        bounds=bounds,
        constraints=[LinearConstraint(*block) for block in rows],
        options=options | LEAN_OPTIONS,
    )
    budget.check()
    is_within_cutoff = found.x is not None and found.fun <= cutoff
    x = found.x if is_within_cutoff else None
    return Found(x, found.mip_node_count or 0, is_complete=found.status == OPTIMAL or is_infeasible(found))
