"""Finds the move of a variable that changes a function by about its size, from function values alone.

The effect of moving from x to y is the largest, over the function's columns j, of

    sqrt(mean over the scenarios of ((function_j(y) - function_j(x)) / size_j) ** 2).

A probe is one evaluation of that. The search brackets a move whose effect is about one, and then bisects
the bracket on a logarithmic scale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.differences import Differences, VectorFunction
from chanceopt.evaluation.noise import inward_direction

Effect = Callable[[np.ndarray], float]  # y -> the effect of moving to y

# An effect is about one if 1 / EFFECT_TOLERANCE <= effect <= EFFECT_TOLERANCE.
EFFECT_TOLERANCE = 4
# The most lengths that are tried for one variable.
MAX_PROBES = 24
# After MAX_FLAT_PROBES ever longer moves without any effect, a variable is taken to have none.
MAX_FLAT_PROBES = 5
# The largest factor between one length and the next, until there is a bracket.
MAX_FACTOR = 1e3
# If a longer move multiplies the effect by less than MIN_GROWTH, the effect has saturated.
MIN_GROWTH = 1.5
# A move that covers less than this share of its length has been stopped by the bounds.
BLOCKED_SHARE = 0.9


def effect_on(function: VectorFunction, x: np.ndarray, sizes: np.ndarray) -> Effect:
    """The effect of moves from x. It ignores columns of infinite size, and values not finite at x."""
    at_x = function(x)
    ignored = ~np.isfinite(at_x) | np.isinf(sizes)

    def effect(y: np.ndarray) -> float:
        try:
            change = (function(y) - at_x) / sizes
        except OverflowError:
            return np.inf
        change[ignored] = 0
        sums_of_squares = np.einsum("ij,ij->j", change, change)
        return float(np.sqrt(sums_of_squares.max() / len(change)))

    return effect


def combined_effect(effect: Effect, x: np.ndarray, moves: Differences, scale: np.ndarray) -> float:
    """The effect of moving every variable by about its `scale` at once, in a random direction."""
    move = inward_direction(Differences(moves.lower, moves.upper, scale), x)
    return effect(np.clip(x + move, moves.lower, moves.upper))


def has_any_effect(effect: Effect, x: np.ndarray, moves: Differences, chosen: np.ndarray) -> bool:
    """Whether the chosen variables have an effect together, and so are worth a search each."""
    for k in range(MAX_FLAT_PROBES):
        scale = MAX_FACTOR**k * moves.scale * chosen
        if combined_effect(effect, x, moves, scale) != 0:
            return True
    return False


def scales_by_probing(effect: Effect, x: np.ndarray, moves: Differences, chosen: np.ndarray) -> list[float]:
    """For each chosen variable, the length of a move whose effect is about one; NaN if none has any."""
    scales = []
    previous = np.nan
    for i in np.flatnonzero(chosen).tolist():
        # Consecutive variables often share a unit, and then one probe is enough.
        previous_is_plausible = previous > 0 and (
            x[i] == 0 or 1 / MAX_FACTOR < previous / abs(x[i]) < MAX_FACTOR
        )
        first_length = previous if previous_is_plausible else moves.scale[i]
        previous = search_length(effect, moves, x, i, first_length)
        scales.append(previous)
    return scales


def scales_by_probing_groups(
    effect: Effect, x: np.ndarray, moves: Differences, linear_scale: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Like `scales_by_probing`, but with one search for all variables whose guesses are alike.

    The guess is `linear_scale`, or `moves.scale` where that is NaN.
    """
    has_derivative = linear_scale > 0
    guesses = np.where(has_derivative, linear_scale, moves.scale)
    magnitudes = np.round(np.log(guesses) / np.log(EFFECT_TOLERANCE))
    labels = 2 * magnitudes + has_derivative
    scale = np.full(len(x), np.nan)
    for label in np.unique(labels[chosen]):
        group = chosen & (labels == label)
        scale[group] = guesses[group] * factor_for_group(effect, x, moves, np.where(group, guesses, 0))
    return np.minimum(scale, moves.upper - moves.lower)[chosen]


def factor_for_group(effect: Effect, x: np.ndarray, moves: Differences, guesses: np.ndarray) -> float:
    """The factor on the guesses at which one of these variables has an effect of about one; NaN if none has.

    All m of them move at once, with random signs and by 1 / sqrt(m) of that length. For a linear function,
    and for a sum of squares, that has about the effect of one variable's full move.
    """
    direction = inward_direction(replace(moves, scale=guesses / np.sqrt(np.count_nonzero(guesses))), x)

    def effect_along(factor: np.ndarray) -> float:
        return effect(np.clip(x + factor * direction, moves.lower, moves.upper))

    line = Differences(lower=np.array([-np.inf]), upper=np.array([np.inf]), scale=np.ones(1))
    return search_length(effect_along, line, np.zeros(1), 0, length=1.0)


def search_length(effect: Effect, moves: Differences, x: np.ndarray, i: int, length: float) -> float:
    """From a guess, the length of a move of variable i whose effect is about one; NaN if none has any."""
    too_short = 0.0
    too_long = np.inf
    effect_of_too_short = 0.0
    flat_probes = 0
    for _ in range(MAX_PROBES):
        found, distance = probe(effect, moves, x, i, length)
        if 1 / EFFECT_TOLERANCE <= found <= EFFECT_TOLERANCE:
            return distance

        if found < 1:
            still_growing = too_long == np.inf
            if still_growing and found == 0:
                flat_probes += 1
            if 0 < distance < BLOCKED_SHARE * length:
                return distance if found > 0 else np.nan
            if flat_probes == MAX_FLAT_PROBES:
                return np.nan
            if still_growing and 0 < found < MIN_GROWTH * effect_of_too_short:
                return too_short
            too_short = length
            effect_of_too_short = found
        else:  # a large effect, or NaN
            length = distance
            too_long = distance

        if too_long < 2 * too_short:
            return too_long
        length = next_length(length, found, too_short, too_long)
    return length


def next_length(length: float, found: float, too_short: float, too_long: float) -> float:
    """The geometric mean of the bracket; without one, the length that suits a linear function."""
    if 0 < too_short < too_long < np.inf:
        return float(np.sqrt(too_short * too_long))
    divisor = np.fmin(found, MAX_FACTOR)  # which is MAX_FACTOR if the effect is NaN
    return float(length / np.clip(divisor, 1 / MAX_FACTOR, MAX_FACTOR))


def probe(effect: Effect, moves: Differences, x: np.ndarray, i: int, length: float) -> tuple[float, float]:
    """The effect of moving variable i by `length`, and the distance that the bounds let it move.

    The opposite direction is tried if the effect is not finite.
    """
    y = moves.moved(x, i, length)
    found = effect(y)
    distance = abs(y[i] - x[i])
    if not np.isfinite(found):
        return effect(moves.moved(x, i, -length)), distance
    return found, distance
