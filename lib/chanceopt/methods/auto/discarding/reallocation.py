"""Chooses all discarded scenarios of a joint constraint anew, by the multipliers of its members.

To first order, raising the worst enforced value of member j costs its multiplier lambda_j. So the set D is
chosen, with the values of g at the current design, to

    minimise  sum_j lambda_j max over s not in D of g_j(x, xi_s),  subject to |D| <= k.
"""

import numpy as np

from chanceopt.methods.auto.discarding.choice import Choice, discarding_columns
from chanceopt.methods.auto.discarding.column_maxima import Table, rows_to_drop
from chanceopt.methods.auto.discarding.exchange import Exchange
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.values import SampleValues

# With a larger k, a log-sum-exp has shared the failures out well among the members.
WELL_SHARED_FAILURES = 1000
MAX_REALLOCATIONS = 8
# It ends sooner, after this many in a row without a notable gain.
MAX_OVERSHOOTS = 3
# A member of zero variance gains nothing where it stands. What a choice would gain shows at a nearby design,
# whose values enter with this weight.
TIE_BREAK_WEIGHT = 1e-3
# Stands for an infinite value, in a member's unit.
LARGEST_VALUE = 1e12


def needs_reallocation(exchange: Exchange, screen: Screen) -> bool:
    if not screen.has_joint_members:
        return False
    is_allocated = exchange.smoothed.allocated[exchange.screens.index(screen)]
    return screen.allowed <= WELL_SHARED_FAILURES or is_allocated or screen in exchange.atoms


def reallocate(exchange: Exchange, screen: Screen) -> None:
    """The multipliers change with the choice, so this is repeated. After a choice that overshoots, the next
    has multipliers halfway to that one's."""
    multipliers = exchange.current.member_multipliers(screen)
    overshoots = 0
    for _ in range(MAX_REALLOCATIONS):
        if overshoots == MAX_OVERSHOOTS or not exchange.may_gain(screen):
            break
        current = exchange.current
        enforced, predicted_gain = by_multipliers(current, screen, multipliers)
        if predicted_gain <= exchange.notable_gain or not exchange.register(enforced):
            break
        choice = exchange.solve(enforced, current.x)
        if exchange.consider(choice):
            overshoots = 0
        else:
            overshoots += 1
        if choice is exchange.current:
            multipliers = choice.member_multipliers(screen)
        else:
            multipliers = 0.5 * (multipliers + choice.member_multipliers(screen))


def by_multipliers(choice: Choice, screen: Screen, multipliers: np.ndarray) -> tuple[list[Enforced], float]:
    """The blocks for the new set D, and what it gains over `choice` in the sum above."""
    sampled = screen.values_at(choice.x)
    costs = cost_matrix(screen, sampled, choice.x, multipliers)
    tail = sampled.tail
    weights = np.ones(len(sampled.positions)) if tail.weights is None else tail.weights
    table = Table(costs.T, weights, tail.room)
    discarded = choice.discarded(screen)
    columns_now = np.flatnonzero(discarded[sampled.positions])
    columns, gain = rows_to_drop(table, columns_now, screen.evaluator.check)
    return choice.with_discarded(screen, discarding_columns(discarded, sampled, columns)), gain


def cost_matrix(screen: Screen, sampled: SampleValues, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """lambda_j g_j(x, xi_s), in a row for each member j that binds or fails, and a column for each s."""
    matters = (multipliers[sampled.members] > 0) | (sampled.maxima[sampled.members] > 0)
    members = sampled.members[matters]
    rows = []
    for member, row in zip(members.tolist(), sampled.values[matters], strict=True):
        if multipliers[member] > 0:
            row = row + TIE_BREAK_WEIGHT * (screen.ranking(x, member, row) - row)
        rows.append(row)
    # Scenarios that are skipped may be as high as the lowest that is not.
    floor = -LARGEST_VALUE if screen.window is None else sampled.worst.min()
    values = np.clip(rows, floor, LARGEST_VALUE)

    weights = multipliers[members, None]
    binds = weights > 0
    # A member that does not bind has no multiplier yet, but would have one above zero.
    typical_multiplier = np.median(weights[binds])
    return np.where(binds, weights * values, typical_multiplier * np.maximum(values, 0))
