"""Runs each method on each application and seed, and scores it against Auto at the same failure rate."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chanceopt import SGD, Auto, Problem, Result, solve
from support.algorithm import applications
from support.algorithm.parameters import Parameters
from support.shared.comparison import relative_loss, risk_reached
from support.shared.convergence import traced
from support.shared.runs import in_parallel
from support.shared.stopping import finished

POINTS = 16  # on each curve


class Run(NamedTuple):
    result: Result
    curve: pd.DataFrame
    reference: Result  # Auto's, on the same sample
    loss: float  # the objective's excess over Auto's at the same failure rate, as a share of that


Runs = dict[tuple[str, str, int], Run]  # by application, method and seed


def run_all(params: Parameters, methods: Mapping[str, Callable[[SGD], Any]]) -> Runs:
    def on_one_sample(application: str, seed: int) -> dict[str, Run]:
        problem, start, sgd = applications.build(params, application, seed)
        reference = by_auto(problem, start, problem.constraints[0].epsilon, seed)
        runs = {}
        for name, method_of in methods.items():
            method = method_of(sgd)
            result, curve = traced(problem, start, method, seed, points=POINTS, progress=False)
            if isinstance(method, Auto):
                rival = reference
            else:
                rival = by_auto(problem, start, risk_reached(result), seed)
            runs[name] = Run(result, curve, reference, relative_loss(result, rival))
        return runs

    tasks = list(product(applications.NAMES, params.seeds))
    found = in_parallel(on_one_sample, tasks, params.workers, title="samples")
    return {(task[0], name, task[1]): run for task in tasks for name, run in found[task].items()}


def by_auto(problem: Problem, start: np.ndarray, epsilon: float, seed: int) -> Result:
    chance = replace(problem.constraints[0], epsilon=epsilon)
    return finished(solve(replace(problem, constraints=[chance]), start, seed=seed, progress=False))


def outcomes(runs: Runs) -> pd.DataFrame:
    """A row for each run."""
    return pd.DataFrame(
        {
            "application": application,
            "method": method,
            "seed": seed,
            "epochs": run.result.epochs,
            "objective": run.result.objective,
            "failure rate": run.result.failure_rates[0],
            "loss": run.loss,
        }
        for (application, method, seed), run in runs.items()
    )


def means(runs: Runs) -> pd.DataFrame:
    return outcomes(runs).drop(columns="seed").groupby(["application", "method"], sort=False).mean()


def metrics(runs: Runs, application: str) -> dict[str, dict[str, float]]:
    """The mean objective and failure rate of each method."""
    rows = means(runs).loc[application].rename(columns={"failure rate": "failure_rate"})
    return rows[["objective", "failure_rate"]].to_dict("index")
