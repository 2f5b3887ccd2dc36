"""The solver's own linear algebra runs on one thread: at its sizes that is quicker, and it gives the same
bits on any number of cores. Users' functions keep their threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

TURNS = threading.RLock()  # the limit is the whole process's, so solves in several threads take turns


@cache
def controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    with TURNS, controller().limit(limits=1):
        yield
