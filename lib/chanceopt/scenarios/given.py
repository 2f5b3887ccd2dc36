"""Turns whatever a user gives as scenarios into a source."""

import os
from collections.abc import Mapping
from typing import Any

from chanceopt.arguments import as_numbers, column_names
from chanceopt.scenarios.distributions import has_distributions
from chanceopt.scenarios.labels import without_saved_index
from chanceopt.scenarios.mapped import MappedFile, reopenable_map
from chanceopt.scenarios.named import ScenarioLayout
from chanceopt.scenarios.sources import Memory, Source, refuse_nan, spans


def as_source(scenarios: Any, name: str = "scenarios", layout: ScenarioLayout | None = None) -> Source:
    """Wrap what a user gave. An array is checked for NaN now, and other sources as their blocks are read.

    With a `layout`, stored scenarios must have its named blocks, and are put in its order.
    """
    if isinstance(scenarios, Source):
        return scenarios
    if scenarios is None or isinstance(scenarios, str | os.PathLike):
        hint = "" if scenarios is None else "; read_scenarios(path) reads a file"
        raise TypeError(f"{name}: expected an array, a DataFrame or a Sampler, got {scenarios!r}{hint}")
    if has_distributions(scenarios):
        raise TypeError(
            f"{name}: expected scenarios, got a distribution; Sampler(distribution, size) draws them"
        )
    scenarios = without_saved_index(scenarios)
    if layout is None and isinstance(scenarios, Mapping):
        layout = ScenarioLayout(scenarios, name)
    array = as_numbers(scenarios, name) if layout is None else layout.matrix(scenarios, name)
    full_map = reopenable_map(scenarios)
    if full_map is not None:
        return MappedFile(scenarios, full_map)
    source = Memory(array)
    source.layout = layout
    source.labels = column_names(scenarios) if layout is None else None
    is_dataframe = hasattr(scenarios, "iloc") and array.ndim == 2 and layout is None
    frame = scenarios if is_dataframe else None
    for span in spans(source.size, source.block):
        refuse_nan(array[span.start : span.stop], span, layout, frame)
    return source
