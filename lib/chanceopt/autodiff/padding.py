"""Brings batches to one of two sizes, as JAX compiles a function anew for each shape of its arguments.

A batch is cut into parts of that size. The last part is filled with copies of the last scenario, on which the
function is defined, and these get weights of zero. The size depends on the batch alone, so a result does not
depend on what was compiled before.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

# A call takes about as long as a hundred cheap scenarios do, so fewer would save little.
SMALL = 128
# A batch of over LARGE / 2 scenarios is cut into parts of this size.
LARGE = 4096


@dataclass(frozen=True)
class Padded:
    """`function` takes x, the scenarios, and perhaps their weights. It may answer before it has finished."""

    function: Callable
    is_summed: bool = False  # whether its answer is a sum over the scenarios, and not a row for each

    def __call__(self, x: np.ndarray, xi: np.ndarray, *weights: np.ndarray) -> Any:
        size = LARGE if 2 * len(xi) > LARGE else SMALL
        if size == len(x):  # the axes of an answer could not be told apart
            size += 1
        answers = [self.function(x, *part) for part in parts(size, xi, *weights)]
        if self.is_summed:
            return np.sum(answers, axis=0)
        if np.shape(answers[0])[:1] != (size,):  # a mean, or a mistake that the caller describes
            return self.function(x, xi, *weights)
        return np.concatenate(answers)[: len(xi)]


def parts(size: int, xi: np.ndarray, *weights: np.ndarray) -> Iterator[list[np.ndarray]]:
    for start in range(0, len(xi), size):
        part = [array[start : start + size] for array in (xi, *weights)]
        if missing := size - len(part[0]):
            fillers = [xi[-1:], *(np.zeros_like(w[-1:]) for w in weights)]
            pairs = zip(part, fillers, strict=True)
            part = [np.concatenate([array, filler.repeat(missing, axis=0)]) for array, filler in pairs]
        yield part
