"""Finds the move of a variable that has a given effect, by trying moves."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences, Vector
from chanceopt.evaluation.noise import inward_direction

Effect = Callable[[np.ndarray], float]  # of moving to a design, in sizes

ABOUT = 4  # an effect within this factor of one will do
PROBES, FLAT_PROBES = 24, 5  # the most for one variable, and the most that may find no effect
LEAP = 1e3  # the largest factor between one probe and the next
SATURATED = 1.5  # a longer move that gains less than this factor has met the limit of its effect


def response(function: Vector, x: np.ndarray, sizes: np.ndarray) -> Effect:
    """How far `function` moves from its value at x: the largest root mean square of a column, in `sizes`."""
    base = function(x)
    ignored = ~np.isfinite(base) | np.isinf(sizes)

    def effect(y: np.ndarray) -> float:
        try:
            change = (function(y) - base) / sizes
        except OverflowError:
            return np.inf
        change[ignored] = 0
        return float(np.sqrt(np.einsum("ij,ij->j", change, change).max() / len(change)))

    return effect


def together(effect: Effect, x: np.ndarray, moves: Differences, scale: np.ndarray) -> float:
    """The effect of moving every variable by about its `scale` at once, in a random direction."""
    move = inward_direction(Differences(moves.lower, moves.upper, scale), x)
    return effect(np.clip(x + move, moves.lower, moves.upper))


def any_effect(effect: Effect, x: np.ndarray, moves: Differences, chosen: np.ndarray) -> bool:
    """Whether the chosen variables are worth a probe each."""
    return any(together(effect, x, moves, LEAP**k * moves.scale * chosen) != 0 for k in range(FLAT_PROBES))


def from_probes(effect: Effect, x: np.ndarray, moves: Differences, chosen: np.ndarray) -> list[float]:
    found, guess = [], np.nan
    for i in np.flatnonzero(chosen).tolist():
        # Neighbours often share a unit, and then one probe is enough.
        similar = guess > 0 and (x[i] == 0 or 1 / LEAP < guess / abs(x[i]) < LEAP)
        found.append(guess := probe(effect, moves, x, i, guess if similar else moves.scale[i]))
    return found


def probe(effect: Effect, moves: Differences, x: np.ndarray, i: int, h: float) -> float:
    """A move of variable i whose effect is about one, searched from `h`; NaN if none has any."""
    short, long, seen, flat = 0.0, np.inf, 0.0, 0  # the bracket, and the effect at its short end
    for _ in range(PROBES):
        y = moves.moved(x, i, h)
        found, reached = effect(y), abs(y[i] - x[i])
        if not np.isfinite(found):
            found = effect(moves.moved(x, i, -h))
        elif found < 1 / ABOUT:  # g may be flat, or fade, on this side alone
            back = x.copy()
            back[i] = np.clip(x[i] - np.copysign(h, y[i] - x[i]), moves.lower[i], moves.upper[i])
            if back[i] != x[i] and 1 / ABOUT <= (behind := effect(back)) < np.inf:
                found = behind
                reached = abs(back[i] - x[i])
        if 1 / ABOUT <= found <= ABOUT:
            return reached
        if found < 1:
            flat += found == 0 and long == np.inf
            if 0 < reached < 0.9 * h:  # as far as the bounds allow
                return reached if found > 0 else np.nan
            if flat == FLAT_PROBES:
                return np.nan
            if long == np.inf and 0 < found < SATURATED * seen:
                return short
            short, seen = h, found
        else:
            long = h = reached
        if long < 2 * short:
            return long
        bracketed = 0 < short < long < np.inf
        h = float(np.sqrt(short * long) if bracketed else h / np.clip(np.fmin(found, LEAP), 1 / LEAP, LEAP))
    return h
