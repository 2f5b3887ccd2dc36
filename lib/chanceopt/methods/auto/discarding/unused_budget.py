"""Spends the violation budget that is left unused where discarded scenarios hold after all."""

import math

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.discarding.choice import Choice, discarding_columns
from chanceopt.methods.auto.discarding.exchange import Exchange
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.merit import Merit
from chanceopt.methods.sqp.step import propose

MAX_ROUNDS = 10
# Fewer than NEGLIGIBLE_UNUSED * sqrt(k) unused failures are far below the noise of their own number, and not
# worth a descent.
NEGLIGIBLE_UNUSED = 0.1
# More are spent if they promise this share of the objective.
LEAST_RELATIVE_GAIN = 0.0025
# Each descent then spends ceil(unused / INSTALMENTS) of them, as the best choice changes with every one.
INSTALMENTS = 4
# They go to the best among this many binding scenarios, those with the largest multipliers.
CANDIDATE_SCENARIOS = 20


def spend_unused_budget(exchange: Exchange, screen: Screen) -> None:
    """On the binding scenarios of a joint constraint whose linearisations hold the SQP's model back most."""
    for _ in range(MAX_ROUNDS):
        current = exchange.current
        unused = unused_failures(exchange, screen)
        if not unused:
            break
        # One sampling error is what sqrt(k) failures are worth.
        expected_gain = current.descent.sampling_error * unused / np.sqrt(screen.allowed)
        is_promising = expected_gain >= LEAST_RELATIVE_GAIN * abs(current.cost)
        if not is_promising:
            break
        enforced = discarding_binding(current, screen, math.ceil(unused / INSTALMENTS))
        exchange.try_choice(enforced, current.x)
        if exchange.current is current:
            break


def unused_failures(exchange: Exchange, screen: Screen) -> float:
    """The failures that a binding joint constraint has to spare, or zero if they are negligible."""
    if not (screen.joint and exchange.may_gain(screen)) or screen in exchange.atoms:
        return 0
    sampled = screen.values_at(exchange.current.x)
    tail = sampled.tail
    unused = (tail.room - tail.weight_of(sampled.worst > 0)) / tail.grain
    return float(unused) if unused >= NEGLIGIBLE_UNUSED * np.sqrt(screen.allowed) else 0


def discarding_binding(choice: Choice, screen: Screen, count: int) -> list[Enforced]:
    """Discard the scenarios that fail, and the `count` binding ones that hold the SQP's model back most."""
    sampled = screen.values_at(choice.x)
    binding = choice.binding(screen)
    by_multiplier = binding.positions[np.argsort(-binding.multipliers)].tolist()
    candidates = list(dict.fromkeys(by_multiplier))[:CANDIDATE_SCENARIOS]  # each scenario once
    # A wide model's programme takes as long as a whole step, so there the multipliers decide alone.
    if not sparse.issparse(choice.descent.state.linearisations.gradient):
        candidates.sort(key=lambda position: -gain_without_scenario(choice, screen, position))
    best = candidates[:count]

    priority = np.zeros(len(sampled.positions), int)
    priority[np.isin(sampled.positions, best)] = 1
    priority[sampled.worst > 0] = 2
    columns = sampled.tail.discardable(priority)
    columns = columns[priority[columns] > 0]
    return choice.with_discarded(screen, discarding_columns(choice.discarded(screen), sampled, columns))


def gain_without_scenario(choice: Choice, screen: Screen, position: int) -> float:
    """What one more step would predict without this scenario's linearisations. That evaluates nothing."""
    descent = choice.descent
    problem = descent.problem
    linearisations = descent.state.linearisations
    is_own, _, positions = choice.locate(screen, linearisations.key)
    of_scenario = is_own & (positions == position)
    state = descent.state._replace(linearisations=linearisations[~of_scenario], radius=1.0)
    step = propose(problem, state, 0.0)
    return Merit.of(problem, state, step).predicted
