"""The settings that the paper's two methods share: the step size and the penalties."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from chanceopt.arguments import check_callable, check_positive

StepSize = Callable[[int, float], float]  # alpha^k, from the number k of the update and the penalty


def check_penalties(penalties: Any) -> tuple[float, ...]:
    values = penalties if np.ndim(penalties) else [penalties]
    if not len(values):
        raise ValueError("penalties: expected at least one, got none")
    return tuple(check_positive(value, "penalties") for value in values)


def check_step(step: Any) -> float | StepSize:
    if not callable(step):
        return check_positive(step, "step")
    check_callable(step, "step", "k, penalty")
    return step


def as_function(step: float | StepSize) -> StepSize:
    if not callable(step):
        return lambda k, penalty: step

    def checked_step(k: int, penalty: float) -> float:
        size = step(k, penalty)
        if not (isinstance(size, Real) and 0 <= size < math.inf):
            raise ValueError(f"step: expected a finite number, zero or more, got {size!r} for k = {k}")
        return size

    return checked_step
