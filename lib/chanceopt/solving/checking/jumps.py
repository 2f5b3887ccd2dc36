"""Finds the jumps that leave a method no gradient to follow, so that its verdict means nothing.

- A yes-or-no output, such as 1.0 * (demand > stock), jumps at another design in each scenario. Its mean
  changes smoothly with x, but no scenario's gradient shows that.
- The objective itself may change in steps, or have one at the design.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.evaluation.statistics import FailingShare
from chanceopt.local.model import LocalModel
from chanceopt.solving.checking.probes import rays
from chanceopt.solving.run import Run

# This share of the scenarios is searched, within these numbers.
SEARCHED_SHARE = 0.1
LEAST_SCENARIOS = 64
MOST_SCENARIOS = 512
# The lines lead from x to the start, and by these shares of max(|x|, |start|) in a random direction.
MOVES = (0.05, -0.05, 1.0, -1.0)
# An interval is cut into PARTS, and the one with the oddest change is kept, REFINEMENTS times.
PARTS = 4
REFINEMENTS = 12
# A jump counts if it is this share of the scenario's change along the line,
LEAST_JUMP = 0.05
# and this share of its change along any, which the last digit of a rounded function is not.
LAST_DIGIT = 0.005
# A jump of the objective is LEAST_STEP of its change along a line, which no part of a straight one has,
LEAST_STEP = 0.3
# and STEP_IN_NOISES standard deviations of its noise.
STEP_IN_NOISES = 20

IN_A_RATE = (
    "There is no gradient to follow, as {} answers yes or no. Return the amount by which a scenario fails, "
    "with its sign: demand - stock, and not demand > stock. For several limits, return a column for each."
)
IN_A_MEAN = (
    "There is no gradient to follow, as {} jumps at another design in each scenario. In place of a "
    "yes or no, return an amount that is continuous in x, such as the shortfall. A probability belongs in a "
    "Chance or a FailureRate, and a frontier finds the best design for a price on it."
)
IN_STEPS = (
    "The objective has no gradient here: it changes in steps as {} moves. Give a continuous f, such as a "
    "shortfall in place of a count, or one with more digits; a probability belongs in a FailureRate."
)

Line = Callable[[float], np.ndarray]  # the one value of a function at a share of the way


def yes_or_no(run: Run, x: np.ndarray) -> str:
    """A message if some function answers so near x, or on the way to it. Otherwise it is empty."""
    evaluator = run.evaluator
    functions = [evaluator.f, *run.means, *(cvar.f for cvar in run.cvars)]
    for function in functions:
        if isinstance(function, ScenarioFunction):
            is_rate = function is evaluator.f and isinstance(evaluator.statistic, FailingShare)
            if answers_yes_or_no(run, function, x, is_rate):
                return (IN_A_RATE if is_rate else IN_A_MEAN).format(function.name)
    return ""


def answers_yes_or_no(run: Run, function: ScenarioFunction, x: np.ndarray, is_rate: bool) -> bool:
    """Each line is searched in the scenario whose change along it is the oddest."""
    region = run.region
    rows = run.goal.rows
    count = int(np.clip(SEARCHED_SHARE * len(rows), LEAST_SCENARIOS, MOST_SCENARIOS))
    count = min(count, rows.source.block)
    xi = rows.sample(count, np.random.default_rng(0)).read()
    lengths = np.maximum(np.abs(x), region.differences().scale)
    move = inward_direction(region.differences(lengths), x)
    ends = [region.start, *(region.project(x + share * move) for share in MOVES)]
    lines = [partial(values_on_line, run, function, x, end) for end in ends]
    at_x = lines[0](0, xi)
    at_ends = np.array([values(1, xi) for values in lines])
    all_changes = np.nan_to_num(at_ends - at_x, posinf=0, neginf=0)
    for values, at_end, changes in zip(lines, at_ends, all_changes, strict=True):
        # A rate depends only on where the values cross zero.
        oddness = (at_end > 0) != (at_x > 0) if is_rate else np.abs(changes - np.median(changes))
        if not oddness.any():
            continue
        s = int(oddness.argmax())
        least = max(LEAST_JUMP * abs(changes[s]), LAST_DIGIT * np.abs(all_changes[:, s]).max())
        interval = jump_in(partial(values, xi=xi[s : s + 1]), least, is_rate)
        if interval is not None:
            jumps = np.abs(values(interval[1], xi) - values(interval[0], xi))
            if np.median(jumps) < LEAST_JUMP * jumps[s]:
                return True
    return False


def values_on_line(
    run: Run, function: ScenarioFunction, x: np.ndarray, end: np.ndarray, share: float, xi: np.ndarray
) -> np.ndarray:
    """The largest member in each scenario."""
    return run.evaluator.direct(function, run.region.clip(x + share * (end - x)), xi).max(axis=1)


def in_steps(model: LocalModel, least: float) -> str:
    """A message if a cost or a mean jumps by over `least` at x, or where a ray first changes it that much.

    Whole numbers are held, and across x so are the variables at a bound, which may have a fixed charge.
    """
    near = model.near
    x = model.x
    if near.evaluator.statistic is not None:
        return ""
    lines = [[np.where(near.at_bound, x, side) for side in near.sides]]
    for ray in rays(model):
        lines += islice(([x, y] for y, gain in ray if least < abs(gain) < np.inf), 1)
    for line in lines:
        start, end = np.where(model.region.integer, x, line)
        changes = partial(changes_on_line, model, start, end)
        step = np.ptp([changes(0), changes(0.5), changes(1)])
        is_jump = step > least and jump_in(changes, LEAST_STEP * step)
        if is_jump and step > STEP_IN_NOISES * near.noise(near.evaluator.f).level[0]:
            moved = np.flatnonzero(start != end)
            return IN_STEPS.format(model.region.variable_name(moved[0]) if len(moved) == 1 else "x")
    return ""


def changes_on_line(model: LocalModel, start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    return model.objective.changes(model.region.clip(start + share * (end - start)))


def jump_in(line: Line, least: float, is_rate: bool = False) -> tuple[float, float] | None:
    """A tiny interval over which the value changes by more than `least`, if there is one."""
    low = 0.0
    high = 1.0
    for _ in range(REFINEMENTS):
        nodes = np.linspace(low, high, PARTS + 1)
        at_nodes = np.concatenate([line(node) for node in nodes])
        changes = np.diff(at_nodes)
        oddness = np.diff(at_nodes > 0) if is_rate else np.abs(changes - np.median(changes))
        part = int(oddness.argmax())
        if not (least < abs(changes[part]) < np.inf and oddness[part]):
            return None
        low, high = nodes[part : part + 2]
    return low, high
