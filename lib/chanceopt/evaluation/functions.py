"""The user's functions behind checks: every call is given safe arguments, and its answer is verified."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import DOUBLE, SINGLE, Differences
from chanceopt.evaluation.one_by_one import SCENARIOS_PER_CALL

Check = Callable[[], None]  # raises when the time is up
FLOAT = np.dtype(float)


def checked(answer: Any, name: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`answer` as floats, if it has one of the `shapes`; without any, whatever its shape."""
    if type(answer) is np.ndarray and answer.dtype is FLOAT and answer.shape in shapes:
        return answer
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
        self.grad_name = f"the gradient of {name}"
        answer = function(x.copy())
        self.precision, self.size = precision_of(answer), size or checked(answer, name).size
        self.shapes = [(), (1,)] if self.size == 1 else [(self.size,)]
        self.grad_shapes = [(*shape, len(x)) for shape in self.shapes] + [()] * (self.size == len(x) == 1)
        if not np.isfinite(checked(answer, name, *self.shapes)).all():
            raise ValueError(f"{name}: expected a finite value at the start, got {answer}; try another x0")

    @property
    def differentiable(self) -> bool:
        """Whether the user gave a derivative."""
        return self.grad is not None

    def values(self, x: np.ndarray) -> np.ndarray:
        return checked(self.function(x.copy()), self.name, *self.shapes).flatten()

    def jacobian(self, x: np.ndarray, differences: Differences, check: Check) -> Any:
        """Shape (size, n). It is sparse if the user's is, unless it has only one row."""
        if self.grad is None:

            def values(y: np.ndarray) -> np.ndarray:
                check()
                return self.values(y)

            return differences.central(values, x)
        answer = self.grad(x.copy())
        if hasattr(answer, "toarray"):
            if self.size > 1 and answer.shape in self.grad_shapes:
                return sparse.csr_array(answer, dtype=float, copy=True)
            answer = answer.toarray()
        return checked(answer, self.grad_name, *self.grad_shapes).reshape(self.size, len(x)).copy()


class ScenarioFunction:
    """A function of x and a batch of scenarios: an f or a g.

    It `is_chance` if its quantile matters, and not its mean. Its evaluations then count as passes.
    """

    def __init__(
        self,
        name: str,
        function: Callable,
        grad: Callable | None,
        vjp: Callable | None = None,
        *,
        is_chance: bool,
    ) -> None:
        self.name, self.function, self.grad, self.vjp = name, function, grad, vjp
        self.is_chance, self.grad_name = is_chance, f"the gradient of {name}"
        self.tail: tuple[int, ...] = ()  # the shape of one scenario's value
        self.size, self.precision, self.copies = 1, DOUBLE, False
        self.most: int | None = None  # scenarios for one call, if there is a limit

    @property
    def differentiable(self) -> bool:
        """Whether the user gave a derivative."""
        return self.grad is not None or self.vjp is not None

    def take_after(self, original: "ScenarioFunction") -> None:
        """For a function that wraps the user's: it has that one's name, limit on a batch, and precision."""
        self.name = original.name
        self.most = original.most
        self.precision = original.precision

    def call(self, function: Callable, x: np.ndarray, xi: np.ndarray, *others: np.ndarray) -> Any:
        """Scenarios are lent read-only. A function that cannot take that gets copies from then on."""
        if not self.copies:
            lent = xi.view()
            lent.setflags(write=False)
            try:
                return function(x.copy(), lent, *others)
            except Exception as error:  # NumPy, Numba and Cython each raise their own kind
                if not any(
                    word in str(error).lower() for word in ("read-only", "readonly", "writable", "writeable")
                ):
                    raise
                self.copies = True
        return function(x.copy(), xi.copy(), *others)

    def learn_shape(self, x: np.ndarray, xi: np.ndarray, vectorized: bool, members: bool) -> None:
        """`members` says whether it may have several."""
        hint = " If it takes one scenario at a time, pass vectorized=False." * vectorized
        given = (
            f"a batch of scenarios as an array of shape {xi.shape}"
            if vectorized
            else f"a scenario of shape {xi.shape[1:]}"
        )
        try:
            answer = self.call(self.function, x, xi)
        except Exception as error:
            error.add_note(f"{self.name} was given x of shape {x.shape}, and {given}.{hint}")
            raise
        shape, b = checked(answer, self.name).shape, len(xi)
        if shape[:1] != (b,) or len(shape) > 1 + members or 0 in shape:
            if vectorized:
                expected, came = f"({b},)" + f" or ({b}, m) for {b} scenarios" * members, shape
            else:
                expected, came = "()" + " or (m,)" * members, shape[1:]
            raise ValueError(f"{self.name}: expected shape {expected}, got {came}.{hint}")
        self.tail, self.size = shape[1:], math.prod(shape[1:])
        self.most = None if vectorized else SCENARIOS_PER_CALL
        self.precision = precision_of(answer)

    def borrowed_values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Shape (b, m), C-ordered. Valid until the next call, as a simulator may reuse its output buffer."""
        answer = checked(self.call(self.function, x, xi), self.name, (len(xi), *self.tail))
        return (answer if answer.flags.carray else answer.copy()).reshape(len(xi), self.size)

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.borrowed_values(x, xi).copy()

    def given_gradients(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The user's `grad`: shape (b, m, n), or (1, 1, n) where it is the mean over the batch."""
        assert self.grad is not None
        shapes = [(len(xi), *self.tail, len(x))] + [(len(x),)] * (not self.is_chance)
        return checked(self.call(self.grad, x, xi), self.grad_name, *shapes).reshape(-1, self.size, len(x))

    def given_product(self, x: np.ndarray, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The user's `vjp`, for `weights` of shape (b, m). It may overwrite them."""
        assert self.vjp is not None
        answer = self.call(self.vjp, x, xi, weights.reshape(len(xi), *self.tail))
        return checked(answer, f"the vjp of {self.name}", x.shape).copy()
