"""Finds a yes-or-no output, such as 1.0 * (demand > stock), in the objective or in a mean that is limited.

Such a function jumps at another design in each scenario. Its mean changes smoothly with x, but no scenario's
gradient shows that, so a descent may end anywhere. A jump that most scenarios make at the same design is one
of the mean too, which methods/auto/smoothing/saddles.py finds.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.evaluation.statistics import FailingShare
from chanceopt.solving.run import Goal, Run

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

IN_A_RATE = (
    "There is no slope to follow, as {} answers yes or no. Return the amount by which a scenario fails, with "
    "its sign: demand - stock, and not demand > stock. For several limits, return a column for each."
)
IN_A_MEAN = (
    "There is no slope to follow, as {} jumps at another design in each scenario. In place of a "
    "yes or no, return an amount that is continuous in x, such as the shortfall. A probability belongs in a "
    "Chance or a FailureRate, and a frontier finds the best design for a price on it."
)

Values = Callable[[float, np.ndarray], np.ndarray]  # at a share of the way along a line, in some scenarios


def yes_or_no(run: Run, goal: Goal, x: np.ndarray) -> str:
    """A message if some function has such jumps near x or on the way to it. Otherwise it is empty."""
    evaluator = run.evaluator
    functions = [evaluator.f, *run.means, *(cvar.f for cvar in run.cvars)]
    for function in functions:
        if isinstance(function, ScenarioFunction):
            is_rate = function is evaluator.f and isinstance(evaluator.statistic, FailingShare)
            if has_jump(run, goal, function, x, is_rate):
                return (IN_A_RATE if is_rate else IN_A_MEAN).format(function.name)
    return ""


def has_jump(run: Run, goal: Goal, function: ScenarioFunction, x: np.ndarray, is_rate: bool) -> bool:
    """Each line is searched in the scenario whose change along it is the oddest."""
    region = run.region
    count = int(np.clip(SEARCHED_SHARE * len(goal.rows), LEAST_SCENARIOS, MOST_SCENARIOS))
    count = min(count, goal.rows.source.block)
    xi = goal.rows.sample(count, np.random.default_rng(0)).read()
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
        interval = jump_in(values, xi[s : s + 1], least, is_rate)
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


def jump_in(values: Values, scenario: np.ndarray, least: float, is_rate: bool) -> tuple[float, float] | None:
    """A tiny interval over which the scenario's value changes by more than `least`, if there is one."""
    low = 0.0
    high = 1.0
    for _ in range(REFINEMENTS):
        nodes = np.linspace(low, high, PARTS + 1)
        at_nodes = np.concatenate([values(node, scenario) for node in nodes])
        changes = np.diff(at_nodes)
        oddness = np.diff(at_nodes > 0) if is_rate else np.abs(changes - np.median(changes))
        part = int(oddness.argmax())
        if not (least < abs(changes[part]) < np.inf and oddness[part]):
            return None
        low, high = nodes[part : part + 2]
    return low, high
