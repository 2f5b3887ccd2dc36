"""Runs a method that is a generator of iterates, `method(oracle, x)`. See docs/algorithms.md."""

import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from chanceopt.evaluation.functions import checked
from chanceopt.results.result import Status
from chanceopt.solving.features import Feature
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.oracle import ORACLE_FEATURES, Oracle
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

RECORDS = 200  # iterates of each stage that enter the history, where a method has stages of known length
OUR_COLUMNS = ("epochs", "seconds")  # of the history, which a method cannot yield


class Ending(NamedTuple):
    """What the paper's methods return, to say how they ended. What a user's method returns is dropped."""

    status: Status
    advice: str = ""


class Stages(NamedTuple):
    """The length of a run, where that is known beforehand."""

    number: int
    updates: int  # in each


@dataclass(frozen=True, repr=False)
class UsersMethod:
    """A generator function of an oracle and a start."""

    function: Callable[[Oracle, np.ndarray], Any]
    _supports: ClassVar[Feature] = ORACLE_FEATURES
    _keeps_best: ClassVar[bool] = False

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", None) or without_addresses(repr(self.function))

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        run = incumbent.run
        oracle = Oracle(run, repr(self))
        iterates = self.function(oracle, run.region.start.copy())
        if not isinstance(iterates, Iterator):
            came = type(iterates).__name__
            raise TypeError(f"method: expected a generator, got {came}; write `yield x` after each update")
        outcome = follow(run, oracle, as_generator(iterates), history)
        return replace(outcome, claim="the method has run to its end")


def as_generator(iterates: Iterator[Any]) -> Generator[Any, None, None]:
    """Any iterator will do as a method. Closing this closes it too, and what it returns is dropped."""
    yield from iterates


def without_addresses(text: str) -> str:
    """Those in the repr of a function differ from run to run."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def follow(
    run: Run,
    oracle: Oracle,
    iterates: Generator[Any, None, Ending | None],
    history: History,
    stages: Stages | None = None,
) -> Outcome:
    """Record the iterates, and end at the last finite one."""
    stride = 1
    if stages is not None:
        history.bar.expect(stages.number * stages.updates)
        if history.callback is None:  # estimating f at every update would slow a short one down by a third
            stride = math.ceil(stages.updates / RECORDS)
    x = run.region.start
    ones = np.ones(len(x))
    count = 0
    unrecorded = 0
    with closing(iterates):
        while True:
            try:
                yielded = next(iterates)
            except StopIteration as stop:
                return ended(x, count, stop.value)
            moved, columns = unpacked(yielded, len(x))
            if not math.isfinite(moved.dot(ones)):  # the quickest test of all entries
                return Outcome(
                    x, Status.DIVERGED, "The iterates left the finite numbers. Try a smaller step."
                )
            x = moved
            count += 1
            unrecorded += 1
            if unrecorded == stride or (stages is not None and count % stages.updates == 0):
                record(history, oracle, x, columns, unrecorded)
                unrecorded = 0
            else:
                history.pass_through(x)
            run.budget.check()


def unpacked(yielded: Any, size: int) -> tuple[np.ndarray, Mapping[str, Any]]:
    """The iterate is copied, since a method may go on to change it in place."""
    columns: Mapping[str, Any] = {}
    if type(yielded) is tuple and len(yielded) == 2 and isinstance(yielded[1], dict):
        yielded, columns = yielded
    if type(yielded) is tuple and not all(isinstance(entry, Real) for entry in yielded):
        raise TypeError("method: expected it to yield x, or x and a dict of numbers; got another tuple")
    return checked(yielded, "the x that the method yielded", (size,)).copy(), columns


def record(history: History, oracle: Oracle, x: np.ndarray, columns: Mapping[str, Any], updates: int) -> None:
    history.pass_through(x)
    for name, value in columns.items():
        if not isinstance(name, str) or name in OUR_COLUMNS:
            raise ValueError(f"method: expected the name of a column, other than {OUR_COLUMNS}, got {name!r}")
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise TypeError(f"method: expected it to yield a single number as {name!r}, got {value!r}")
    others = {name: float(value) for name, value in columns.items()}
    objective = others.pop("objective") if "objective" in others else oracle._estimate(x)
    quantile = others.pop("quantile", np.nan)
    history.add_columns(others)
    history.record(x, objective, quantile, updates)


def ended(x: np.ndarray, count: int, ending: Ending | None) -> Outcome:
    if ending is None and not count:
        raise ValueError("method: expected it to yield at least one iterate, got none")
    status, advice = ending or Ending(Status.CONVERGED)
    return Outcome(x, status, advice, claim="the iterates have settled")
