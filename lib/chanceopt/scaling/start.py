"""Moves a start to where its scales can be measured: to zero from next to zero, and off a steep bound."""

import numpy as np

from chanceopt.evaluation.noise import inward_direction
from chanceopt.scaling.steep_bounds import are_steep, function_values
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.pilot import PROBED
from chanceopt.solving.run import Run

# A length is negligible below this share of max |x|. Interior-point solvers leave about 1e-9 for zero.
NEGLIGIBLE = 1e-6
# It may only be in a small unit. So to drop it must change each function less than moving x by this share.
SMALL_MOVE = 1e-4
# A start on a steep bound is moved off it by PUSH * min(max(|bound|, 1), upper - lower), as in Ipopt.
PUSH = 0.01


def prepared_start(run: Run, x: np.ndarray, rows: Rows) -> np.ndarray:
    """x itself, if neither move is called for."""
    xi = rows.sample(PROBED, np.random.default_rng(0)).read()
    return off_steep_bounds(run, with_exact_zeros(run, x, xi), xi)


def with_exact_zeros(run: Run, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """A member that depends on negligible variables alone would get a negligible unit, and so would x."""
    region = run.region
    is_negligible = (x != 0) & (np.abs(x) <= NEGLIGIBLE * np.abs(x).max())
    if not is_negligible.any():
        return x
    cleaned = region.project(np.where(is_negligible, 0, x))
    moved = region.clip(x + inward_direction(region.differences(SMALL_MOVE * np.abs(x)), x))
    values = (function_values(run, y, xi) for y in (x, cleaned, moved))
    for at_x, at_cleaned, at_moved in zip(*values, strict=True):
        if not np.abs(at_cleaned - at_x).max(initial=0) <= np.abs(at_moved - at_x).max(initial=0):
            return x
    return cleaned


def off_steep_bounds(run: Run, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """A variable is on a bound if its distance is negligible, or at most that of the bound from zero."""
    region = run.region
    start = x
    for bounds, inwards in ((region.lower, 1), (region.upper, -1)):
        distances = np.abs(x - bounds)
        push = PUSH * np.minimum(np.maximum(np.abs(bounds), 1), region.upper - region.lower)
        is_on = (distances <= np.maximum(np.abs(bounds), NEGLIGIBLE * np.abs(x).max())) & (distances < push)
        pushed = np.where(is_on, bounds + inwards * push, x)
        is_steep = are_steep(run, pushed, xi, np.where(is_on, bounds, np.nan))
        if is_steep.any():
            start = region.project(np.where(is_steep, pushed, start))
    return start
