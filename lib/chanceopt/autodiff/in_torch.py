"""Functions that are written in PyTorch: the `Library` of `autodiff="torch"`. They run eagerly."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from chanceopt.autodiff.library import each_block, is_forked
from chanceopt.autodiff.torch_modes import (
    ADVICE,
    Differentiable,
    DoublePrecision,
    copied,
    untraceable,
    watched,
)

# `torch.func.functional_call` swaps the weights of a module that all threads share, so they take turns.
RUNNING = threading.RLock()


def as_array(answer: Any, name: str) -> Tensor:
    if answer is None:
        raise TypeError(f"{name}: expected real numbers, got None")
    if isinstance(answer, list | tuple):
        return torch.stack([as_array(entry, name) for entry in answer])
    return answer if isinstance(answer, Tensor) else copied(answer)


def concatenate(arrays: list[Tensor], axis: int) -> Tensor:
    return torch.cat(arrays, axis)


def in_batches(function: Callable, is_summed: bool) -> Callable:
    return function


def untraced(function: Callable) -> Callable:
    return partial(call_untraced, function)


def call_untraced(function: Callable, *arguments: Any) -> Any:
    mode = DoublePrecision()

    def without_tensors(answer: Any) -> Any:
        if isinstance(answer, list | tuple):
            return [without_tensors(entry) for entry in answer]
        return as_numpy(mode.widened(answer)) if isinstance(answer, Tensor) else answer

    with running():
        tensors = [each_block(lambda array: watched(copied(array)), each) for each in arguments]
        with mode:
            answer = function(*tensors)
        return each_block(without_tensors, answer)


def as_numpy(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True)


@contextmanager
def running() -> Iterator[None]:
    """The context of every call. It turns autograd on for this thread, whatever the caller has chosen."""
    if is_forked("torch"):  # OpenMP would wait for threads that only the parent has
        torch.set_num_threads(1)
    with RUNNING, torch.inference_mode(False), torch.enable_grad():
        yield


class Recording(NamedTuple):
    """An evaluation whose graph autograd has kept."""

    x: Tensor
    xi: tuple[np.ndarray, ...]
    answer: Tensor

    def is_at(self, x: np.ndarray, *xi: np.ndarray) -> bool:
        return all(map(np.array_equal, (as_numpy(self.x), *self.xi), (x, *xi)))


class TorchFunction:
    """A `Differentiated`."""

    def __init__(self, function: Callable, name: str, vectorized: bool, is_mean: bool) -> None:
        self.function = function
        self.name = name
        self.vectorized = vectorized
        self.is_mean = is_mean
        # Watching doubles the time of a small operation, so it ends once a derivative has shown no need.
        self.needs_watching: bool | None = None
        self.expects_numpy = True  # which is half of that cost
        self.can_vmap = True
        self.last: Recording | None = None  # of a mean, whose gradient mostly follows its values

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "last": None}

    def values(self, x: np.ndarray, *xi: np.ndarray) -> np.ndarray:
        with running():
            if self.is_mean and self.needs_watching is not None:
                self.last = self.recorded(x, *xi)
                return as_numpy(self.last.answer).copy()
            return as_numpy(self.answer(copied(x), *map(copied, xi)))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        with running():
            recording = self.recording_at(x)
            answer = recording.answer
            rows = [gradient(entry, recording.x) for entry in answer.reshape(-1)]
            return np.reshape(rows, (*answer.shape, len(x)))

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        with running():
            recording = self.recording_at(x, xi)
            return gradient((copied(w) * recording.answer).sum(), recording.x)

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Each scenario gets a copy of x, so one backward pass gives all their gradients."""
        with running():
            copies = copied(x).repeat(len(xi), 1).requires_grad_()
            answers = self.for_each(self.answer, copies.clone(), copied(xi)[:, None])
            return gradient((copied(w) * answers[:, 0]).sum(), copies)

    def recording_at(self, x: np.ndarray, *xi: np.ndarray) -> Recording:
        last, self.last = self.last, None
        return last if last is not None and last.is_at(x, *xi) else self.recorded(x, *xi)

    def recorded(self, x: np.ndarray, *xi: np.ndarray) -> Recording:
        leaf = copied(x).requires_grad_()
        return Recording(leaf, tuple(map(np.copy, xi)), self.answer(leaf.clone(), *map(copied, xi)))

    def answer(self, x: Tensor, *xi: Tensor) -> Tensor:
        if xi and not self.vectorized:
            return self.for_each(self.call, x.expand(len(xi[0]), -1).clone(), *xi)
        return self.call(x, *xi)

    def call(self, x: Tensor, *xi: Tensor) -> Tensor:
        if self.needs_watching is False:
            return as_array(self.function(x, *xi), self.name)
        arguments = watched((x, *xi)) if self.expects_numpy else (x, *xi)
        try:
            with Differentiable(self.name, x, self.expects_numpy) as mode:
                answer = as_array(self.function(*arguments), self.name)
        except (TypeError, AttributeError) as error:  # as when a tensor is taken for an array of NumPy's
            error.add_note(f"{self.name} gets PyTorch's tensors. {ADVICE}")
            raise
        answer = mode.widened(answer)
        if self.needs_watching is None and x.requires_grad:
            if mode.has_detached and not depends_on(answer, x):
                raise untraceable(self.name, "detach(), .data or no_grad() cuts its answer off from x")
            self.expects_numpy = mode.has_met_numpy or mode.has_branched
            self.needs_watching = mode.has_widened or self.expects_numpy
        return answer

    def for_each(self, function: Callable, x: Tensor, xi: Tensor) -> Tensor:
        """On each row of both. A function that branches on their values is called in a loop."""
        if self.can_vmap:
            try:
                return torch.vmap(function)(x, xi)
            except RuntimeError:
                self.can_vmap = False  # an error of the function's own comes again in the loop
        return torch.stack([function(y.clone(), row) for y, row in zip(x, xi, strict=True)])


differentiated = TorchFunction


def gradient(value: Tensor, x: Tensor) -> np.ndarray:
    if not value.requires_grad:
        return np.zeros(x.shape)
    return as_numpy(torch.autograd.grad(value, x, retain_graph=True, materialize_grads=True)[0])


def depends_on(answer: Tensor, x: Tensor) -> bool:
    if not answer.requires_grad:
        return False
    return torch.autograd.grad(answer.sum(), x, retain_graph=True, allow_unused=True)[0] is not None
