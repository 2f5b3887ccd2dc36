"""Spends the violation budget that is left unused where discarded scenarios hold after all."""

import math

import numpy as np

from chanceopt.methods.auto.discarding.choice import Choice, discarding_columns
from chanceopt.methods.auto.discarding.exchange import Exchange
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import split_key
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.step import propose
from chanceopt.switches import Mechanism, is_on

# Of spending in bulk, and again of spending the last few failures.
MAX_ROUNDS = 10
# Fewer than NEGLIGIBLE_UNUSED * sqrt(k) unused failures are far below the noise of their own number, and not
# worth a descent.
NEGLIGIBLE_UNUSED = 0.1
# With at least this many unused failures for each binding linearisation, they are spent in bulk.
BULK_UNUSED_PER_BINDING = 0.5
# Fewer are spent only if they promise this share of the objective.
LEAST_RELATIVE_GAIN = 0.0025
# Each descent then spends ceil(unused / INSTALMENTS) of them, as the best choice changes with every one.
INSTALMENTS = 4
# They go to the best among this many binding scenarios, those with the largest multipliers.
CANDIDATE_SCENARIOS = 20
# The most members of zero variance that are offered the unused failures.
MAX_ZERO_VARIANCE_MEMBERS = 4


def spend_unused_budget(exchange: Exchange) -> None:
    """First in bulk, on the scenarios that are now worst. The last few are worth choosing with care."""
    for _ in range(MAX_ROUNDS):
        many_unused = any(has_many_unused(exchange, screen) for screen in exchange.screens)
        if not (many_unused and is_on(Mechanism.UNUSED_BUDGET_IN_BULK)):
            break
        if not exchange.try_worst_at(exchange.current.x):
            break
    for screen in exchange.screens:
        if screen.joint:
            spend_last_few(exchange, screen)


def spend_last_few(exchange: Exchange, screen: Screen) -> None:
    for _ in range(MAX_ROUNDS):
        current = exchange.current
        unused = unused_failures(exchange, screen)
        if not unused:
            break
        # One sampling error is what sqrt(k) failures are worth.
        expected_gain = current.descent.sampling_error * unused / np.sqrt(screen.allowed)
        is_promising = expected_gain >= LEAST_RELATIVE_GAIN * abs(current.cost)
        if not (is_promising and is_on(Mechanism.UNUSED_BUDGET_BY_MODEL)):
            break
        enforced = discarding_binding(current, screen, math.ceil(unused / INSTALMENTS))
        exchange.try_choice(enforced, current.x)
        if exchange.current is current:
            break


def offer_to_zero_variance_members(exchange: Exchange, screen: Screen) -> None:
    """A reallocation sees no gain in a member of zero variance, which gains only once it has some variance.
    Offer such members the failures that the others can spare, from the largest multiplier down."""
    multipliers = np.where(screen.units.deterministic, exchange.current.member_multipliers(screen.c), 0.0)
    count = min(MAX_ZERO_VARIANCE_MEMBERS, np.count_nonzero(multipliers))
    for member in np.argsort(-multipliers)[:count].tolist():
        if not has_many_unused(exchange, screen):
            break
        current = exchange.current
        exchange.try_choice(discarding_for_member(current, screen, member), current.x)


def unused_failures(exchange: Exchange, screen: Screen) -> float:
    """The failures that a binding chance constraint has to spare, or zero if they are negligible.

    If it is not joint, they are summed over its binding members.
    """
    if not exchange.may_gain(screen) or screen.has_atoms:
        return 0
    current = exchange.current
    sampled = screen.values_at(current.x)
    if screen.joint:
        values = sampled.worst[None]
    else:
        members = np.unique(current.binding(screen.c).members)
        values = sampled.values[sampled.row_of(members)]
    unused_shares = 1 - sampled.budget.used(values > 0) / sampled.budget.amount
    unused = unused_shares.sum() * screen.allowed
    return float(unused) if unused >= NEGLIGIBLE_UNUSED * np.sqrt(screen.allowed) else 0


def has_many_unused(exchange: Exchange, screen: Screen) -> bool:
    """Whether the unused failures are so many that most binding scenarios can be discarded at once."""
    unused = unused_failures(exchange, screen)
    return unused > 0 and unused >= BULK_UNUSED_PER_BINDING * exchange.current.binding_count(screen.c)


def discarding_for_member(choice: Choice, screen: Screen, member: int) -> list[Enforced]:
    """Discard the scenarios that fail, and with the rest of the budget, the worst for this member."""
    sampled = screen.values_at(choice.x)
    (row,) = sampled.row_of(np.array([member]))
    ranking = screen.ranking(choice.x, member, sampled.values[row])
    columns = sampled.budget.worst(np.where(sampled.worst > 0, np.inf, ranking))
    return choice.with_discarded(screen.c, discarding_columns(choice.discarded(screen.c), sampled, columns))


def discarding_binding(choice: Choice, screen: Screen, count: int) -> list[Enforced]:
    """Discard the scenarios that fail, and the `count` binding ones that hold the SQP's model back most."""
    c = screen.c
    sampled = screen.values_at(choice.x)
    binding = choice.binding(c)
    by_multiplier = binding.positions[np.argsort(-binding.multipliers)].tolist()
    candidates = list(dict.fromkeys(by_multiplier))[:CANDIDATE_SCENARIOS]  # each scenario once
    gains = np.array([gain_without_scenario(choice.descent, c, position) for position in candidates])
    best = np.array(candidates)[np.argsort(-gains)[:count]]

    priority = np.zeros(len(sampled.positions), int)
    priority[np.isin(sampled.positions, best)] = 1
    priority[sampled.worst > 0] = 2
    columns = sampled.budget.worst(priority)
    columns = columns[priority[columns] > 0]
    return choice.with_discarded(c, discarding_columns(choice.discarded(c), sampled, columns))


def gain_without_scenario(descent: SqpResult, c: int, position: int) -> float:
    """What one more step would predict without this scenario's linearisations. That evaluates nothing."""
    problem = descent.problem
    linearisations = descent.state.linearisations
    constraint_indices, positions = split_key(linearisations.key)
    of_c = (problem.offsets[c] <= constraint_indices) & (constraint_indices < problem.offsets[c + 1])
    of_scenario = of_c & (positions == position)
    state = descent.state._replace(linearisations=linearisations[~of_scenario], radius=1.0)
    step = propose(problem, state, 0.0)
    return Merit.of(problem, state, step).predicted
