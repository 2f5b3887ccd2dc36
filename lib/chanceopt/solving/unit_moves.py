"""The scale of each variable: a move that changes some member of a g by about its size."""

from collections.abc import Callable, Sequence

import numpy as np

from chanceopt.evaluation.derivatives import summed_gradient
from chanceopt.evaluation.differences import Differences, Vector
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.solving.run import Run

Effect = Callable[[np.ndarray], float]  # of moving to a design, in sizes

ABOUT = 4  # an effect within this factor of one will do
PROBES, FLAT_PROBES = 24, 5  # the most for one variable, and the most that may find no effect
LEAP = 1e3  # the largest factor between one probe and the next
SATURATED = 1.5  # a longer move that gains less than this factor has met the limit of its effect
MANY = 20  # variables, beyond which a given derivative is cheaper than a probe of each
PRODUCTS = 8  # random sums of the members, whose gradients estimate the slopes to within a quarter
RESOLUTION = 1e-7  # of |x|: a smaller scale would leave a step few digits
EUCLIDEAN = 100  # with a projection, scales within this factor of their median are made equal


def unit_moves(
    run: Run, x: np.ndarray, xi: np.ndarray, sizes: Sequence[np.ndarray], moves: Differences
) -> np.ndarray:
    """`moves` has the first guesses. A member whose size is infinite is ignored."""
    evaluator, free = run.evaluator, run.region.lower < run.region.upper

    def members(y: np.ndarray) -> np.ndarray:
        return np.concatenate([evaluator.direct(g, y, xi) for g in evaluator.g], axis=1)

    effect, scale = response(members, x, np.concatenate(sizes)), np.full(len(x), np.nan)
    if len(x) > MANY and all(g.differentiable for g in evaluator.g):
        scale = from_slopes(run, x, xi, sizes, moves, effect)
    if (pending := free & np.isnan(scale)).any():
        scale[pending] = from_probes(effect, x, moves, pending)
    if (unseen := free & np.isnan(scale)).any():
        scale[unseen] = from_probes(effect_on_the_rest(run, x, xi, scale, moves), x, moves, unseen)
    scale = np.maximum(np.where(scale > 0, scale, moves.scale), RESOLUTION * np.abs(x))
    # A projection is Euclidean: keep its geometry where that is possible.
    return scale if run.region.projection is None else levelled(scale, EUCLIDEAN)


def levelled(scale: np.ndarray, factor: float) -> np.ndarray:
    """With the median in place of the scales within a `factor` of it."""
    median = np.nanmedian(scale)
    return np.where(np.abs(np.log(scale / median)) < np.log(factor), median, scale)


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


def effect_on_the_rest(
    run: Run, x: np.ndarray, xi: np.ndarray, scale: np.ndarray, moves: Differences
) -> Effect:
    """For variables that no g sees: their effect on f and X, relative to that of the other variables."""
    f = run.evaluator.f

    def values(y: np.ndarray) -> np.ndarray:
        run.budget.check()
        objective = f.values(y, xi).mean(axis=0) if isinstance(f, ScenarioFunction) else f.values(y)
        return np.concatenate([objective, run.region.values(y)])[None]

    base = values(x)
    changes = [values(moves.moved(x, i, scale[i])) - base for i in np.flatnonzero(scale > 0).tolist()]
    typical = np.fmax.reduce(np.abs(changes or [base]))[0]
    return response(values, x, np.where(typical > 0, typical, np.inf))


def from_slopes(
    run: Run, x: np.ndarray, xi: np.ndarray, sizes: Sequence[np.ndarray], moves: Differences, effect: Effect
) -> np.ndarray:
    """One over each variable's slope, by Hutchinson's estimate; NaN where a slope is no guide."""
    rng, squares = np.random.default_rng(0), np.zeros(len(x))
    for g, size in zip(run.evaluator.g, sizes, strict=True):
        for _ in range(PRODUCTS):
            weights = rng.choice([-1.0, 1.0], (len(xi), g.size)) / size
            squares += summed_gradient(xi, run.budget.check, g, x, moves, np.arange(g.size), weights) ** 2
    sloped = (squares > 0) & np.isfinite(squares)
    if not sloped.any():
        return np.full(len(x), np.nan)
    scale = levelled(np.where(sloped, np.sqrt(PRODUCTS * len(xi) / squares), np.nan), ABOUT)
    scale = np.minimum(scale, moves.upper - moves.lower)
    # If g is about linear over such moves, the effects of all of them together at most add up.
    together = inward_direction(run.region.differences(np.nan_to_num(scale)), x, rng)
    return scale if effect(run.region.clip(x + together)) <= ABOUT * len(x) else np.full(len(x), np.nan)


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
