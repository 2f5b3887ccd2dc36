"""Designs next to the best one, as in local branching (Fischetti and Lodi, 2003).

A sample's quantile is not convex, least of all on discrete data, so planes may cut off good designs. Here
they only put the neighbours in order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.cuts import Cut
from chanceopt.methods.auto.integer.master import LEAST_GAIN, Area, Inequalities, Master, Proposal, least_last

BREACHES = (-10.0, 2.0)  # the least and the most by which a design breaks the planes, in steps of a variable


class Neighbourhood(NamedTuple):
    """The designs in which up to so many whole variables differ from the centre's, each by one."""

    centre: np.ndarray
    changes: float
    given_cuts: Sequence[Cut]
    objective: Cut | None = None  # a plane that may be broken too, in place of the master's


def likeliest(master: Master, around: Neighbourhood, to_beat: float) -> Proposal:
    """Of the untried neighbours that would beat `to_beat`, the one that breaks the planes least.

    The variables z are a binary for each step up, one for each step down, the continuous moves, and the
    breach. The master's own are offset + steps @ z.
    """
    centre, integer, binaries = around.centre, master.integer, 2 * int(master.integer.sum())
    offset = np.append((centre - master.origin) / master.unit, 0)
    eye, is_whole = sparse.eye_array(len(offset), format="csr"), np.append(integer, False)
    steps = sparse.hstack([eye[:, is_whole], -eye[:, is_whole], eye[:, ~is_whole]], format="csr")
    rows = gains_and_breaches(master, around, to_beat)
    rows = [(matrix @ steps, low - matrix @ offset, high - matrix @ offset) for matrix, low, high in rows]
    rows.append(untried(master, around, steps.shape[1]))
    lower, upper = ((end - centre) / master.unit for end in master.box(Area(centre, 1)))
    bounds = (
        np.concatenate([np.zeros(binaries), lower[~integer], BREACHES[:1]]),
        np.concatenate([upper[integer], -lower[integer], upper[~integer], BREACHES[1:]]),
    )
    z, nodes = least_last(np.arange(steps.shape[1]) < binaries, bounds, rows, np.inf, master.run.budget)
    return Proposal(None if z is None else master.design(offset + steps @ z), nodes)


def gains_and_breaches(master: Master, around: Neighbourhood, to_beat: float) -> list[Inequalities]:
    """In the master's variables."""
    objective = master.objective if around.objective is None else [around.objective]
    most = to_beat - LEAST_GAIN * master.slope()
    cheaper = [plane._replace(value=plane.value - most) for plane in objective]
    cheaper = [plane for plane in cheaper if plane.finite]  # none is, while there is nothing to beat
    hard, soft = (
        (cheaper, around.given_cuts) if around.objective is None else ([], [*around.given_cuts, *cheaper])
    )
    return [with_breach(master.constraint_rows(soft), len(soft)), master.constraint_rows(hard)]


def with_breach(rows: Inequalities, count: int) -> Inequalities:
    """The last `count` rows may be broken by as much as the last variable."""
    matrix, low, high = rows
    breach = np.where(np.arange(len(low)) < len(low) - count, 0.0, -1.0)
    return sparse.hstack([matrix[:, :-1], sparse.csr_array(breach[:, None])], format="csr"), low, high


def untried(master: Master, around: Neighbourhood, size: int) -> Inequalities:
    """No variable steps both ways, few enough step, and the steps differ from those to each tried design."""
    moves = np.array([(x - around.centre)[master.integer] for x in master.tried])
    moves = moves[(np.abs(moves).max(axis=1) <= 1) & (np.abs(moves).sum(axis=1) <= around.changes)]
    taken, count = np.hstack([moves > 0, moves < 0]), moves.shape[1]
    both_ways = sparse.hstack([sparse.eye_array(count), sparse.eye_array(count)])
    blocks = [both_ways, np.ones((1, 2 * count)), np.where(taken, 1.0, -1.0)]
    matrix = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    matrix.resize(matrix.shape[0], size)
    return matrix, -np.inf, np.concatenate([np.ones(count), [around.changes], taken.sum(axis=1) - 1])
