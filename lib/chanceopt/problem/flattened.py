"""A user's functions of dicts, as functions of flat arrays. Beyond this layer, nothing knows of dicts.

x and the scenarios are dicts if the problem has them in blocks. An answer is one if the function chooses so.
A derivative mirrors what it is a derivative of: it is a dict over the blocks of x, in which those that have
no effect may be left out, and the `grad` of an answer that is a dict has such a dict for each of its blocks.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from chanceopt.evaluation.differences import FLOAT32_PRECISION, FLOAT64_PRECISION
from chanceopt.evaluation.functions import checked
from chanceopt.layout import Convert, Layout, Shape, block_name, layout_of, listed


@dataclass(eq=False)
class Flattened:
    """Its methods are the flat functions. They can be pickled if the user's can."""

    name: str
    function: Callable
    given_grad: Callable | None = None
    given_vjp: Callable | None = None
    _: KW_ONLY
    variables: Layout | None
    scenarios: Layout | None = None
    vectorized: bool = False  # whether it takes a batch of scenarios, and not one or none
    is_summed: bool = False  # whether its `grad` may be a single gradient, as that of a cost or of a mean is
    # These two make up `values` from arrays of the library in which the function is written.
    convert: Convert = checked
    concatenate: Callable = np.concatenate
    # The first answer sets the last three.
    shape: Shape | None = None  # of the flat answer, less the axis of the batch
    members: Layout | None = None  # if the answer is a dict
    precision: float = FLOAT64_PRECISION  # that of its least precise block

    @property
    def has_derivative(self) -> bool:
        return self.given_grad is not None or self.given_vjp is not None

    def values(self, x: Any, *xi: Any) -> Any:
        answer = self._call(self.function, x, *xi)
        if self.shape is None:
            self._learn(answer, self._batch(*xi))
        if self.members is None:
            return answer
        return self.members.pack(answer, self.name, self._batch(*xi), self.convert, self.concatenate)

    def grad(self, x: np.ndarray, *xi: np.ndarray) -> Any:
        assert self.given_grad is not None
        assert self.shape is not None
        answer = self._call(self.given_grad, x, *xi)
        name = f"the gradient of {self.name}"
        batch = self._batch(*xi)
        if self.members is None or not isinstance(answer, Mapping):
            return self._derivative(answer, name, batch + self.shape)
        self.members.check_keys(answer, name)
        jacobian = np.zeros((*batch, self.members.size, len(x)))
        for key, given in answer.items():
            leading = batch + self.members.shapes[key]
            own_name = block_name(key, name)
            block = checked(self._derivative(given, own_name, leading), own_name, (*leading, len(x)))
            jacobian[..., self.members.places[key], :] = block.reshape(*batch, -1, len(x))
        return jacobian

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> Any:
        assert self.given_vjp is not None
        weights = w if self.members is None else self.members.unpack(w)
        return self._derivative(self._call(self.given_vjp, x, xi, weights), f"the vjp of {self.name}", ())

    def projected(self, x: np.ndarray) -> Any:
        """For a function whose answer is another x."""
        answer = self._call(self.function, x)
        if self.variables is None or not isinstance(answer, Mapping):
            return answer
        return self.variables.pack(answer, self.name, convert=checked)

    def arguments(self, x: np.ndarray, xi: np.ndarray) -> str:
        """What the user's function gets, in words."""
        design = f"x of shape {x.shape}"
        if self.variables is not None:
            design = f"x as a dict of the blocks {listed(self.variables.shapes)}"
        if self.scenarios is not None:
            count = f"a batch of {len(xi)} scenarios" if self.vectorized else "a scenario"
            return f"{design}, and {count} as a dict of the blocks {listed(self.scenarios.shapes)}"
        if self.vectorized:
            return f"{design}, and a batch of scenarios as an array of shape {xi.shape}"
        return f"{design}, and a scenario of shape {xi.shape[1:]}"

    def _call(self, function: Callable, x: Any, *others: Any) -> Any:
        """`others` are the scenarios and then the weights, if the function takes them."""
        if self.scenarios is not None:
            others = (self.scenarios.unpack(others[0]), *others[1:])
        if self.variables is None:
            return function(x, *others)
        try:
            return function(self.variables.unpack(x), *others)
        except (KeyError, TypeError, AttributeError) as error:  # a misspelt block, or x taken for a vector
            error.add_note(f"In {self.name}, x is a dict of the blocks {listed(self.variables.shapes)}.")
            raise

    def _batch(self, *xi: Any) -> Shape:
        return (len(xi[0]),) if self.vectorized else ()

    def _learn(self, answer: Any, batch: Shape) -> None:
        if not isinstance(answer, Mapping):
            self.shape = tuple(self.convert(answer, self.name).shape[len(batch) :])
            return
        self.members = layout_of(answer, self.name, batch, self.convert)
        self.shape = (self.members.size,)
        if any(getattr(block, "dtype", None) == np.float32 for block in answer.values()):
            self.precision = FLOAT32_PRECISION

    def _derivative(self, answer: Any, name: str, leading: Shape) -> Any:
        """Shape (*leading, n), if it came as a dict over the blocks of x."""
        if self.variables is None or not isinstance(answer, Mapping):
            return answer
        shapes = self.variables.shapes
        if self.is_summed and all(np.shape(block) == shapes.get(key) for key, block in answer.items()):
            leading = ()
        zeros = {key: np.zeros(leading + shape) for key, shape in shapes.items() if key not in answer}
        return self.variables.pack({**answer, **zeros}, name, leading, checked)
