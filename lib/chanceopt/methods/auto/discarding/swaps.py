"""A randomised search that swaps binding scenarios for discarded ones, for `polish` and for atoms.

One swap *releases* some binding scenarios, so that more than k are discarded, and solves. It then enforces
again the other discarded scenarios that fail least at that design, until k are left, and solves again.
Where swaps keep failing, a *kick* moves to the choice of a random design, as in iterated local search.
"""

import numpy as np

from chanceopt.evaluation.noise import perturbed
from chanceopt.methods.auto.discarding.choice import Choice, discarding_columns
from chanceopt.methods.auto.discarding.exchange import MANY_FAILURES, Exchange
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues

# The search ends when the failed swaps in a row have used up this much patience, or twice that for a polish.
PATIENCE = 30
# One swap matters less when more scenarios are discarded, so the search gives up sooner: a failed swap uses
# 1 + min(k, cap) // DISCARDS_PER_PATIENCE. The cap is MANY_FAILURES, or with atoms ATOM_FAILURES_CAP.
DISCARDS_PER_PATIENCE = 50
ATOM_FAILURES_CAP = 100
# It makes at most SWAPS_PER_PATIENCE * patience swaps in all.
SWAPS_PER_PATIENCE = 3
# A step costs about n * (n + STEP_OVERHEAD), and the number of swaps times that is at most MAX_WORK.
STEP_OVERHEAD = 20
MAX_WORK = 300_000

# After this many failed swaps, the scenarios are discarded that are worst at a normal perturbation of the
# best design, with this standard deviation in scales.
SWAPS_PER_KICK = 8
KICK_DISTANCE = 0.3
# Scenarios are duplicates if a member's values in them agree this closely, at the design and nearby.
DUPLICATE_TOLERANCE = 1e-12


def swap(exchange: Exchange, patience: int) -> None:
    n = len(exchange.current.x)
    max_swaps = min(SWAPS_PER_PATIENCE * patience, MAX_WORK // (n * (n + STEP_OVERHEAD)))
    failures = 0
    for _ in range(max_swaps):
        screens = [screen for screen in exchange.screens if worth_swapping(exchange, screen)]
        if not screens:
            break
        screen = screens[exchange.rng.integers(len(screens))]
        cap = ATOM_FAILURES_CAP if screen in exchange.atoms else MANY_FAILURES
        cost = 1 + min(screen.allowed, cap) // DISCARDS_PER_PATIENCE
        if (failures + 1) * cost > patience:
            break
        since_kick = failures % (SWAPS_PER_KICK + 1)
        is_stuck = since_kick == SWAPS_PER_KICK
        has_gained = kick(exchange) if is_stuck else try_swap(exchange, screen, since_kick)
        failures = 0 if has_gained else failures + 1


def kick(exchange: Exchange) -> bool:
    """Move to another choice, even if it is worse. Says whether the best gained notably."""
    saa = exchange.saa
    x = exchange.best.x
    elsewhere = saa.region.project(x + KICK_DISTANCE * saa.scale * exchange.rng.normal(size=len(x)))
    return exchange.try_choice(saa.discarding_worst(elsewhere), x, uphill=True)


def worth_swapping(exchange: Exchange, screen: Screen) -> bool:
    one_swap_matters = screen in exchange.atoms or screen.allowed <= MANY_FAILURES
    return exchange.thorough and screen.joint and one_swap_matters and exchange.may_gain(screen)


def try_swap(exchange: Exchange, screen: Screen, failures: int) -> bool:
    """One swap, which is the bolder the more `failures` came before. Says whether the best gained notably."""
    current = exchange.current
    rng = exchange.rng

    most = 1 + failures // 2 + current.binding_count(screen) // 4  # scenarios to release
    count = min(screen.allowed, 1 + int(rng.integers(most)))
    released = draw_binding_scenarios(current, screen, count, rng)
    discarded = current.discarded(screen).copy()
    discarded[released] = True
    if not 0 < len(released) <= screen.allowed or discarded.all():
        return False

    enforced = current.with_discarded(screen, discarded)
    if not exchange.register(enforced):
        return False
    relaxed = exchange.solve(enforced, current.x)
    if not np.isfinite(relaxed.cost):
        return False
    return exchange.try_choice(within_budget(relaxed, screen, released), relaxed.x)


def draw_binding_scenarios(
    choice: Choice, screen: Screen, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The positions of `count` binding scenarios, drawn in proportion to their multipliers, and of their
    duplicates: discarding only some of those would gain nothing."""
    members, positions, multipliers = choice.binding(screen)
    sampled = screen.values_at(choice.x)
    nearby = perturbed(screen.scales.differences, choice.x)
    rows = sampled.row_of(members)
    columns = sampled.column_of(positions)
    groups = []
    for i in rng.choice(len(positions), len(positions), replace=False, p=multipliers / multipliers.sum()):
        group = duplicates(screen, sampled, nearby, members[i], sampled.values[rows[i]], columns[i])
        if len(group) <= screen.allowed:
            groups.append(sampled.positions[group])
        if len(groups) == count:
            break
    if not groups:
        return np.arange(0)
    return np.unique(np.concatenate(groups))


def duplicates(
    screen: Screen, sampled: SampleValues, nearby: np.ndarray, member: int, values: np.ndarray, column: int
) -> np.ndarray:
    """The columns, this one among them, in which a member has the same `values`, and the same at `nearby`."""
    columns = np.flatnonzero(np.abs(values - values[column]) <= DUPLICATE_TOLERANCE)
    if len(columns) <= 1:
        return columns
    nearby_values = screen.evaluator.values(screen.g, nearby, sampled.rows.subset(columns))[:, member]
    nearby_values *= screen.scales.factors[member]
    return columns[np.abs(nearby_values - nearby_values[columns == column]) <= DUPLICATE_TOLERANCE]


def within_budget(relaxed: Choice, screen: Screen, released: np.ndarray) -> list[Enforced]:
    """Discard only k again: the `released` scenarios that fail at the relaxed design, then the worst."""
    sampled = screen.values_at(relaxed.x)
    priority = sampled.worst.copy()
    priority[np.isin(sampled.positions, released) & (sampled.worst > 0)] = np.inf
    discarded = discarding_columns(screen.skipped_failures(), sampled, sampled.tail.discardable(priority))
    return relaxed.with_discarded(screen, discarded)
