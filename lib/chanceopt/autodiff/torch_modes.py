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
LEAVE_THE_GRAPH = {"item", "__float__", "tolist", "numpy", "__array__"}
# So do these, from a list of tensors.
FROM_LISTS = {"tensor", "as_tensor", "asarray", "new_tensor"}
# NumPy's operators that PyTorch has under another name.
RENAMED = {"power": "pow", "equal": "eq"}

ADVICE = (
    "Write it with torch alone: torch.stack for a list of tensors, torch.func.functional_call for the "
    "weights of a module, and no NumPy, math, float() or item() on what comes from x. Or give it a "
    "derivative of your own, and it is called as it is."
)


def untraceable(name: str, cause: str) -> ValueError:
    return ValueError(f"{name}: PyTorch cannot trace it, as {cause}. {ADVICE}")


class Watched(torch.Tensor):
    """A tensor that goes with NumPy's constants. For `x * array`, PyTorch would hand x over to NumPy."""

    __torch_function__ = torch.nn.Parameter.__torch_function__  # none: the mode does the work

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or not hasattr(torch, RENAMED.get(ufunc.__name__, ufunc.__name__)):
            return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
        return handle_torch_function(ufunc, inputs, *inputs)


class DoublePrecision(TorchFunctionMode):
    """For one call of a function. Each float32 tensor gets a twin in float64, and is itself left as it is."""

    def __init__(self, name: str, x: torch.Tensor) -> None:
        super().__init__()
        self.name = name
        self.zero = x.new_zeros(())  # `torch.vmap` lets a tensor be filled in place only if it comes from x
        self.twins: dict[int, tuple[torch.Tensor, torch.Tensor]] = {}  # by id, which the pair keeps in use
        self.is_needed = False  # whether it has changed anything, or might on another branch of an `if`
        self.has_detached = False  # whether something was taken off the graph on purpose

    def __torch_function__(self, func: Any, types: Any, args: tuple = (), kwargs: Any = None) -> Any:
        operation = operation_of(func)
        self.check_graph(operation, args)
        self.is_needed |= operation in ("__bool__", "float", *FACTORIES) or isinstance(func, np.ufunc)
        kwargs = {key: self.widened(value) for key, value in (kwargs or {}).items()}
        if operation in FACTORIES:
            return watched(self.made(func, operation, args, kwargs))
        if isinstance(func, np.ufunc):
            func = getattr(torch, RENAMED.get(operation, operation))
            args = tuple(each if isinstance(each, torch.Tensor) else np.asarray(each) for each in args)
        elif operation == "__array_wrap__":  # NumPy's answer, on its way back into a tensor
            return func(*args)
        elif operation == "float":
            func = torch.Tensor.double
        return watched(func(*self.widened(args), **kwargs))

    def check_graph(self, operation: str, args: tuple) -> None:
        if not on_the_graph(args):
            return
        if operation in ("detach", "data") or not torch.is_grad_enabled():
            self.has_detached = True
        elif operation in LEAVE_THE_GRAPH or (operation in FROM_LISTS and isinstance(args[-1], list | tuple)):
            how = "NumPy" if operation == "__array__" else f"{operation.strip('_')}()"
            raise untraceable(self.name, f"it hands a value that depends on x to {how}")

    def made(self, factory: Callable, operation: str, args: tuple, kwargs: dict[str, Any]) -> torch.Tensor:
        tensor = factory(*args, **kwargs)
        if tensor.dtype is torch.float32:  # again, or 0.1 would keep only seven digits
            tensor = factory(*args, **kwargs | {"dtype": torch.float64})
        is_blank = operation in BLANKS and tensor.is_floating_point() and not tensor.requires_grad
        return tensor + self.zero if is_blank else tensor

    def widened(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(self.widened, value))
        if isinstance(value, np.ndarray):
            self.is_needed = True
            return self.widened(torch.tensor(value.copy()))  # a view may run backwards, and a tensor may not
        if value is torch.float32:
            self.is_needed = True
            return torch.float64
        if isinstance(value, torch.Tensor) and value.dtype is torch.float32:
            self.is_needed = True
            if id(value) not in self.twins:
                self.twins[id(value)] = value, value.double()
            return self.twins[id(value)][1]
        return value


def watched(value: Any) -> Any:
    """With a `Watched` in place of each plain tensor."""
    if type(value) in (list, tuple) or type(value).__module__ == "torch.return_types":
        return type(value)([watched(each) for each in value])
    is_plain = type(value) is torch.Tensor and value.layout is torch.strided
    return value.as_subclass(Watched) if is_plain else value


def operation_of(func: Any) -> str:
    """The name of a function, or of the attribute that it gets or sets."""
    name = getattr(func, "__name__", "")
    return func.__self__.__name__ if name in ("__get__", "__set__") else name


def on_the_graph(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(on_the_graph, value))
    return isinstance(value, torch.Tensor) and value.requires_grad
