"""Turns whatever a user gives as scenarios into a source."""

import mmap
import os
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, column_names
from chanceopt.scenarios.distributions import is_distribution
from chanceopt.scenarios.mapped import MappedFile, is_still_at_its_path
from chanceopt.scenarios.sources import Memory, Source, refuse_nan, spans


def as_source(scenarios: Any, name: str = "scenarios") -> Source:
    """Wrap what a user gave. Memory is checked for NaN now; the others as their blocks are read."""
    if isinstance(scenarios, Source):
        return scenarios
    if scenarios is None or isinstance(scenarios, str | os.PathLike):
        hint = "" if scenarios is None else "; read_scenarios(path) reads a file"
        raise TypeError(f"{name}: expected an array, a DataFrame or a Sampler, got {scenarios!r}{hint}")
    if is_distribution(scenarios):
        raise TypeError(
            f"{name}: expected scenarios, got a distribution; Sampler(distribution, size) draws them"
        )
    array = as_numbers(scenarios, name)
    whole = scenarios
    while isinstance(whole, np.memmap) and isinstance(whole.base, np.memmap):
        whole = whole.base
    # A copy-on-write map may differ from its file, and a temporary file may have no name left.
    mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap) and whole.mode != "c"
    if mapped and is_still_at_its_path(whole):
        return MappedFile(scenarios, whole)
    source = Memory(array)
    source.labels = column_names(scenarios)
    for span in spans(source.size, source.block):
        refuse_nan(
            array[span.start : span.stop],
            span,
            scenarios if hasattr(scenarios, "iloc") and array.ndim == 2 else None,
        )
    return source
