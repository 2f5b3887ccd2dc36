"""What a problem needs of JAX or PyTorch. A batch has b scenarios, a function m members, and x n entries."""

import importlib
import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Protocol

import numpy as np

from chanceopt.optional import require

NAMES = ("jax", "torch")


class Differentiated(Protocol):
    """The values and derivatives of function(x, xi), or of function(x). It can be pickled if that can."""

    def values(self, x: np.ndarray, *xi: np.ndarray) -> np.ndarray: ...

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of a function of x alone: the shape of its answer, and then an axis for x."""

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The gradient of (w * function(x, xi)).sum(), of shape (n,)."""

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The same for each scenario on its own, of shape (b, n)."""


class Library(Protocol):
    """Each of the modules `in_jax` and `in_torch` is one."""

    def as_array(self, answer: Any, name: str) -> Any:
        """A number, an array or a list of those, as an array of the library."""

    def concatenate(self, arrays: list[Any], axis: int) -> Any: ...

    def differentiated(
        self, function: Callable, name: str, vectorized: bool, is_mean: bool
    ) -> Differentiated:
        """Unless it is `vectorized`, the function takes one scenario, or none.

        Of one that `is_mean`, or takes x alone, a solve asks for no `row_vjp`, and for the gradient on the
        very scenarios of the values.
        """

    def untraced(self, function: Callable) -> Callable:
        """For a function that needs no derivative from us. Its arguments and its answer may be dicts."""

    def in_batches(self, function: Callable, is_summed: bool) -> Callable:
        """A function of NumPy arrays (x, xi, ...), called on batches of the sizes that suit the library.

        Its answer has a row for each scenario, unless it `is_summed` over them, as that of a vjp is.
        """


def library_named(name: Any) -> Library | None:
    if name is None:
        return None
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"autodiff: expected None, 'jax' or 'torch', got {name!r}")
    require(name, extra=name)
    module: Any = importlib.import_module(f"chanceopt.autodiff.in_{name}")
    return module


def each_block(convert: Callable, given: Any) -> Any:
    """Convert an array, or those of a dict, which keeps its order."""
    if isinstance(given, Mapping):
        return {key: each_block(convert, block) for key, block in given.items()}
    return convert(given)


def is_forked(name: str) -> bool:
    """Whether this process is a copy of one in which the library has run. It lacks that one's threads."""
    return first_process(name) != os.getpid()


@cache
def first_process(name: str) -> int:
    return os.getpid()
