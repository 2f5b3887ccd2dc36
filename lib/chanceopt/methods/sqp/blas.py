"""Runs the solver's own linear algebra on one thread. Users' functions keep their threads.

At the solver's sizes one thread is quicker, and it gives the same bits on any number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import OpenBLASController, ThreadpoolController

# The limit applies to the whole process, so solves in several threads take turns.
LOCK = threading.RLock()


@cache
def blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    with LOCK:
        try:
            with blas_libraries().limit(limits=1):
                yield
        finally:
            # Since threadpoolctl 3.8, a thread that has set OpenBLAS's count keeps others from setting it.
            if hasattr(OpenBLASController, "clear_controlling_thread"):
                OpenBLASController.clear_controlling_thread()
