"""A randomised search that swaps binding scenarios for discarded ones, for `polish` and for atoms.

One swap *releases* some binding scenarios, so that more than k are discarded, and solves. It then enforces
again the other discarded scenarios that fail least at that design, until k are left, and solves again.
"""

import numpy as np

from chanceopt.evaluation.noise import perturbed
from chanceopt.methods.auto.discarding.choice import Choice, discarding_columns
from chanceopt.methods.auto.discarding.exchange import MANY_FAILURES, Exchange
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.switches import Mechanism, is_on

# The search ends when the failed swaps in a row have used up this much patience.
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

# A swap releases a random number of scenarios, from 1 up to
# 1 + used_patience // PATIENCE_PER_RELEASE + (the binding linearisations) // BINDING_PER_RELEASE.
PATIENCE_PER_RELEASE = 2
BINDING_PER_RELEASE = 4
# Where used_patience + 1 is a multiple of this, the scenarios to enforce again are chosen with noise.
RANDOMISE_EVERY = 3
# Where it is a multiple of this, the swap is accepted even if it is worse.
UPHILL_EVERY = 4
# Scenarios are duplicates if a member's values in them agree this closely, at the design and nearby.
DUPLICATE_TOLERANCE = 1e-12


def swap(exchange: Exchange, patience: int) -> None:
    n = len(exchange.current.x)
    max_swaps = min(SWAPS_PER_PATIENCE * patience, MAX_WORK // (n * (n + STEP_OVERHEAD)))
    used_patience = 0
    for _ in range(max_swaps):
        screens = [screen for screen in exchange.screens if worth_swapping(exchange, screen)]
        if not (screens and is_on(Mechanism.SWAPS)):
            break
        screen = screens[exchange.rng.integers(len(screens))]
        cap = ATOM_FAILURES_CAP if screen in exchange.atoms else MANY_FAILURES
        cost = 1 + min(screen.allowed, cap) // DISCARDS_PER_PATIENCE
        if used_patience + cost > patience:
            break
        if try_swap(exchange, screen, used_patience):
            used_patience = 0
        else:
            used_patience += cost


def worth_swapping(exchange: Exchange, screen: Screen) -> bool:
    one_swap_matters = screen in exchange.atoms or screen.allowed <= MANY_FAILURES
    return exchange.thorough and screen.joint and one_swap_matters and exchange.may_gain(screen)


def try_swap(exchange: Exchange, screen: Screen, used_patience: int) -> bool:
    """One swap, which is the bolder the more have failed before it. Says whether the best gained notably."""
    current = exchange.current
    rng = exchange.rng
    randomise = (used_patience + 1) % RANDOMISE_EVERY == 0
    uphill = (used_patience + 1) % UPHILL_EVERY == 0

    most = 1 + used_patience // PATIENCE_PER_RELEASE + current.binding_count(screen) // BINDING_PER_RELEASE
    count = min(screen.allowed, 1 + int(rng.integers(most)))
    released = draw_binding_scenarios(current, screen, count, rng)
    discarded = current.discarded(screen).copy()
    discarded[released] = True
    if not 0 < len(released) <= screen.allowed or discarded.all():
        return False

    enforced = current.with_discarded(screen, discarded)
    variant = 2 if randomise else 1  # the same scenarios may be released once with noise, and once without
    if not exchange.register(enforced, variant):
        return False
    relaxed = exchange.solve(enforced, current.x)
    if not np.isfinite(relaxed.cost):
        return False
    return exchange.try_choice(within_budget(relaxed, screen, released, randomise, rng), relaxed.x, uphill)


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


def within_budget(
    relaxed: Choice, screen: Screen, released: np.ndarray, randomise: bool, rng: np.random.Generator
) -> list[Enforced]:
    """Discard only k again: the `released` scenarios that fail at the relaxed design, then the worst."""
    sampled = screen.values_at(relaxed.x)
    noise = rng.lognormal(0, 1.0 if randomise else 0.0, len(sampled.worst))
    priority = sampled.worst * noise
    priority[np.isin(sampled.positions, released) & (sampled.worst > 0)] = np.inf
    discarded = discarding_columns(screen.skipped_failures(), sampled, sampled.tail.discardable(priority))
    return relaxed.with_discarded(screen, discarded)
