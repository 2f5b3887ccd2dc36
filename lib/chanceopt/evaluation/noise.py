"""How many digits a function has.

As in Moré and Wild, "Estimating computational noise" (2011), the function is tabulated on a short line, and
what a low polynomial cannot explain is its noise. Their points are evenly spaced. Ours are not, because a
linear function that is rounded can look smooth on an even grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from chanceopt.evaluation.differences import Differences, Vector

PLACES = np.sqrt(np.array([0, 2, 7, 17, 29, 47, 67, 89, 113, 149, 181, 223]) / 223)  # from 0 to 1
DEGREE = 3
# In scales. On the first a smooth function is a cubic to the last digit. The next is tried where the values
# repeat, as those of a rounded function do on too short a line.
LENGTHS = (1e-5, 1e-3, 3e-2, 1.0)
HAIR = 1e-8  # of a line: a move that a rounded function does not feel, and one in double precision does
NUDGE = 1e-2  # in scales
BETWEEN = 0.3  # the share of the way at which a function is compared with its chord
STRAIGHT = 1e-6  # of its change: the most by which a linear one strays from that
DISTINCT = 8  # of the eleven gaps between the places, those over which a value must change

POWERS = np.vander(PLACES, DEGREE + 1)
RESIDUAL = np.eye(len(PLACES)) - POWERS @ np.linalg.pinv(POWERS)


@dataclass(frozen=True, eq=False)
class Noise:
    """Of one function, with an entry for each of its members."""

    level: np.ndarray  # the standard deviation, in the function's own units
    slope: np.ndarray  # its change over one scale in a random direction; zero where it is flat
    differences: Differences  # that suit this noise


@lru_cache(maxsize=16)
def random_move(size: int, seed: int) -> np.ndarray:
    """Of about one in each variable. It is kept, as drawing it takes longer than most calls of a g."""
    rng = np.random.default_rng(seed)
    move = rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size)
    move.setflags(write=False)
    return move


def inward_direction(moves: Differences, x: np.ndarray, seed: int = 0) -> np.ndarray:
    """A random move of about one scale in each variable, which stays within the bounds."""
    wanted = moves.scale * random_move(len(x), seed)
    ahead, back = (np.clip(x + move, moves.lower, moves.upper) - x for move in (wanted, -wanted))
    return np.where(np.abs(ahead) >= 0.5 * np.abs(back), ahead, back)


def nudged(moves: Differences, x: np.ndarray) -> np.ndarray:
    """A design a little way from x, where ties that are special to x are broken."""
    return np.clip(x + NUDGE * inward_direction(moves, x), moves.lower, moves.upper)


def is_linear(function: Vector, x: np.ndarray, moves: Differences) -> bool:
    """Along a random move of about one scale in every variable."""
    move = inward_direction(moves, x)
    here, between, end = (
        function(np.clip(x + share * move, moves.lower, moves.upper)) for share in (0, BETWEEN, 1)
    )
    off_chord, rounding = between - here - BETWEEN * (end - here), moves.precision * np.abs(here)
    return bool((np.abs(off_chord) <= STRAIGHT * np.abs(end - here) + rounding).all())


def measure_noise(
    function: Vector, x: np.ndarray, moves: Differences, lengths: Sequence[float] = LENGTHS
) -> Noise:
    """`function` gives (b, m): each of its m members has one noise, in all b scenarios."""
    direction = inward_direction(moves, x) / np.sqrt(len(x))
    base = function(x)
    level, slope = np.zeros((2, base.shape[1]))
    pending = np.ones(base.shape[1], bool)

    def change(distance: float) -> np.ndarray:
        found = function(np.clip(x + distance * direction, moves.lower, moves.upper)) - base
        return np.where(np.isfinite(found), found, 0.0)

    for length in lengths:
        end = change(length)
        if not end[:, pending].any():
            continue
        table = np.array([0 * end, *(change(length * place) for place in PLACES[1:-1]), end])
        resolved = (np.count_nonzero(np.diff(table, axis=0), axis=0) >= DISTINCT) & pending
        counts = resolved.sum(axis=0)
        squares = (np.einsum("ij,jkl->ikl", RESIDUAL, table) ** 2).sum(axis=0) / (len(PLACES) - DEGREE - 1)
        if length > lengths[0]:
            # The values repeated on a shorter line. If they do not at this one's end, they have all their
            # digits and were only flat, as a shortfall is: the residual is then that of a kink.
            squares *= change(length * (1 - HAIR)) == end
        found = counts > 0
        level[found] = np.sqrt((squares * resolved).sum(axis=0)[found] / counts[found])
        slope[found] = (np.ptp(table, axis=0) * resolved).sum(axis=0)[found] / counts[found] / length
        pending &= ~found
        if not pending.any():
            break
    # The upper quartile: the worst of many members may only happen to be level along this line.
    relative = np.sort(level[slope > 0] / slope[slope > 0])
    noise = float(relative[3 * len(relative) // 4]) if len(relative) else 0.0
    return Noise(level, slope, replace(moves, noise=noise))
