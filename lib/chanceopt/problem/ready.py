"""A problem's terms, made ready to call."""

from decimal import Decimal
from typing import Any

import numpy as np

from chanceopt.evaluation import one_by_one
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.statistics import FailingShare, Statistic, UpperQuantile
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.terms import Chance, Cost, Expectation, FailureRate, Quantile
from chanceopt.scenarios.rows import Rows


def first_few(rows: Rows, x: np.ndarray) -> np.ndarray:
    """A batch that shows the shape of an answer. Its size differs from x's, so that the axes can be told."""
    return rows.subset(range(min(len(rows), 11 if len(x) == 7 else 7))).read()


def upper_share(level: float) -> float:
    """1 - level, without the rounding error that would let a scenario fewer lie above the quantile."""
    return float(1 - Decimal(str(level)))


def function_of(term: Any, name: str, x: np.ndarray, few: np.ndarray) -> ScenarioFunction:
    """It is called once, to learn its shape and to compile it before any clock starts."""
    values = term.g if isinstance(term, Chance | FailureRate) else term.f
    grad, vjp = term.grad, getattr(term, "vjp", None)
    if not term.vectorized:
        values, grad = one_by_one.Stacked(values), grad and one_by_one.Stacked(grad)
        vjp = vjp and one_by_one.Summed(vjp)
    function = ScenarioFunction(name, values, grad, vjp, is_chance=not isinstance(term, Expectation))
    function.learn_shape(x, few, term.vectorized, members=isinstance(term, Chance | FailureRate))
    return function


def evaluator_for(
    objective: Any,
    chances: list[tuple[str, Chance]],
    x: np.ndarray,
    rows: Rows,
    workers: Workers,
    meter: Meter | None = None,
) -> Evaluator:
    few, functions, joint = first_few(rows, x), [], []
    name = "the objective's g" if isinstance(objective, FailureRate) else "the objective f"
    plain = isinstance(objective, Cost)
    f = (
        PlainFunction(name, objective.f, objective.grad, x, 1)
        if plain
        else function_of(objective, name, x, few)
    )
    for name, chance in chances:
        functions.append(g := function_of(chance, f"g of {name}", x, few))
        joint.append(chance.joint or g.size == 1)
        if chance.members is not None and len(chance.members) != g.size:
            raise ValueError(f"members of {name}: expected {g.size} names, got {len(chance.members)}")
    statistic: Statistic | None = FailingShare() if isinstance(objective, FailureRate) else None
    if isinstance(objective, Quantile):
        statistic = UpperQuantile(upper_share(objective.level))
    evaluator = Evaluator(f, statistic, functions, joint, x, workers, meter or Meter())
    evaluator.meter.count += len(few) * (len(functions) + (statistic is not None))
    return evaluator
