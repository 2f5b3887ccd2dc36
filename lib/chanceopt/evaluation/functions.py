"""Wraps the user's functions: every call is given arguments that it cannot harm, and its answer is checked.

In shapes, b counts the scenarios of a batch, m the members of a function, and n the variables.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from chanceopt.evaluation.column_by_name import has_note_on_names, note_on_names
from chanceopt.evaluation.differences import FLOAT32_PRECISION, FLOAT64_PRECISION, Differences
from chanceopt.evaluation.one_by_one import SCENARIOS_PER_CALL

Check = Callable[[], None]  # raises when the time is up
Shape = tuple[int, ...]

FLOAT = np.dtype(float)
# NumPy, Numba and Cython each raise their own kind of error for a read-only array, so it is told by its text.
READ_ONLY_WORDS = ("read-only", "readonly", "writable", "writeable")


def checked(answer: Any, name: str, *shapes: Shape) -> np.ndarray:
    """`answer` as floats, if it has one of the `shapes`. Without any `shapes`, every shape is accepted."""
    if type(answer) is np.ndarray and answer.dtype is FLOAT and (answer.shape in shapes or not shapes):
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
        received = "None" if answer is None else f"values of type {array.dtype}"
        raise TypeError(f"{name}: expected real numbers, got {received}")
    if shapes and array.shape not in shapes:
        raise ValueError(f"{name}: expected shape {' or '.join(map(str, shapes))}, got {array.shape}")
    if np.ma.isMaskedArray(answer):
        return np.ma.filled(answer.astype(float), np.nan)
    return array.astype(float, copy=False)


def precision_of(answer: Any) -> float:
    return FLOAT32_PRECISION if np.asarray(answer).dtype == np.float32 else FLOAT64_PRECISION


def describe_shape_mismatch(shape: Shape, b: int, vectorized: bool, allow_members: bool) -> str:
    """The expected and the actual shape, as the user's function returns them: for a batch, or a scenario."""
    if vectorized:
        expected = f"({b},) or ({b}, m) for {b} scenarios" if allow_members else f"({b},)"
        return f"expected shape {expected}, got {shape}"
    expected = "() or (m,)" if allow_members else "()"
    return f"expected shape {expected}, got {shape[1:]}"


@dataclass(frozen=True, eq=False)
class PlainFunction:
    """A function of x alone, as a vector: a `Cost` (`size` 1), or a `NonlinearConstraint`."""

    name: str
    function: Callable
    grad: Callable | None
    size: int = 1
    precision: float = FLOAT64_PRECISION
    is_automatic: bool = False  # whether a library differentiates it

    @classmethod
    def of(
        cls, name: str, function: Callable, grad: Callable | None, x: np.ndarray, size: int | None = None
    ) -> "PlainFunction":
        """Calls the user's function once, to learn the size and the precision of its answer."""
        answer = function(x.copy())
        size = size or checked(answer, name).size
        plain = cls(name, function, grad, size, precision_of(answer))
        if not np.isfinite(checked(answer, name, *plain.shapes)).all():
            raise ValueError(f"{name}: expected a finite value at the start, got {answer}; try another x0")
        return plain

    @property
    def shapes(self) -> list[Shape]:
        """Those that its answer may have."""
        return [(), (1,)] if self.size == 1 else [(self.size,)]

    @property
    def differentiable(self) -> bool:
        """Whether the user gave a derivative."""
        return self.grad is not None

    def values(self, x: np.ndarray) -> np.ndarray:
        return checked(self.function(x.copy()), self.name, *self.shapes).flatten()

    def jacobian(self, x: np.ndarray, differences: Differences, check: Check) -> Any:
        """Shape (size, n). It is sparse if the user's is, unless it has only one row."""
        if self.grad is not None:
            jacobian = self.given_jacobian(x)
            if is_usable(jacobian, self):
                return jacobian

        def values(y: np.ndarray) -> np.ndarray:
            check()
            return self.values(y)

        return differences.central(values, x)

    def given_jacobian(self, x: np.ndarray) -> Any:
        assert self.grad is not None
        shapes: list[Shape] = [(*shape, len(x)) for shape in self.shapes]
        if self.size == 1 and len(x) == 1:
            shapes.append(())
        answer = self.grad(x.copy())
        if hasattr(answer, "toarray"):
            if self.size > 1 and answer.shape in shapes:
                return sparse.csr_array(answer, dtype=float, copy=True)
            answer = answer.toarray()
        jacobian = checked(answer, f"the gradient of {self.name}", *shapes)
        return jacobian.reshape(self.size, len(x)).copy()


class Restatement(Protocol):
    """Something computed from a `ScenarioFunction`, with the same members. It must be picklable."""

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Shape (b, m)."""

    def grad(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Shape (b, m, n)."""

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Shape (n,), for `w` of shape (b, m)."""

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Shape (b, n), for `w` of shape (b, m)."""


@dataclass(eq=False)
class ScenarioFunction:
    """A function of x and a batch of scenarios: an f or a g.

    It `is_chance` if its quantile matters, and not its mean. Its evaluations then count as passes.
    """

    name: str
    function: Callable
    grad: Callable | None
    vjp: Callable | None = None
    row_vjp: Callable | None = None  # beside a `vjp`: the same, but not summed over the scenarios
    _: KW_ONLY
    is_chance: bool
    labels: tuple[str, ...] | None = None  # of the scenarios' columns, for messages
    members: Sequence[str] | None = None  # their names, if the user gave any
    vectorized: bool = True
    is_automatic: bool = False  # whether a library runs it, and differentiates it
    # `learn_shape` sets the next four.
    member_shape: Shape = ()  # the shape of one scenario's value: () or (m,)
    size: int = 1  # m
    precision: float = FLOAT64_PRECISION
    first_value: np.ndarray | None = None  # (m,), of the first scenario: a costly call is not made twice
    needs_writable_scenarios: bool = False
    work: Hashable = field(default_factory=object)  # its key in the meter, which its restatements share

    @property
    def grad_name(self) -> str:
        return f"the gradient of {self.name}"

    @property
    def member_names(self) -> Sequence[str]:
        return self.members or [f"g[{j}]" for j in range(self.size)]

    @property
    def max_batch(self) -> int | None:
        """The most scenarios in one call, if there is a limit."""
        return None if self.vectorized or self.is_automatic else SCENARIOS_PER_CALL

    @property
    def differentiable(self) -> bool:
        """Whether the user gave a derivative."""
        return self.grad is not None or self.vjp is not None

    @property
    def has_vjp_alone(self) -> bool:
        """Then the gradient in each scenario takes a call of its own."""
        return self.vjp is not None and self.grad is None and self.row_vjp is None

    def restated(self, restatement: Restatement) -> "ScenarioFunction":
        """With other values, and with a derivative wherever this function has one."""
        return replace(
            self,
            function=restatement.values,
            grad=self.grad and restatement.grad,
            vjp=self.vjp and restatement.vjp,
            row_vjp=self.row_vjp and restatement.row_vjp,
            member_shape=(self.size,),
        )

    def call(self, function: Callable, x: np.ndarray, xi: np.ndarray, *others: np.ndarray) -> Any:
        """Pass a read-only view of the scenarios. A function that rejects it gets copies from then on."""
        if not self.needs_writable_scenarios:
            read_only = xi.view()
            read_only.setflags(write=False)
            try:
                return self._call_with_note(function, x, read_only, *others)
            except Exception as error:
                message = str(error).lower()
                if not any(word in message for word in READ_ONLY_WORDS):
                    raise
                self.needs_writable_scenarios = True
        return self._call_with_note(function, x, xi.copy(), *others)

    def _call_with_note(self, function: Callable, x: np.ndarray, xi: np.ndarray, *others: np.ndarray) -> Any:
        try:
            return function(x.copy(), xi, *others)
        except (AttributeError, IndexError) as error:
            note = note_on_names(error, xi, self.labels, self.vectorized)
            if note and not has_note_on_names(error):  # one of these functions may call another
                error.add_note(note)
            raise

    def learn_shape(self, answer: Any, b: int, allow_members: bool) -> None:
        """Record the shape and the precision of the first answer, which was for b scenarios."""
        hint = " If it takes one scenario at a time, pass vectorized=False." if self.vectorized else ""
        values = checked(answer, self.name)
        shape = values.shape
        max_ndim = 2 if allow_members else 1
        if shape[:1] != (b,) or len(shape) > max_ndim or 0 in shape:
            mismatch = describe_shape_mismatch(shape, b, self.vectorized, allow_members)
            if shape[:1] == (b,):  # the batch is right, so `vectorized` is not the cause
                hint = " The blocks of a dict may have more axes." if len(shape) > max_ndim else ""
                if not allow_members:
                    hint = " Only a g has members: give each column a term of its own."
            raise ValueError(f"{self.name}: {mismatch}.{hint}")
        self.member_shape = shape[1:]
        self.size = math.prod(self.member_shape)
        self.precision = precision_of(answer)
        self.first_value = values[:1].flatten()

    def borrowed_values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Shape (b, m), C-ordered. Valid until the next call, as a simulator may reuse its output buffer."""
        answer = self.call(self.function, x, xi)
        values = checked(answer, self.name, (len(xi), *self.member_shape))
        if not values.flags.carray:
            values = values.copy()
        return values.reshape(len(xi), self.size)

    def values(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.borrowed_values(x, xi).copy()

    def given_gradients(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The user's `grad`: shape (b, m, n), or (1, 1, n) where it is the mean over the batch."""
        assert self.grad is not None
        shapes: list[Shape] = [(len(xi), *self.member_shape, len(x))]
        if not self.is_chance:
            shapes.append((len(x),))
        answer = self.call(self.grad, x, xi)
        return checked(answer, self.grad_name, *shapes).reshape(-1, self.size, len(x))

    def given_vjp(self, x: np.ndarray, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The user's `vjp`, for `weights` of shape (b, m). It may overwrite them."""
        assert self.vjp is not None
        answer = self.call(self.vjp, x, xi, weights.reshape(len(xi), *self.member_shape))
        return checked(answer, f"the vjp of {self.name}", x.shape).copy()

    def given_row_vjp(self, x: np.ndarray, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of weights[s] @ values[s] in each scenario s, (b, n)."""
        assert self.row_vjp is not None
        return self.call(self.row_vjp, x, xi, weights.reshape(len(xi), *self.member_shape))


def is_usable(derivative: Any, function: PlainFunction | ScenarioFunction) -> bool:
    """If not, finite differences take its place.

    An automatic derivative is NaN wherever the chain rule meets 0 * inf, though the function may be smooth
    there: in the branch that a `where` does not take, or in a member whose weight is zero.
    """
    return not function.is_automatic or bool(np.isfinite(derivative).all())
