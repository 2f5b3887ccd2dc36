"""Units taken from the data, so that nothing depends on those in which a problem is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run

SAMPLE, PROBED = 256, 8  # scenarios that give the spread of g, and its response to each variable
STEEP = 0.01  # the unit of a member without spread, so that it leaves the quantile alone until it binds


@dataclass(frozen=True, eq=False)
class Scales:
    variables: np.ndarray  # a move that changes some g by about its spread, or its distance from zero
    members: Sequence[np.ndarray]  # for each chance constraint, the spread of each member
    sizes: Sequence[np.ndarray]  # and its spread plus its distance from zero

    def near(self, other: "Scales", factor: float) -> bool:
        ratios = np.concatenate([self.variables, *self.members]) / np.concatenate(
            [other.variables, *other.members]
        )
        return bool(np.abs(np.log(ratios)).max() < np.log(factor))


def finite(values: np.ndarray) -> np.ndarray:
    """Each column with its median in place of infinities."""
    good = np.isfinite(values)
    if good.all():
        return values
    return np.where(good, values, np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0.0))


def unit_move(
    effect: Callable[[np.ndarray], float], moves: Differences, x: np.ndarray, i: int, h: float
) -> float:
    """A move of variable i whose effect is between 1/4 and 4, searched from `h`; NaN if none has any."""
    low, high, seen, flat = 0.0, np.inf, 0.0, 0
    for _ in range(24):
        y = moves.moved(x, i, h)
        found, reached = effect(y), abs(y[i] - x[i])
        if not np.isfinite(found):
            found = effect(moves.moved(x, i, -h))
        if 0.25 <= found <= 4:
            return reached
        if found < 0.25:
            flat += found == 0 and high == np.inf
            if flat > 4 or (found == 0 and 0 < reached < 0.9 * h):
                return np.nan
            if 0 < reached < 0.9 * h:  # as far as the bounds allow
                return reached
            if high == np.inf and 0 < found < 1.5 * seen:  # the effect saturates
                return low
            low, seen = h, found
        else:
            high = h = reached
        if high < 2 * low:
            return high
        h = float(
            np.sqrt(low * high) if 0 < low < high < np.inf else h / np.clip(np.fmin(found, 1e3), 1e-3, 1e3)
        )
    return h


def response(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sizes: np.ndarray) -> Callable:
    """How far `function` moves from its value at x: the largest root mean square of a column, in `sizes`."""
    base = function(x)
    ignored = ~np.isfinite(base)

    def effect(y: np.ndarray) -> float:
        try:
            change = (function(y) - base) / sizes
        except OverflowError:
            return np.inf
        change[ignored] = 0
        return float(np.sqrt(np.einsum("ij,ij->j", change, change).max() / len(change)))

    return effect


def measure(run: Run, x: np.ndarray, rows: Rows, earlier: Scales | None = None) -> Scales:
    """The scales at x. With `earlier` ones, x is a solution, whose size means something, and not a start."""
    rows = run.workers.hold(rows.sample(SAMPLE, np.random.default_rng(0)))
    few = rows.subset(np.linspace(0, len(rows) - 1, min(PROBED, len(rows))).astype(int)).read()
    spreads, sizes, far = [], [], []
    for c, g in enumerate(run.g):
        values = finite(run.values(g, x, rows))
        spread, distance = values.std(axis=0), np.abs(values.mean(axis=0))
        random = spread > 1e-12 * distance
        size = np.where(spread + distance > 0, spread + distance, 1.0)
        # A member that is the same in all scenarios has no spread, and at a solution may be near zero.
        sizes.append(size if earlier is None else np.where(random, size, np.maximum(size, earlier.sizes[c])))
        spreads.append(np.where(random, spread, sizes[-1] * (STEEP if random.any() else 1)))
        far.append(values.max(axis=0) < -10 * spread)

    def chances(y: np.ndarray) -> np.ndarray:
        run.workers.check()
        run.count += len(few) * len(run.g)
        return np.concatenate([g.values(y, few) for g in run.g], axis=1)

    def others(y: np.ndarray) -> np.ndarray:
        run.workers.check()
        f = run.f.values(y, few).mean(axis=0) if isinstance(run.f, ScenarioFunction) else run.f.values(y)
        return np.concatenate([f, run.region.values(y)])[None]

    moves, free = run.differences, np.flatnonzero(run.region.lower < run.region.upper).tolist()
    scale, guess = np.full(len(x), np.nan), np.nan
    with run.timing("g"):
        effect = response(chances, x, np.concatenate(sizes))
        for i in free:  # neighbours often share a unit, and then one probe is enough
            similar = abs(x[i]) == 0 or 1e-3 < guess / abs(x[i]) < 1e3
            scale[i] = guess = unit_move(
                effect, moves, x, i, guess if similar and guess > 0 else moves.scale[i]
            )
    if earlier is not None and np.concatenate(far).all():  # then the distance to the constraints says little
        scale = np.clip(np.abs(x), 1e-4 * scale, scale)
    unseen = [i for i in free if np.isnan(scale[i])]
    if unseen:  # by any g: give these as much effect on the objective or X as the rest have
        changes = [np.abs(others(moves.moved(x, i, scale[i])) - others(x))[0] for i in free if scale[i] > 0]
        typical = np.fmax.reduce([np.abs(others(x))[0] * (not changes), *changes])
        effect = response(others, x, np.where(typical > 0, typical, np.inf))
        for i in unseen:
            scale[i] = unit_move(effect, moves, x, i, moves.scale[i])
    scale = np.maximum(np.where(scale > 0, scale, moves.scale), 1e-7 * np.abs(x))
    if run.region.projection is not None:  # which is Euclidean: keep its geometry where that is possible
        scale = np.where(np.abs(np.log(scale / np.median(scale))) < np.log(100), np.median(scale), scale)
    return Scales(scale, spreads, sizes)
