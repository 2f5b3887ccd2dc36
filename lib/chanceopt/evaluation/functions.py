"""The user's functions behind checks: every call is given safe arguments, and its answer is verified."""

from collections.abc import Callable
from typing import Any

import numpy as np

from chanceopt.evaluation.differences import Differences

Check = Callable[[], None]
DOUBLE, SINGLE = 1e-14, 1e-7  # the relative noise assumed in values of either precision


def checked(answer: Any, name: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`answer` as floats, if it has one of the `shapes`; without any, whatever its shape."""
    try:
        array = np.asarray(answer)
    except ValueError as error:
        raise ValueError(f"{name}: expected a rectangular array, got a ragged one ({error})") from None
    if array.dtype.kind == "b":
        raise TypeError(
            f"{name}: expected numbers, got booleans. Return an amount that varies with x: for the "
            "condition a <= b, return a - b"
        )
    if array.dtype.kind not in "iuf":
        came = "None" if answer is None else f"values of type {array.dtype}"
        raise TypeError(f"{name}: expected real numbers, got {came}")
    if shapes and array.shape not in shapes:
        raise ValueError(f"{name}: expected shape {' or '.join(map(str, shapes))}, got {array.shape}")
    if np.ma.isMaskedArray(answer):
        return np.ma.filled(answer.astype(float), np.nan)
    return array.astype(float, copy=False)


def precision_of(answer: Any) -> float:
    return SINGLE if np.asarray(answer).dtype == np.float32 else DOUBLE


class PlainFunction:
    """A function of x alone, as a vector: a `Cost` (`size` 1), or a `NonlinearConstraint`."""

    def __init__(self, name: str, function: Callable, grad: Any, x: np.ndarray, size: int | None = None):
        self.name, self.function, self.grad = name, function, grad if callable(grad) else None
        answer = function(x.copy())
        self.precision, self.size = precision_of(answer), size or checked(answer, name).size
        self.shapes = [(), (1,)] if self.size == 1 else [(self.size,)]
        if not np.isfinite(self.values(x)).all():
            raise ValueError(f"{name}: expected a finite value at the start, got {answer}; try another x0")

    def values(self, x: np.ndarray) -> np.ndarray:
        return checked(self.function(x.copy()), self.name, *self.shapes).flatten()

    def jacobian(self, x: np.ndarray, differences: Differences, check: Check) -> np.ndarray:
        def values(y: np.ndarray) -> np.ndarray:
            check()
            return self.values(y)

        if self.grad is None:
            return differences.central(values, x, self.precision)
        answer = self.grad(x.copy())
        answer = answer.toarray() if hasattr(answer, "toarray") else answer
        shapes = [(*shape, len(x)) for shape in self.shapes] + [()] * (self.size == len(x) == 1)
        return checked(answer, f"the gradient of {self.name}", *shapes).reshape(self.size, len(x)).copy()


class ScenarioFunction:
    """A function of x and a batch of scenarios: the f of an `Expectation`, or the g of a `Chance`."""

    def __init__(self, name: str, function: Callable, grad: Callable | None, is_chance: bool) -> None:
        self.name, self.function, self.grad, self.is_chance = name, function, grad, is_chance
        self.grad_name = f"the gradient of {name}"
        self.tail: tuple[int, ...] = ()  # the shape of one scenario's value
        self.size, self.precision, self.copies = 1, DOUBLE, False

    def call(self, function: Callable, x: np.ndarray, xi: np.ndarray) -> Any:
        """Scenarios are lent read-only. A function that cannot take that gets copies from then on."""
        if not self.copies:
            lent = xi.view()
            lent.flags.writeable = False
            try:
                return function(x.copy(), lent)
            except Exception as error:  # NumPy, Numba and Cython each raise their own kind
                if not any(
                    word in str(error).lower() for word in ("read-only", "readonly", "writable", "writeable")
                ):
                    raise
                self.copies = True
        return function(x.copy(), xi.copy())

    def learn_shape(self, x: np.ndarray, xi: np.ndarray) -> None:
        try:
            answer = self.call(self.function, x, xi)
        except Exception as error:
            given = f"x of shape {x.shape}, and a batch of scenarios as an array of shape {xi.shape}"
            error.add_note(f"{self.name} was given {given}.")
            raise
        shape, b = checked(answer, self.name).shape, len(xi)
        if self.is_chance and (shape[:1] != (b,) or len(shape) > 2 or 0 in shape):
            raise ValueError(f"{self.name}: expected shape ({b},) or ({b}, m) for {b} scenarios, got {shape}")
        if self.is_chance and len(shape) == 2:
            self.tail, self.size = shape[1:], shape[1]
        checked(answer, self.name, (b, *self.tail))
        self.precision = precision_of(answer)

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Shape (b, m), with m = 1 unless the constraint is joint."""
        answer = checked(self.call(self.function, x, xi), self.name, (len(xi), *self.tail))
        return answer.reshape(len(xi), self.size).copy()  # a simulator may reuse its output buffer

    def given(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The user's gradient: shape (b, m, n), or (1, 1, n) where it is the mean over the batch."""
        assert self.grad is not None
        shapes = [(len(xi), *self.tail, len(x))] + [(len(x),)] * (not self.is_chance)
        return checked(self.call(self.grad, x, xi), self.grad_name, *shapes).reshape(-1, self.size, len(x))

    def gradients(self, x: np.ndarray, xi: np.ndarray, differences: Differences, check: Check) -> np.ndarray:
        """The same, by finite differences if the user gave none."""

        def values(y: np.ndarray) -> np.ndarray:
            check()
            return self.values(y, xi)

        return differences.jacobian(values, x, self.precision) if self.grad is None else self.given(x, xi)
