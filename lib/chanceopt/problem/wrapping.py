"""The one place where a user's functions are wrapped: flattened, batched, and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chanceopt.evaluation import one_by_one
from chanceopt.evaluation.column_by_name import has_note_on_names
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.workers import Workers
from chanceopt.layout import Layout
from chanceopt.problem.flattened import Flattened
from chanceopt.problem.terms import Chance, Cost, Expectation, FailureRate, statistic_of
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Source

# The scenarios in the batch that shows the shape of a function's answer. The second size is for an x with
# PROBE_SIZE variables: the two must differ, so that the axes of an answer can be told apart.
PROBE_SIZE = 7
OTHER_PROBE_SIZE = 11


def probe_batch(rows: Rows, x: np.ndarray) -> np.ndarray:
    """A small batch on which to learn the shape of a function's answer."""
    size = OTHER_PROBE_SIZE if len(x) == PROBE_SIZE else PROBE_SIZE
    return rows.subset(range(min(len(rows), size))).read()


@dataclass(frozen=True, eq=False)
class Wrapper:
    """It knows the form in which one problem's functions take their arguments.

    It calls each function once, to learn its shape and to compile it before any clock starts.
    """

    variables: Layout | None
    source: Source

    def scenario_function(self, term: Any, name: str, x: np.ndarray, few: np.ndarray) -> ScenarioFunction:
        is_g = isinstance(term, Chance | FailureRate)
        is_mean = isinstance(term, Expectation)
        flat = Flattened(
            name,
            term.g if is_g else term.f,
            term.grad,
            getattr(term, "vjp", None),
            variables=self.variables,
            scenarios=self.source.layout,
            vectorized=term.vectorized,
            is_summed=is_mean,
        )
        values: Callable = flat.values
        grad: Callable | None = flat.given_grad and flat.grad
        vjp: Callable | None = flat.given_vjp and flat.vjp
        if not term.vectorized:
            values = one_by_one.Stacked(values)
            grad = grad and one_by_one.Stacked(grad)
            vjp = vjp and one_by_one.Summed(vjp)
        function = ScenarioFunction(
            name,
            values,
            grad,
            vjp,
            is_chance=not is_mean,
            labels=self.source.labels,
            vectorized=term.vectorized,
        )
        function.learn_shape(first_answer(function, flat, x, few), len(few), allow_members=is_g)
        function.precision = max(function.precision, flat.precision)
        function.members = None if flat.members is None else flat.members.names()
        return function

    def chance_function(self, chance: Chance, name: str, x: np.ndarray, few: np.ndarray) -> ScenarioFunction:
        g = self.scenario_function(chance, f"g of {name}", x, few)
        if chance.members is None:
            return g
        if g.members is not None:
            raise ValueError(f"members of {name}: g returns a dict, whose keys name them; leave members out")
        if len(chance.members) != g.size:
            raise ValueError(f"members of {name}: expected {g.size} names, got {len(chance.members)}")
        g.members = chance.members
        return g

    def plain_function(
        self, name: str, function: Callable, grad: Any, x: np.ndarray, size: int | None = None
    ) -> tuple[PlainFunction, Layout | None]:
        """A function of x alone, and the layout of its answer if that is a dict."""
        grad = grad if callable(grad) else None  # SciPy's `jac` may be a string such as "2-point"
        flat = Flattened(name, function, grad, variables=self.variables, is_summed=True)
        plain = PlainFunction.of(name, flat.values, grad and flat.grad, x, size)
        return replace(plain, precision=max(plain.precision, flat.precision)), flat.members

    def affine_function(self, name: str, function: Callable) -> Flattened:
        """That of a `Linear`, which is called only to read off its matrix."""
        return Flattened(name, function, variables=self.variables)

    def projection(self, projection: Callable | None) -> Callable | None:
        return projection and Flattened("projection", projection, variables=self.variables).projected

    def objective_function(
        self, objective: Any, x: np.ndarray, few: np.ndarray
    ) -> PlainFunction | ScenarioFunction:
        name = "the objective's g" if isinstance(objective, FailureRate) else "the objective f"
        if isinstance(objective, Cost):
            cost, _ = self.plain_function(name, objective.f, objective.grad, x, size=1)
            return cost
        return self.scenario_function(objective, name, x, few)

    def evaluator(
        self, objective: Any, chances: list[tuple[str, Chance]], x: np.ndarray, rows: Rows, workers: Workers
    ) -> Evaluator:
        """Outside a solve, which takes its own from the standard form."""
        few = probe_batch(rows, x)
        f = self.objective_function(objective, x, few)
        g = [self.chance_function(chance, name, x, few) for name, chance in chances]
        joint = [chance.joint for _, chance in chances]
        return Evaluator(f, statistic_of(objective), g, joint, workers, Meter())


def first_answer(function: ScenarioFunction, flat: Flattened, x: np.ndarray, few: np.ndarray) -> Any:
    """An error here most likely comes of a misunderstanding about the arguments, so a note gives them."""
    try:
        return function.call(function.function, x, few)
    except Exception as error:
        note = f"{function.name} was given {flat.arguments(x, few)}."
        if function.vectorized and not (has_note_on_names(error) or isinstance(error, KeyError)):
            note += " If it takes one scenario at a time, pass vectorized=False."
        error.add_note(note)
        raise
