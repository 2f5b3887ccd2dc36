"""What the model asks of the objective and of each constraint, and the terms that have no scenarios."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from chanceopt.evaluation.functions import PlainFunction
from chanceopt.local.gradients import Gradients, estimates
from chanceopt.local.neighbourhood import Neighbourhood


class Term(Protocol):
    """A function of x with some rows. It evaluates nothing until it is asked."""

    size: int

    @property
    def gradients(self) -> list[Gradients] | None:
        """At x. None if they would mislead."""

    def changes(self, y: np.ndarray) -> np.ndarray:
        """From x to y, by a smooth model that takes few scenarios."""

    def jacobian(self, y: np.ndarray) -> Any:
        """Of that smooth model, dense or sparse."""


class Constraint(Term, Protocol):
    def values(self, y: np.ndarray) -> np.ndarray:
        """Not by the smooth model, but as they are."""


class LinearTerm:
    """All linear constraints."""

    def __init__(self, near: Neighbourhood) -> None:
        self.x = near.x
        self.matrix = near.region.linear_rows
        self.size = self.matrix.shape[0]
        self.gradients = [estimates([self.matrix])] if self.size else []

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.matrix @ y

    def changes(self, y: np.ndarray) -> np.ndarray:
        return self.matrix @ (y - self.x)

    def jacobian(self, y: np.ndarray) -> Any:
        return self.matrix


class PlainTerm:
    """A cost or a nonlinear constraint, which is its own model."""

    def __init__(self, near: Neighbourhood, function: PlainFunction) -> None:
        self.near = near
        self.function = function
        self.size = function.size

    @cached_property
    def gradients(self) -> list[Gradients]:
        return [estimates([self.jacobian(y) for y in self.near.sides])]

    @cached_property
    def at_x(self) -> np.ndarray:
        return self.values(self.near.x)

    def values(self, y: np.ndarray) -> np.ndarray:
        self.near.evaluator.check()
        return self.function.values(y)

    def changes(self, y: np.ndarray) -> np.ndarray:
        return self.values(y) - self.at_x

    def jacobian(self, y: np.ndarray) -> Any:
        return self.function.jacobian(y, self.near.differences(self.function), self.near.evaluator.check)
