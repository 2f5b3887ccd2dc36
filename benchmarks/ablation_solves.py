"""The problems of the ablation, and how one of them is solved with some mechanisms of Auto switched off."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from benchmarks import awkward, papers, problems, random_problems
from benchmarks.catalogue import CATALOGUE, Entry
from benchmarks.disguises import DISGUISES, MODELS
from benchmarks.models import network
from benchmarks.models.small_grid import small_grid
from benchmarks.problems import Case
from chanceopt import Auto, Chance, Expectation, Problem, solve
from chanceopt.solving.history import Step
from chanceopt.switches import Mechanism, switched_off

# Without a mechanism, a solve is stopped after RUNAWAY_FACTOR * (its passes with it) + RUNAWAY_MARGIN passes,
# and likewise for its steps. That bounds the time of a table, and yet lets it depend on no clock.
RUNAWAY_FACTOR = 10
RUNAWAY_MARGIN = 10


def individual_generators(seed: int) -> Case:
    return Case(*awkward.generators(np.random.default_rng(seed), joint=False)[:3])


def random_case(seed: int) -> Case:
    plain, problem, units = random_problems.draw(seed)
    return Case(problem, plain.start * units)


def solved_already(seed: int) -> Case:
    case = problems.portfolio(50, 10**5, seed)
    return replace(case, x0=solve(case.problem, case.x0, seed=seed, progress=False).x)


def disguised_case(disguise: str, model: str, seed: int) -> Case:
    """Its optimum is what Auto finds for the plain spelling."""
    rng = np.random.default_rng(seed)
    plain, other = DISGUISES[disguise](MODELS[model](rng), rng)
    constraints = [Chance(other.g, other.epsilon, joint=other.joint), *other.rows]
    problem = Problem(other.f, constraints, other.xi, (other.lower, None))
    return Case(problem, other.x0, plain.solved().objective)


def disguised_name(disguise: str, model: str) -> str:
    return f"{model}: {disguise}"


DISGUISED = {
    disguised_name(disguise, model): Entry(partial(disguised_case, disguise, model))
    for disguise in DISGUISES
    for model in MODELS
}
PROBLEMS = {
    **CATALOGUE,
    **DISGUISED,
    "portfolio, from its solution": Entry(solved_already),
    "separator, S = 2,000": Entry(partial(papers.separator_case, 2000)),
    "fishing, n = 20": Entry(partial(papers.fishing_case, 20, 20_000)),
    "network, 121 weights, S = 8,000": Entry(partial(network.clusters, 8, 12, 8000)),
    "generators, individual": Entry(individual_generators),
    "small grid, individual": Entry(partial(small_grid, 12, 3, False)),
    "random": Entry(random_case),
}


class Solved(NamedTuple):
    status: str
    success: bool
    objective: float
    passes: float  # with those of an expected cost
    steps: int
    consulted: frozenset[Mechanism]  # no other switch can change this solve


class Comparison(NamedTuple):
    with_it: Solved
    without: Solved
    optimum: float  # NaN if it is not known


def counted(function: Callable, batches: list[int]) -> Callable:
    def noting(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        batches.append(len(xi))
        return function(x, xi)

    return noting


def solved(
    case: Case,
    method: Auto,
    seed: int,
    *off: Mechanism,
    max_passes: float = np.inf,
    max_steps: float = np.inf,
) -> Solved:
    problem = case.problem
    batches: list[int] = []
    f = problem.objective
    if isinstance(f, Expectation):
        watched = replace(f, f=counted(f.f, batches), grad=f.grad and counted(f.grad, batches))
        problem = replace(problem, objective=watched)
    steps = count(1)

    def has_run_away(step: Step) -> bool:
        return step.epochs > max_passes or next(steps) > max_steps

    with switched_off(*off) as consulted:
        result = solve(problem, case.x0, method, seed, progress=False, callback=has_run_away)
    return Solved(
        status=str(result.status),
        success=result.success,
        objective=result.objective,
        passes=result.epochs + sum(batches) / result.size,
        steps=len(result.history["epochs"]),
        consulted=frozenset(consulted),
    )


def compared(name: str, seed: int, mechanisms: Collection[Mechanism]) -> dict[Mechanism, Comparison]:
    """One problem, solved once with all mechanisms, and again without each of these that it consulted."""
    entry = PROBLEMS[name]
    comparisons = {}
    with warnings.catch_warnings(action="ignore"):
        case = entry.build(seed)
        baseline = solved(case, entry.method, seed)
        max_passes = RUNAWAY_FACTOR * baseline.passes + RUNAWAY_MARGIN
        max_steps = RUNAWAY_FACTOR * baseline.steps + RUNAWAY_MARGIN
        for mechanism in mechanisms:
            without = baseline
            if mechanism in baseline.consulted:
                without = solved(
                    case, entry.method, seed, mechanism, max_passes=max_passes, max_steps=max_steps
                )
            comparisons[mechanism] = Comparison(baseline, without, case.optimum)
    return comparisons
