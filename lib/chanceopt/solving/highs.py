"""Calls HiGHS, through SciPy's `milp`, in a way that is safe in threads and in forked processes."""

import re
import warnings
from collections.abc import Mapping
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any

import numpy as np
from scipy import sparse

# Two of the statuses that `milp` returns. The second is also that of a model that HiGHS rejects.
OPTIMAL = 0
INFEASIBLE = 2

# SciPy warns here of the options that it passes on to HiGHS, and in `_milp` of those that an older HiGHS
# lacks. Any other caller of milp still gets the first warning, which is raised in that caller's module.
WARNING_MESSAGE = "Unrecognized options"
WARNING_MODULES = r"chanceopt\.|scipy\.optimize\._milp$"
# The entry that `warnings.filterwarnings` makes of those two.
WARNING_FILTER = (
    "ignore",
    re.compile(WARNING_MESSAGE, re.IGNORECASE),
    Warning,
    re.compile(WARNING_MODULES),
    0,
)


def solve_milp(
    cost: np.ndarray, *, integrality: Any, bounds: Any, constraints: Any, options: Mapping[str, Any]
) -> Any:
    """`scipy.optimize.milp` on one thread. `options` may also hold those of HiGHS that SciPy does not list.

    HiGHS keeps a pool of workers for each thread that has called it. A forked child inherits the pool
    without its workers, and waits for them for ever; and `threads: 1` beside a larger pool is an error.
    A new thread has no pool, so each call gets one, which also leaves the caller free to take Ctrl-C.
    HiGHS cannot be cancelled and then runs on unseen, so `options` should limit its nodes or its time.
    """
    from scipy.optimize import milp  # slow to import

    outcome: Future = Future()
    options = {**options, "threads": 1}

    def call() -> None:
        try:
            found = milp(
                cost, integrality=integrality, bounds=bounds, constraints=constraints, options=options
            )
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(found)

    ignore_option_warnings()
    # Python may abort if it exits while a daemon thread is in HiGHS.
    thread = Thread(target=call, name="HiGHS", daemon=False)
    thread.start()
    wait([outcome])  # Ctrl-C within `join` can make Python take the thread for finished
    thread.join()
    return outcome.result()


def is_infeasible(found: Any) -> bool:
    return found.status == INFEASIBLE and "infeasible" in found.message.lower()


def normalised_rows(
    matrix: sparse.csr_array, low: np.ndarray, high: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """low <= matrix @ x <= high, with each row divided by its largest entry. HiGHS rejects one of 1e15."""
    # On the entries themselves, as SciPy's operations take six times as long on a tiny matrix.
    normalised = sparse.csr_array(matrix, dtype=float, copy=True)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(normalised.indptr))
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, rows, np.abs(normalised.data))
    largest[largest == 0] = 1
    normalised.data /= largest[rows]
    return normalised, low / largest, high / largest


def ignore_option_warnings() -> None:
    """Add the filter for good: `catch_warnings` would restore an old list of filters for all threads."""
    # Adding it again would remove it for a moment, and make Python repeat warnings that it shows only once.
    if WARNING_FILTER not in warnings.filters[:1]:
        warnings.filterwarnings("ignore", WARNING_MESSAGE, module=WARNING_MODULES)
