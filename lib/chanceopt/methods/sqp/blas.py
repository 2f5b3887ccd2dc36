"""The solver's own linear algebra runs on one thread: at its sizes that is quicker, and it gives the same
bits on any number of cores. Users' functions keep their threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

TURNS = threading.RLock()  # the limit is the whole process's, so solves in several threads take turns


@cache
def libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """threadpoolctl's own `limit` would cost as much as a small step does."""
    with TURNS:
        threaded = [(library, count) for library in libraries() if (count := library.get_num_threads()) != 1]
        try:
            for library, _ in threaded:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in threaded:
                library.set_num_threads(count)
