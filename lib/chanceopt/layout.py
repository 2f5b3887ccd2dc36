"""Named blocks: where each array of a dict lies in one flat vector, and what its entries are called.

The blocks follow each other in the order of the dict, each in C order. `unpack` and `pack` use only indexing,
`reshape` and the functions that they are given, so they work on the traced arrays of JAX and PyTorch too.
"""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, check_count

Shape = tuple[int, ...]
Convert = Callable[[Any, str], Any]  # makes an array of a user's value, or raises an error with this name


class Layout:
    def __init__(self, shapes: Mapping[Any, Shape]) -> None:
        self.shapes = dict(shapes)
        self.places: dict[Any, slice] = {}
        self.size = 0
        for key, shape in self.shapes.items():
            self.places[key] = slice(self.size, self.size + math.prod(shape))
            self.size = self.places[key].stop
        # What takes each block from the vector: a scalar's position, or else a slice.
        self._subscripts = [
            (key, place if shape else place.start, shape)
            for (key, place), shape in zip(self.places.items(), self.shapes.values(), strict=True)
        ]

    def names(self) -> tuple[str, ...]:
        """Of the entries, such as "charge[3, 17]". That of a scalar is its block's."""
        return tuple(name for key, shape in self.shapes.items() for name in entry_names(str(key), shape))

    def unpack(self, flat: Any) -> dict[Any, Any]:
        """The blocks of a vector, or of each row of a matrix. They are views."""
        leading = flat.shape[:-1]
        blocks = {}
        for key, subscript, shape in self._subscripts:
            block = flat[:, subscript] if leading else flat[subscript]
            blocks[key] = block.reshape(leading + shape) if len(shape) > 1 else block
        return blocks

    def pack(
        self,
        blocks: Any,
        name: str,
        leading: Shape = (),
        convert: Convert = as_numbers,
        concatenate: Callable = np.concatenate,
    ) -> Any:
        """Shape (*leading, size), from every block in the shape (*leading, *its own), in any order."""
        self.check_keys(blocks, name, must_be_whole=True)
        parts = []
        for key, shape in self.shapes.items():
            block = convert(blocks[key], block_name(key, name))
            if block.shape != leading + shape:
                raise ValueError(
                    f"{block_name(key, name)}: expected shape {leading + shape}, got {tuple(block.shape)}"
                )
            parts.append(block if len(shape) == 1 else block.reshape((*leading, math.prod(shape))))
        return concatenate(parts, -1)

    def filled(self, blocks: Mapping[Any, Any], name: str, default: float | None) -> np.ndarray:
        """A vector, with each value broadcast to its block. Without a `default`, none may be left out."""
        self.check_keys(blocks, name, must_be_whole=default is None)
        vector = np.full(self.size, default, dtype=float)
        for key, given in blocks.items():
            vector[self.places[key]] = broadcast(given, self.shapes[key], block_name(key, name))
        return vector

    def check_keys(self, blocks: Any, name: str, must_be_whole: bool = False) -> None:
        if type(blocks) is not dict and not isinstance(blocks, Mapping):  # the first test is the quicker
            kind = type(blocks).__name__
            raise ValueError(f"{name}: expected a dict of the blocks {listed(self.shapes)}, got a {kind}")
        if blocks.keys() == self.shapes.keys():
            return
        if unknown := [key for key in blocks if key not in self.shapes]:
            raise ValueError(f"{name}: there is no block {unknown[0]!r}; there are {listed(self.shapes)}")
        if must_be_whole:
            missing = [key for key in self.shapes if key not in blocks]
            raise ValueError(f"{name}: expected every block, got none for {listed(missing)}")


def declared_layout(shapes: Mapping[Any, Any], name: str) -> Layout:
    """From the shapes as a user writes them: a length, or a tuple of lengths."""
    checked = {}
    for key, shape in shapes.items():
        lengths = shape if isinstance(shape, tuple | list) else [shape]
        checked[key] = tuple(
            check_count(each, f"the shape of {block_name(key, name)}", 0) for each in lengths
        )
    return checked_layout(checked, name)


def layout_of(
    blocks: Mapping[Any, Any], name: str, leading: Shape = (), convert: Convert = as_numbers
) -> Layout:
    """From the blocks themselves, each of which begins with the `leading` axes."""
    shapes = {}
    for key, given in blocks.items():
        shape = tuple(convert(given, block_name(key, name)).shape)
        if shape[: len(leading)] != leading:
            raise ValueError(
                f"{block_name(key, name)}: expected {leading[0]:,} scenarios along the first axis, "
                f"got shape {shape}"
            )
        shapes[key] = shape[len(leading) :]
    return checked_layout(shapes, name)


def checked_layout(shapes: Mapping[Any, Shape], name: str) -> Layout:
    layout = Layout(shapes)
    if not layout.size:
        raise ValueError(f"{name}: expected at least one block that is not empty, got {reprlib.repr(shapes)}")
    if len(set(map(str, shapes))) < len(shapes):
        raise ValueError(f"{name}: expected blocks whose names read differently, got {listed(shapes)}")
    return layout


def broadcast(given: Any, shape: Shape, name: str) -> np.ndarray:
    """A new vector of floats, with an entry for each one of this shape."""
    values = as_numbers(given, name).astype(float)
    try:
        return np.broadcast_to(values, shape or (1,)).flatten()
    except ValueError:
        raise ValueError(
            f"{name}: expected shape {shape}, or one that broadcasts to it, got {values.shape}"
        ) from None


def block_name(key: Any, name: str) -> str:
    return f"block '{key}' of {name}"


def entry_names(name: str, shape: Shape) -> list[str]:
    if not shape:
        return [name]
    indices = product(*([str(i) for i in range(length)] for length in shape))
    return [f"{name}[{', '.join(index)}]" for index in indices]


def row_names(name: str, count: int) -> list[str]:
    """Of a constraint whose rows have none of their own."""
    return [name] if count == 1 else [f"row {row} of {name}" for row in range(count)]


def listed(keys: Iterable[Any]) -> str:
    """For a message. A long list is cut."""
    shortener = reprlib.Repr()
    shortener.maxlist = 20
    shortener.maxstring = 60
    return shortener.repr(list(keys))
