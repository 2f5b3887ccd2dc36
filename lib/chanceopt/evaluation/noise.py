"""Estimates a function's noise, and tests it for linearity, from its values along a random line.

As in Moré and Wild, "Estimating computational noise" (2011), the function is tabulated on a short line, and
the residual of a polynomial of low degree is its noise. Their points are evenly spaced. Ours are not, because
a linear function that is rounded can look smooth on an even grid.

Lengths are in units of the variables' scales. The argument `moves` supplies those scales and the bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from chanceopt.evaluation.differences import MIN_ROOM_AHEAD, Differences, VectorFunction

# The points of the table, as fractions of the line, from 0 to 1.
NODES = np.sqrt(np.array([0, 2, 7, 17, 29, 47, 67, 89, 113, 149, 181, 223]) / 223)
DEGREE = 3  # of the polynomial
DEGREES_OF_FREEDOM = len(NODES) - DEGREE - 1
VANDERMONDE = np.vander(NODES, DEGREE + 1)
# RESIDUAL_PROJECTOR @ table is the residual of the least-squares fit.
RESIDUAL_PROJECTOR = np.eye(len(NODES)) - VANDERMONDE @ np.linalg.pinv(VANDERMONDE)

# On the first line a smooth function is a cubic to the last digit. The next is tried where the values repeat,
# as those of a rounded function do on too short a line.
LINE_LENGTHS = (1e-5, 1e-3, 3e-2, 1.0)
# Noise is the same on a line of any length. A residual that falls below KINK_SHARE of itself on the shortest
# line was that of a kink, or of a valley that is narrower than the first line is long.
SHORTEST_LINE = 1e-9
KINK_SHARE = 1e-2
# Relative noise up to this is not worth that line: it hardly lengthens a finite difference.
ROUNDING_NOISE = 1e-11
# A line resolves a value if that changes over at least MIN_CHANGES of the 11 gaps between the nodes.
MIN_CHANGES = 8
# A move of TINY_FRACTION * length changes a function in double precision, but not one that is rounded.
TINY_FRACTION = 1e-8

# The length of the move that breaks ties.
PERTURBATION = 1e-2
# A function is linear if, at CHORD_FRACTION of the way from x to x + move, its distance from the chord is at
# most LINEARITY_TOLERANCE * |function(x + move) - function(x)|, plus rounding.
CHORD_FRACTION = 0.3
LINEARITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one function. The arrays have an entry for each of its members."""

    level: np.ndarray  # the standard deviation, in the function's own units
    variation: np.ndarray  # its change over one scale in a random direction; zero where it is flat
    differences: Differences  # the scheme that suits this noise


@lru_cache(maxsize=16)
def random_move(size: int, seed: int) -> np.ndarray:
    """Entries of size 0.5 to 1 with random signs. Cached, as drawing takes longer than most calls of a g."""
    rng = np.random.default_rng(seed)
    move = rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size)
    move.setflags(write=False)
    return move


def inward_direction(moves: Differences, x: np.ndarray, seed: int = 0) -> np.ndarray:
    """A random move of about one scale in each variable, which stays within the bounds."""
    move = moves.scale * random_move(len(x), seed)
    ahead = np.clip(x + move, moves.lower, moves.upper) - x
    back = np.clip(x - move, moves.lower, moves.upper) - x
    return np.where(np.abs(ahead) >= MIN_ROOM_AHEAD * np.abs(back), ahead, back)


def perturbed(moves: Differences, x: np.ndarray) -> np.ndarray:
    """x with a small random perturbation, which breaks ties that are special to x."""
    return np.clip(x + PERTURBATION * inward_direction(moves, x), moves.lower, moves.upper)


def is_linear(function: VectorFunction, x: np.ndarray, moves: Differences) -> bool:
    """Whether `function` is linear along a random move of about one scale in every variable."""
    move = inward_direction(moves, x)

    def value_at(fraction: float) -> np.ndarray:
        return function(np.clip(x + fraction * move, moves.lower, moves.upper))

    start = value_at(0)
    between = value_at(CHORD_FRACTION)
    end = value_at(1)
    off_chord = between - start - CHORD_FRACTION * (end - start)
    rounding = moves.precision * np.abs(start)
    tolerance = LINEARITY_TOLERANCE * np.abs(end - start) + rounding
    return bool((np.abs(off_chord) <= tolerance).all())


def measure_noise(function: VectorFunction, x: np.ndarray, moves: Differences) -> Noise:
    """`function` gives (b, m). Each of its m members has one noise level, pooled over the b scenarios."""
    noise = noise_on_lines(function, x, moves, LINE_LENGTHS)
    if noise.differences.noise <= ROUNDING_NOISE:
        return noise
    closer = noise_on_lines(function, x, moves, [SHORTEST_LINE])
    is_as_steep = (closer.variation > 0) & (
        KINK_SHARE * closer.variation < noise.variation
    )  # unlike a ripple
    is_kink = is_as_steep & (closer.level < KINK_SHARE * noise.level)
    level = np.where(is_kink, closer.level, noise.level)
    return Noise(level, noise.variation, replace(moves, noise=relative_noise(level, noise.variation)))


def noise_on_lines(
    function: VectorFunction, x: np.ndarray, moves: Differences, lengths: Sequence[float]
) -> Noise:
    """A member is measured on the first of the lines that resolves it in some scenario."""
    direction = inward_direction(moves, x) / np.sqrt(len(x))
    values_at_x = function(x)
    member_count = values_at_x.shape[1]
    level = np.zeros(member_count)
    variation = np.zeros(member_count)
    pending = np.ones(member_count, bool)

    def change_at(distance: float) -> np.ndarray:
        change = function(np.clip(x + distance * direction, moves.lower, moves.upper)) - values_at_x
        return np.where(np.isfinite(change), change, 0.0)

    for length in lengths:
        at_end = change_at(length)
        if not at_end[:, pending].any():
            continue
        at_inner_nodes = [change_at(length * node) for node in NODES[1:-1]]
        table = np.array([0 * at_end, *at_inner_nodes, at_end])  # (nodes, b, m)
        changes = np.count_nonzero(np.diff(table, axis=0), axis=0)
        resolved = (changes >= MIN_CHANGES) & pending  # (b, m)
        deviations = residual_deviations(table)
        if length > lengths[0]:
            # The values repeated on a shorter line. If they do not at this one's end, they have all their
            # digits and were only flat, as a shortfall is: the residual is then that of a kink, not noise.
            is_rounded = change_at(length * (1 - TINY_FRACTION)) == at_end
            deviations *= is_rounded
        measured = resolved.any(axis=0)
        level[measured] = root_mean_square(deviations, resolved)[measured]
        variation[measured] = mean_where_resolved(np.ptp(table, axis=0), resolved) / length
        pending &= ~measured
        if not pending.any():
            break
    return Noise(level, variation, replace(moves, noise=relative_noise(level, variation)))


def residual_deviations(table: np.ndarray) -> np.ndarray:
    """The standard deviation about the fitted polynomial, (b, m), from a table (nodes, b, m)."""
    residuals = np.einsum("ij,jkl->ikl", RESIDUAL_PROJECTOR, table)
    return np.hypot.reduce(residuals) / np.sqrt(DEGREES_OF_FREEDOM)  # squares may overflow or underflow


def root_mean_square(values: np.ndarray, resolved: np.ndarray) -> np.ndarray:
    """For each member, over the scenarios in which it is resolved."""
    return np.hypot.reduce(values * resolved) / np.sqrt(np.maximum(resolved.sum(axis=0), 1))


def mean_where_resolved(values: np.ndarray, resolved: np.ndarray) -> np.ndarray:
    """For each member that is resolved in some scenario, the mean of `values` over those scenarios."""
    counts = resolved.sum(axis=0)
    sums = (values * resolved).sum(axis=0)
    return sums[counts > 0] / counts[counts > 0]


def relative_noise(level: np.ndarray, variation: np.ndarray) -> float:
    """The upper quartile of level / variation over the members.

    Not the maximum: among many members, one may only happen to be nearly constant along the line.
    """
    varying = variation > 0
    ratios = np.sort(level[varying] / variation[varying])
    if not len(ratios):
        return 0.0
    return float(ratios[3 * len(ratios) // 4])
