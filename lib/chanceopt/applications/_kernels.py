"""Checks that stand between a caller and the compiled kernels, which do not check their indices."""

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["check_rows", "kernel_arrays"]


def check_rows(valid: np.ndarray, scenarios: np.ndarray, expected: str) -> None:
    """Raise a ValueError that names the first scenario that is not `valid`, if there is one."""
    if not valid.all():
        row = int(valid.argmin())
        raise ValueError(f"scenarios: expected {expected}, got {scenarios[row].tolist()} in row {row}")


def kernel_arrays(x: ArrayLike, scenarios: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both as contiguous float64, the scenarios read-only, so that each kernel is compiled only once."""
    batch = np.ascontiguousarray(scenarios, dtype=float)
    if batch.flags.writeable:
        batch = batch.view()
        batch.flags.writeable = False
    return np.array(x, dtype=float), batch
