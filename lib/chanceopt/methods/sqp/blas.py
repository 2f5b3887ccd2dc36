"""Runs the solver's own linear algebra on one thread. Users' functions keep their threads.

At the solver's sizes one thread is quicker, and it gives the same bits on any number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

# The limit applies to the whole process, so solves in several threads take turns.
LOCK = threading.RLock()


@cache
def blas_libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """Like threadpoolctl's own `limit`, which would cost as much as a small step does."""
    with LOCK:
        multithreaded = []
        for library in blas_libraries():
            threads = library.get_num_threads()
            if threads != 1:
                multithreaded.append((library, threads))
        try:
            for library, _ in multithreaded:
                library.set_num_threads(1)
            yield
        finally:
            for library, threads in multithreaded:
                library.set_num_threads(threads)
