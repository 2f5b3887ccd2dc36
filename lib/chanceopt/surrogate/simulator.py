"""The only place that calls the user's g. It keeps every answer, and the count."""

from concurrent.futures import Future, wait
from contextlib import ExitStack

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.workers import POLL_SECONDS, Workers
from chanceopt.problem.problem import Problem, named
from chanceopt.problem.terms import Chance
from chanceopt.problem.wrapping import with_named_members
from chanceopt.surrogate.model import joined

Input = tuple[float, ...]  # the entries of x, and then those of xi


class OutOfCalls(Exception):
    """The next round would exceed the budget."""


def answer(g: ScenarioFunction, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The members of g for a batch of one scenario. It may run in another process."""
    with np.errstate(all="ignore"):
        return g.values(x, xi)[0]


class Simulator:
    """A call is one g at one design in one scenario. Constraints that share a g share its calls."""

    def __init__(self, problem: Problem, n: int, most_calls: int, workers: Workers, meter: Meter) -> None:
        self.problem = problem
        self.n = n
        self.most_calls = most_calls
        self.workers = workers
        self.meter = meter
        self.chances = named(problem, Chance)
        given = [chance.g for _, chance in self.chances]
        self.owners = [given.index(g) for g in given]  # for each constraint, the first with the same g
        self.distinct = sorted(set(self.owners))
        self.functions: list[ScenarioFunction] = []  # of each constraint, from the first call on
        self.known: dict[Input, np.ndarray] = {}  # the members of all constraints

    @property
    def designs(self) -> np.ndarray:
        """Of all calls so far, (calls, n)."""
        return np.array([given[: self.n] for given in self.known])

    @property
    def scenarios(self) -> np.ndarray:
        """Of all calls so far, (calls, d)."""
        return np.array([given[self.n :] for given in self.known])

    @property
    def values(self) -> np.ndarray:
        """Of all calls so far, (calls, m)."""
        return np.array(list(self.known.values()))

    @property
    def members(self) -> list[np.ndarray]:
        """For each constraint, its columns of `values`."""
        ends = np.cumsum([g.size for g in self.functions])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def run(self, designs: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        """The members, (b, m), in each scenario, at one design or at one for each."""
        inputs = [tuple(row) for row in joined(designs, scenarios).tolist()]
        new = [each for each in dict.fromkeys(inputs) if each not in self.known]
        if self.meter.count + len(new) * len(self.distinct) > self.most_calls:
            raise OutOfCalls
        with self.meter.timing("g"), ExitStack() as at_the_end:
            if not self.functions:
                self.call_first(new.pop(0))
            jobs = {}
            for each in new:
                for c in self.distinct:
                    jobs[each, c] = self.submit(self.functions[c], each)
                    at_the_end.callback(self.withdraw, jobs[each, c])
            for each in new:
                self.known[each] = np.concatenate([self.collect(jobs[each, c]) for c in self.owners])
        return np.array([self.known[each] for each in inputs])

    def arguments(self, given: Input) -> tuple[np.ndarray, np.ndarray]:
        """x and a batch of one scenario, for a call that is counted here."""
        self.workers.check()
        self.meter.count += 1
        return np.array(given[: self.n]), np.reshape(given[self.n :], (1, *self.problem._source.shape[1:]))

    def call_first(self, given: Input) -> None:
        """Alone and in this process, as it shows the members of each g, or a mistake in it."""
        wrapped = {}
        for c in self.distinct:
            name, chance = self.chances[c]
            wrapped[c] = self.problem._wrapper.scenario_function(
                chance, f"g of {name}", *self.arguments(given)
            )
        pairs = zip(self.owners, self.chances, strict=True)
        self.functions = [with_named_members(wrapped[c], chance, name) for c, (name, chance) in pairs]
        self.known[given] = np.concatenate([g.first_value for g in self.functions])

    def submit(self, g: ScenarioFunction, given: Input) -> Future:
        """Each call is a job of its own, so that a cache around g keeps it as soon as it ends."""
        if self.workers.executor is not None:
            return self.workers.executor.submit(answer, g, *self.arguments(given))
        job: Future = Future()
        job.set_result(answer(g, *self.arguments(given)))
        return job

    def collect(self, job: Future) -> np.ndarray:
        while not wait([job], timeout=POLL_SECONDS).done and not job.cancelled():
            self.workers.check()
        return job.result()

    def withdraw(self, job: Future) -> None:
        """After a stop, a job that has not begun is no call."""
        if job.cancel():
            self.meter.count -= 1
