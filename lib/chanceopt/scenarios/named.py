"""Scenarios that come as a dict of arrays. They are kept as one matrix, with the blocks side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, column_names
from chanceopt.layout import Layout, block_name, layout_of
from chanceopt.scenarios.labels import positions, without_saved_index


class ScenarioLayout(Layout):
    """It also keeps the `columns` of the blocks that came as tables, to match later ones by name."""

    def __init__(self, blocks: Mapping[Any, Any], name: str) -> None:
        blocks = {key: without_saved_index(block) for key, block in blocks.items()}
        super().__init__(layout_of(blocks, name, (count_of(blocks, name),)).shapes)
        self.columns = {key: labels for key, block in blocks.items() if (labels := column_names(block))}

    def matrix(self, given: Any, name: str) -> np.ndarray:
        """From a dict of these blocks in any order, or from a table whose columns are the blocks."""
        if not isinstance(given, Mapping) and (labels := column_names(given)):
            given = dict(zip(labels, as_numbers(given, name).T, strict=True))
        self.check_keys(given, name, must_be_whole=True)
        index = row_index(given)
        arrays = {}
        for key, block in given.items():
            own_name = block_name(key, name)
            block = without_saved_index(with_rows_of(index, block, own_name))
            arrays[key] = as_numbers(block, own_name)
            if key in self.columns and (labels := column_names(block)):
                order = positions(labels, self.columns[key], own_name, "the columns")
                arrays[key] = arrays[key] if order is None else arrays[key][:, order]
        return self.pack(arrays, name, (count_of(arrays, name),))


def count_of(blocks: Mapping[Any, Any], name: str) -> int:
    """The number of scenarios in the first block."""
    for key, block in blocks.items():
        shape = as_numbers(block, block_name(key, name)).shape
        if not shape:
            raise ValueError(
                f"{block_name(key, name)}: expected the scenarios along the first axis, got a single number"
            )
        return shape[0]
    return 0


def row_index(scenarios: Any) -> Any:
    """The index of a table or Series of pandas, or None. In a dict, the first that is more than positions."""
    blocks = scenarios.values() if isinstance(scenarios, Mapping) else [scenarios]
    indices = [block.index for block in blocks if hasattr(block, "iloc")]
    if len(indices) > 1:
        indices.sort(key=lambda index: bool(index.dtype.kind == "i" and index.isin(range(len(index))).all()))
    return indices[0] if indices else None


def with_rows_of(index: Any, block: Any, name: str) -> Any:
    """A table or Series in the order of `index`. Where only one of them has labels, rows go by position."""
    if not hasattr(block, "iloc") or len(block) != len(index) or block.index.equals(index):
        return block
    if index.is_unique and index.isin(block.index).all():
        return block.reindex(index)
    if any(np.array_equal(each, np.arange(len(each))) for each in (index, block.index)):
        return block
    raise ValueError(
        f"{name}: expected the same labels on its rows as on the other blocks', got {block.index[0]} to "
        f"{block.index[-1]} against {index[0]} to {index[-1]}. Align them, or pass to_numpy() if the rows "
        "belong together as they stand."
    )
