"""The method: what it refuses, and how it carries the search to an end."""

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from chanceopt.arguments import check_count
from chanceopt.evaluation.functions import PlainFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.workers import Workers
from chanceopt.optional import require
from chanceopt.problem.problem import Problem, rows_of
from chanceopt.problem.region import Region
from chanceopt.problem.risk import warn_if_few
from chanceopt.problem.standard_form import domain_of
from chanceopt.results.result import Result
from chanceopt.solving.budget import Budget
from chanceopt.solving.features import Feature, features_of, refuse_unsupported
from chanceopt.solving.harness import STOPS, attach, stopped
from chanceopt.solving.history import Callback, History
from chanceopt.solving.progress import ProgressBar
from chanceopt.surrogate.pool import Pool
from chanceopt.surrogate.report import report
from chanceopt.surrogate.search import Ending, Search
from chanceopt.surrogate.simulator import Simulator
from chanceopt.surrogate.subproblem import Subproblems

__all__ = ["Surrogate"]

SUPPORTED = Feature.DETERMINISTIC_CONSTRAINTS | Feature.INDIVIDUAL_MEMBERS
# Variables and entries of a scenario, together. docs/surrogate.md has the calls and times that set it.
MAX_INPUTS = 30


@dataclass(frozen=True)
class Surrogate:
    """For a costly, smooth g: Auto solves a Gaussian process of it, which a few calls fit and test.

    The problem has a `Cost`, `Chance` constraints, any deterministic ones, and finite bounds. The result's
    failure rates are the model's. It needs the extra ``surrogate``; see docs/surrogate.md.

    Parameters
    ----------
    calls : int, optional
        The most scenarios that g is given, in all. It ends sooner if it can.
    """

    calls: int = 500

    def __post_init__(self) -> None:
        object.__setattr__(self, "calls", check_count(self.calls, "calls"))

    def _solve(
        self,
        problem: Problem,
        x0: np.ndarray,
        seed: int,
        progress: bool,
        callback: Callback | None,
        time_limit: float | None,
        executor: Executor | None,
    ) -> Result:
        rows = rows_of(problem)
        check_terms(problem, has_equal_weights=rows.weights is None)
        seed = check_count(seed, "seed", least=0)
        domain = domain_of(problem, x0)
        check_inputs(problem, domain)
        require("sklearn", "surrogate")
        meter = Meter()
        budget = Budget(time_limit, meter)
        f = problem._wrapper.objective_function(problem.objective, domain.start, np.empty(0))
        assert isinstance(f, PlainFunction)
        simulator = Simulator(problem, domain.size, self.calls, Workers(executor, budget.check), meter)
        for name, chance in simulator.chances:
            warn_if_few(name, chance.epsilon, rows)
        pool = Pool(rows, budget.check)
        budget.keep_back(lambda: 0.0)

        with closing(ProgressBar("Surrogate", progress, "rounds")) as bar, np.errstate(all="ignore"):
            history = History(domain.start, meter, len(rows), bar, callback)
            search = Search(simulator, pool, Subproblems(f, domain, budget.check), history, seed)
            try:
                return report(search, search.run(), repr(self), budget.seconds_left)
            except BaseException as error:
                outcome = stopped(error, domain.start, is_best=True)
                result = report(search, Ending(outcome.status, outcome.message), repr(self), seconds=0)
                if isinstance(error, STOPS):
                    return result
                attach(error, result)
                raise


def check_terms(problem: Problem, has_equal_weights: bool) -> None:
    supported = SUPPORTED | Feature.WEIGHTS if has_equal_weights else SUPPORTED
    refuse_unsupported(features_of(problem), "Surrogate", supported)
    if problem.autodiff is not None:
        raise ValueError(
            "Surrogate cannot take autodiff, which pads the batches that g is given. It needs no derivative: "
            "leave autodiff out, and let the functions take NumPy's arrays."
        )


def check_inputs(problem: Problem, domain: Region) -> None:
    unbounded = np.flatnonzero(~np.isfinite(domain.upper - domain.lower))
    if len(unbounded):
        raise ValueError(
            f"Surrogate cannot take {domain.variable_name(unbounded[0])} without two finite bounds. Give the "
            "range in which g may be called."
        )
    entries = int(np.prod(problem._source.shape[1:]))
    if domain.size + entries > MAX_INPUTS:
        raise ValueError(
            f"Surrogate cannot take {domain.size} variables and {entries} entries of a scenario: it can "
            f"model at most {MAX_INPUTS} inputs in all. Leave out those that matter least, or use Auto."
        )
