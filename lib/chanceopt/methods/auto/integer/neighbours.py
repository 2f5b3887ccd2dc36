"""Proposes designs next to the best one, as in local branching (Fischetti and Lodi, 2003).

A sample's quantile is not convex, least of all on discrete data, so its cuts may exclude good designs. Here
they are soft constraints, which only put the neighbours in order:

    minimise    v
    subject to  cut(x) / max_i |gradient_i * unit_i| <= v    for each cut of a constraint,
                cut(x) < the best objective so far           for each cut of the objective,
                x_i = centre_i + up_i - down_i               for each integer variable, up and down binary,
                sum(up + down) <= MAX_CHANGES,
                the problem's bounds and linear constraints, and x not yet visited.

The variables are z = (up, down, the continuous variables' scaled moves from the centre, v).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.cuts import Cut
from chanceopt.methods.auto.integer.master import (
    NO_PROPOSAL,
    Box,
    Master,
    Proposal,
    minimise_last_variable,
)
from chanceopt.methods.auto.integer.milp import Inequalities

# The centre's own cuts are trusted while up to this number of variables change: two items in, and two out.
MAX_CHANGES = 4
# The bounds of v. A violation of 1 is the most that a unit move of one variable changes a cut.
MIN_VIOLATION = -10.0
MAX_VIOLATION = 2.0


class Neighbourhood(NamedTuple):
    """The designs in which up to MAX_CHANGES integer variables differ from the centre's, each by one."""

    centre: np.ndarray
    constraint_cuts: Sequence[Cut]
    objective_cut: Cut | None = None  # if given, it replaces the master's, and is soft too


def least_violating_neighbour(
    master: Master, neighbourhood: Neighbourhood, best_objective: float
) -> Proposal:
    """Of the unvisited neighbours that would beat best_objective, the one that violates the cuts least."""
    offset, to_master = change_of_variables(master, neighbourhood.centre)
    size = to_master.shape[1]
    rows = []
    for matrix, low, high in cut_rows(master, neighbourhood, best_objective):
        at_centre = matrix @ offset
        rows.append((matrix @ to_master, low - at_centre, high - at_centre))
    rows.append(neighbourhood_rows(master, neighbourhood, size))

    integrality = np.arange(size) < 2 * np.count_nonzero(master.integer)
    bounds = variable_bounds(master, neighbourhood.centre)
    z, nodes = minimise_last_variable(integrality, bounds, rows, np.inf, master.budget)
    if z is None:
        return NO_PROPOSAL
    return Proposal(master.design(offset + to_master @ z), nodes)


def change_of_variables(master: Master, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The offset and matrix with y = offset + matrix @ z, for the master's y with v in place of eta."""
    offset = np.append((centre - master.origin) / master.unit, 0)
    identity = sparse.eye_array(len(offset), format="csr")
    is_integer = np.append(master.integer, False)
    up = identity[:, is_integer]
    continuous = identity[:, ~is_integer]
    return offset, sparse.hstack([up, -up, continuous], format="csr")


def variable_bounds(master: Master, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of z. A step up or down that would leave the problem's bounds is fixed at zero."""
    integer = master.integer
    lower, upper = master.bounds_in(Box(centre, radius=1))
    min_move = (lower - centre) / master.unit
    max_move = (upper - centre) / master.unit
    no_steps = np.zeros(2 * np.count_nonzero(integer))
    return (
        np.concatenate([no_steps, min_move[~integer], [MIN_VIOLATION]]),
        np.concatenate([max_move[integer], -min_move[integer], max_move[~integer], [MAX_VIOLATION]]),
    )


def cut_rows(master: Master, neighbourhood: Neighbourhood, best_objective: float) -> list[Inequalities]:
    """The soft cuts and the hard ones, each with the linear constraints, in the master's variables."""
    target = best_objective - master.min_improvement()
    soft = list(neighbourhood.constraint_cuts)
    hard = []
    if neighbourhood.objective_cut is None:
        hard += at_most(master.objective_cuts, target)
    else:
        soft += at_most([neighbourhood.objective_cut], target)
    return [softened(master.constraint_rows(soft), len(soft)), master.constraint_rows(hard)]


def at_most(objective_cuts: Sequence[Cut], target: float) -> list[Cut]:
    """The constraints cut(x) - target <= 0. There are none while no design is known, and target is inf."""
    shifted = [cut.shifted(-target) for cut in objective_cuts]
    return [cut for cut in shifted if cut.finite]


def softened(rows: Inequalities, count: int) -> Inequalities:
    """Let the last `count` rows be violated by as much as the last variable, v."""
    matrix, low, high = rows
    v_column = np.zeros((len(low), 1))
    v_column[len(low) - count :] = -1.0
    return sparse.hstack([matrix[:, :-1], sparse.csr_array(v_column)], format="csr"), low, high


def neighbourhood_rows(master: Master, neighbourhood: Neighbourhood, size: int) -> Inequalities:
    """The rows in z, of length `size`, that make x a neighbour which has not been visited."""
    moves = np.array([(x - neighbourhood.centre)[master.integer] for x in master.visited])
    is_neighbour = (np.abs(moves).max(axis=1) <= 1) & (np.abs(moves).sum(axis=1) <= MAX_CHANGES)
    moves = moves[is_neighbour]
    count = moves.shape[1]

    # up_i + down_i <= 1
    one_direction = sparse.hstack([sparse.eye_array(count), sparse.eye_array(count)])
    # sum(up + down) <= MAX_CHANGES
    all_steps = np.ones((1, 2 * count))
    # For each visited neighbour, sum(the steps that it took) - sum(the others) <= their number - 1
    taken = np.hstack([moves > 0, moves < 0])
    no_goods = np.where(taken, 1.0, -1.0)

    blocks = [sparse.csr_array(block) for block in (one_direction, all_steps, no_goods)]
    matrix = sparse.vstack(blocks, format="csr")
    matrix.resize(matrix.shape[0], size)
    high = np.concatenate([np.ones(count), [MAX_CHANGES], taken.sum(axis=1) - 1])
    return matrix, -np.inf, high
