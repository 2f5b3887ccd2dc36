"""Checks that a worker computes what we do. Its copy of a function may read an older global, or another file.

A few scenarios are evaluated here, and each job takes our answers along. Equal values at one design prove
little, as most terms vanish at x = 0. So the check is renewed as the solve goes on, ever less often.
"""

import os
import socket
from typing import NamedTuple

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.mixing import finite, rounding_error
from chanceopt.scenarios.rows import Rows

# The scenarios that are compared: MOST_ROWS, or what fits in MOST_BYTES with the values, but at least
# LEAST_ROWS. A function of one scenario at a time is costly, and gets the least.
LEAST_ROWS = 4
MOST_ROWS = 128
MOST_BYTES = 2**15
# Answers agree within TOLERANCE * a member's largest, plus rounding, plus JITTER_FACTOR * the most by which
# two calls of our own differ. Processors may round differently, and a simulator may be noisy.
TOLERANCE = 1e-4
JITTER_FACTOR = 30


def answers(function: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> dict[str, np.ndarray]:
    """By name: the values (b, m), and of a given derivative, a sum of entries for each variable (n, 1)."""
    found = {function.name: function.values(x, xi)}
    if function.vjp is not None:
        weights = np.random.default_rng(0).uniform(1, 2, (len(xi), function.size))  # or members could cancel
        found[function.grad_name] = function.given_vjp(x, xi, weights)[:, None]
    elif function.grad is not None:
        found[function.grad_name] = np.abs(function.given_gradients(x, xi[:1])).sum(axis=(0, 1))[:, None]
    return found


class Reference(NamedTuple):
    """Our answers for one function, at one design."""

    function: ScenarioFunction
    x: np.ndarray
    xi: np.ndarray
    expected: dict[str, np.ndarray]
    tolerances: dict[str, np.ndarray]
    key: bytes  # random: it identifies this reference

    @classmethod
    def of(cls, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> "Reference":
        fitting = MOST_BYTES // (rows.source.row_bytes + x.itemsize * function.size)
        count = LEAST_ROWS if function.max_batch else min(max(fitting, LEAST_ROWS), MOST_ROWS)
        xi = rows.subset(range(min(count, len(rows)))).read().copy()  # a view would keep all rows alive
        tolerances = {}
        with np.errstate(all="ignore"):
            expected = answers(function, x, xi)
            for name, again in answers(function, x, xi).items():
                jitter = np.abs(finite(again - expected[name])).max(axis=0)
                largest = np.abs(finite(again)).max(axis=0)
                rounding = rounding_error(again, x, xi, function.precision)
                tolerances[name] = TOLERANCE * largest + rounding + JITTER_FACTOR * jitter
        return cls(function, x.copy(), xi, expected, tolerances, os.urandom(16))

    def verify(self) -> None:
        """Raise unless this process gives our answers."""
        with np.errstate(all="ignore"):
            found = answers(self.function, self.x, self.xi)
        for name, ours in self.expected.items():
            agrees = np.isclose(found[name], ours, rtol=0, atol=self.tolerances[name], equal_nan=True)
            if not agrees.all():
                raise ValueError(
                    f"{name}: expected the same answers on every worker, got {found[name][~agrees][0]:.6g} "
                    f"for our {ours[~agrees][0]:.6g} in process {os.getpid()} on {socket.gethostname()}. It "
                    "may read a global, a file or a module that has changed since the worker started. Start "
                    "new workers, or bind the value with functools.partial, or use a ThreadPoolExecutor."
                )


class Comparisons:
    """When one function is compared: at the 1st, 2nd, 4th, 8th, ... design that the workers get."""

    def __init__(self, function: ScenarioFunction, x: np.ndarray, rows: Rows) -> None:
        self.latest = Reference.of(function, x, rows)
        self.last_x = x.copy()
        self.designs = 1
        self.next_renewal = 2

    def reference(self, x: np.ndarray, rows: Rows) -> Reference:
        """What goes with a round at x on these rows."""
        if not np.array_equal(x, self.last_x):
            self.last_x = x.copy()
            self.designs += 1
        if self.designs == self.next_renewal:
            self.next_renewal *= 2
            self.latest = Reference.of(self.latest.function, x, rows)
        return self.latest
