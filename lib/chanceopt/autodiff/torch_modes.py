"""Watches the operations of a PyTorch function, to keep them in double precision and on autograd's graph.

PyTorch's default type is float32, and that setting is shared by all threads, so it is left alone. Instead, a
`TorchFunctionMode` sees each operation of this thread, and changes its arguments.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode, handle_torch_function

# These make a tensor that may be about to be filled in place,
BLANKS = {"zeros", "ones", "empty", "full"}
# and all of these make one of the default type.
FACTORIES = BLANKS | {"tensor", "as_tensor", "asarray", "arange", "linspace", "logspace", "eye"}
# These take the numbers out of a tensor, so that what is computed from them has no gradient.
TO_NUMBERS = {"item", "__float__", "tolist", "numpy", "__array__"}
# So do these, from a list of tensors.
FROM_LISTS = {"tensor", "as_tensor", "asarray", "new_tensor"}
# An `if` calls one of these.
CONDITIONS = {"__bool__", "item"}
# NumPy's operators that PyTorch has under another name.
RENAMED = {"power": "pow", "equal": "eq"}

ADVICE = (
    "Write it with torch alone: torch.stack for a list of tensors, torch.func.functional_call for the "
    "weights of a module, and no NumPy, math, float() or item() on what comes from x. Or give it a "
    "derivative of your own, and it is called as it is."
)


def untraceable(name: str, cause: str) -> ValueError:
    return ValueError(f"{name}: PyTorch cannot trace it, as {cause}. {ADVICE}")


def copied(array: Any) -> torch.Tensor:
    """By way of NumPy, whose views may be read-only or run backwards, as no tensor can."""
    return torch.from_numpy(np.array(array, order="C"))


class Watched(torch.Tensor):
    """A tensor that goes with NumPy's constants. For `x * array`, PyTorch would hand x over to NumPy."""

    __torch_function__ = torch.nn.Parameter.__torch_function__  # none: the mode does the work

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or not hasattr(torch, RENAMED.get(ufunc.__name__, ufunc.__name__)):
            return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
        return handle_torch_function(ufunc, inputs, *inputs)


class DoublePrecision(TorchFunctionMode):
    """For one call of a function. Each float32 tensor gets a twin in float64, and is itself left as it is.

    It records what the function needs, or might need on another branch of an `if`.
    """

    def __init__(self, expects_numpy: bool = True) -> None:
        super().__init__()
        self.expects_numpy = expects_numpy  # if so, every tensor is made a `Watched`
        self.twins: dict[int, tuple[torch.Tensor, torch.Tensor]] = {}  # by id, which the pair keeps in use
        self.has_widened = False
        self.has_met_numpy = False
        self.has_branched = False

    def __torch_function__(self, func: Any, types: Any, args: tuple = (), kwargs: Any = None) -> Any:
        options = {key: self.widened(value) for key, value in kwargs.items()} if kwargs else {}
        result = self.run(func, operation_of(func), args, options)
        return watched(result) if self.expects_numpy else result

    def run(self, func: Callable, operation: str, args: tuple, options: dict[str, Any]) -> Any:
        if operation in FACTORIES:
            return self.made(func, args, options)
        if operation == "__array_wrap__":  # NumPy's answer, on its way back into a tensor
            return func(*args)
        if isinstance(func, np.ufunc):
            self.has_met_numpy = True
            func = getattr(torch, RENAMED.get(operation, operation))
            args = tuple(each if isinstance(each, torch.Tensor) else copied(each) for each in args)
        elif operation == "float":
            self.has_widened = True
            func = torch.Tensor.double
        elif operation in CONDITIONS:
            self.has_branched = True
        return func(*map(self.widened, args), **options)

    def made(self, factory: Callable, args: tuple, options: dict[str, Any]) -> torch.Tensor:
        self.has_widened = True
        tensor = factory(*args, **options)
        if tensor.dtype is torch.float32:  # again, or 0.1 would keep only seven digits
            tensor = factory(*args, **options | {"dtype": torch.float64})
        return tensor

    def widened(self, value: Any) -> Any:
        if isinstance(value, torch.Tensor):
            if value.dtype is not torch.float32:
                return value
            self.has_widened = True
            if id(value) not in self.twins:
                self.twins[id(value)] = value, value.double()
            return self.twins[id(value)][1]
        if type(value) in (list, tuple):
            return type(value)(map(self.widened, value))
        if isinstance(value, np.ndarray):
            self.has_met_numpy = True
            return self.widened(copied(value))
        if value is torch.float32:
            self.has_widened = True
            return torch.float64
        return value


class Differentiable(DoublePrecision):
    """It also refuses what would lose a part of the gradient in x."""

    def __init__(self, name: str, x: torch.Tensor, expects_numpy: bool) -> None:
        super().__init__(expects_numpy)
        self.name = name
        self.zero = x.new_zeros(())
        self.has_detached = False  # whether something was taken off the graph on purpose

    def run(self, func: Callable, operation: str, args: tuple, options: dict[str, Any]) -> Any:
        if operation in ("detach", "data") or not torch.is_grad_enabled():
            self.has_detached |= on_the_graph(args)
        elif leaves_the_graph(operation, args):
            how = "NumPy" if operation == "__array__" else f"{operation.strip('_')}()"
            raise untraceable(self.name, f"it hands a value that depends on x to {how}")
        result = super().run(func, operation, args, options)
        if operation in BLANKS and result.is_floating_point() and not result.requires_grad:
            return result + self.zero  # `torch.vmap` can fill only what comes from x
        return result


def leaves_the_graph(operation: str, args: tuple) -> bool:
    if operation in FROM_LISTS:
        return any(isinstance(each, list | tuple) and on_the_graph(each) for each in args)
    return operation in TO_NUMBERS and on_the_graph(args)


def watched(value: Any) -> Any:
    """With a `Watched` in place of each plain tensor. A leaf stays, or its `grad` would not be set."""
    if type(value) in (list, tuple) or type(value).__module__ == "torch.return_types":
        return type(value)([watched(each) for each in value])
    is_plain = type(value) is torch.Tensor and value.layout is torch.strided
    return value.as_subclass(Watched) if is_plain and not (value.is_leaf and value.requires_grad) else value


def operation_of(func: Any) -> str:
    """The name of a function, or of the attribute that it gets or sets."""
    name = getattr(func, "__name__", "")
    return func.__self__.__name__ if name in ("__get__", "__set__") else name


def on_the_graph(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(on_the_graph, value))
    return isinstance(value, torch.Tensor) and value.requires_grad
