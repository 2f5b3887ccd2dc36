"""Builds the checked functions, and the `Evaluator`, from a problem's objective and chance constraints."""

from typing import Any

import numpy as np

from chanceopt.evaluation import one_by_one
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.terms import Chance, Cost, Expectation, FailureRate, statistic_of
from chanceopt.scenarios.rows import Rows

# The scenarios in the batch that shows the shape of a function's answer. The second size is for an x with
# PROBE_SIZE variables: the two must differ, so that the axes of an answer can be told apart.
PROBE_SIZE = 7
OTHER_PROBE_SIZE = 11


def probe_batch(rows: Rows, x: np.ndarray) -> np.ndarray:
    """A small batch on which to learn the shape of a function's answer."""
    size = OTHER_PROBE_SIZE if len(x) == PROBE_SIZE else PROBE_SIZE
    return rows.subset(range(min(len(rows), size))).read()


def function_of(
    term: Any, name: str, x: np.ndarray, few: np.ndarray, labels: tuple[str, ...] | None
) -> ScenarioFunction:
    """The term's function, called once on `few` to learn its shape and compile it before any clock starts."""
    is_g = isinstance(term, Chance | FailureRate)
    values = term.g if is_g else term.f
    grad = term.grad
    vjp = getattr(term, "vjp", None)
    if not term.vectorized:
        values = one_by_one.Stacked(values)
        if grad:
            grad = one_by_one.Stacked(grad)
        if vjp:
            vjp = one_by_one.Summed(vjp)
    is_chance = not isinstance(term, Expectation)
    function = ScenarioFunction(
        name, values, grad, vjp, is_chance=is_chance, labels=labels, vectorized=term.vectorized
    )
    function.learn_shape(x, few, allow_members=is_g)
    return function


def chance_function(
    chance: Chance, name: str, x: np.ndarray, few: np.ndarray, labels: tuple[str, ...] | None
) -> ScenarioFunction:
    g = function_of(chance, f"g of {name}", x, few, labels)
    if chance.members is not None and len(chance.members) != g.size:
        raise ValueError(f"members of {name}: expected {g.size} names, got {len(chance.members)}")
    return g


def objective_function(
    objective: Any, x: np.ndarray, few: np.ndarray, labels: tuple[str, ...] | None
) -> PlainFunction | ScenarioFunction:
    name = "the objective's g" if isinstance(objective, FailureRate) else "the objective f"
    if isinstance(objective, Cost):
        return PlainFunction.of(name, objective.f, objective.grad, x, size=1)
    return function_of(objective, name, x, few, labels)


def evaluator_for(
    objective: Any, chances: list[tuple[str, Chance]], x: np.ndarray, rows: Rows, workers: Workers
) -> Evaluator:
    """Outside a solve, which takes its own from the standard form."""
    few = probe_batch(rows, x)
    labels = rows.source.labels
    f = objective_function(objective, x, few, labels)
    g = [chance_function(chance, name, x, few, labels) for name, chance in chances]
    joint = [chance.joint for _, chance in chances]
    return Evaluator(f, statistic_of(objective), g, joint, workers, Meter())
