"""Numba, as every kernel uses it. It is slow to import, so import this only beside the kernels."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(signature: str | None = None, **options: Any) -> Callable[[Callable], Any]:
    """`njit`, without the GIL, and cached on disk if there is a folder to write to."""

    def compiled(function: Callable) -> Any:
        try:
            return njit(signature, cache=True, nogil=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache function" not in str(error):
                raise
            return njit(signature, nogil=True, **options)(function)

    return compiled
