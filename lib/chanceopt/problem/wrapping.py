"""The one place where a user's functions are wrapped: flattened, batched, and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chanceopt.autodiff.library import Library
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
    library: Library | None  # in which they are written, if not in NumPy

    def scenario_function(self, term: Any, name: str, x: np.ndarray, few: np.ndarray) -> ScenarioFunction:
        is_g = isinstance(term, Chance | FailureRate)
        is_mean = isinstance(term, Expectation)
        flat = self.flattened(
            name,
            term.g if is_g else term.f,
            term.grad,
            getattr(term, "vjp", None),
            scenarios=self.source.layout,
            vectorized=term.vectorized,
            is_summed=is_mean,
        )
        make = partial(
            ScenarioFunction,
            name,
            is_chance=not is_mean,
            labels=self.source.labels,
            vectorized=term.vectorized,
        )
        if self.library is not None and not flat.has_derivative:
            own = self.library.differentiated(flat.values, name, term.vectorized, is_mean)
            row_vjp = None if is_mean else own.row_vjp
            function = make(own.values, None, own.vjp, row_vjp, is_automatic=True)
        else:
            function = make(*self.batched(flat))
        function.learn_shape(first_answer(function, flat, x, few), len(few), allow_members=is_g)
        function.precision = max(function.precision, flat.precision)
        function.members = None if flat.members is None else flat.members.names()
        return function

    def flattened(
        self, name: str, function: Callable, grad: Any = None, vjp: Any = None, **options: Any
    ) -> Flattened:
        """Of the library's arrays, if that is to differentiate it, and otherwise of NumPy's."""
        library = self.library
        if library is not None and grad is None and vjp is None:
            options |= {"convert": library.as_array, "concatenate": library.concatenate}
        else:
            function, grad, vjp = (each and self.untraced(each) for each in (function, grad, vjp))
        return Flattened(name, function, grad, vjp, variables=self.variables, **options)

    def untraced(self, function: Callable) -> Callable:
        return function if self.library is None else self.library.untraced(function)

    def batched(self, flat: Flattened) -> tuple[Callable, Callable | None, Callable | None]:
        """The values, the `grad` and the `vjp` that the user gave, for a batch of any size."""
        by_rows: Callable = one_by_one.Stacked
        summed: Callable = one_by_one.Summed
        if flat.vectorized:
            if self.library is None:
                return flat.values, flat.given_grad and flat.grad, flat.given_vjp and flat.vjp
            by_rows = partial(self.library.in_batches, is_summed=False)
            summed = partial(self.library.in_batches, is_summed=True)
        return (
            by_rows(flat.values),
            flat.given_grad and by_rows(flat.grad),
            flat.given_vjp and summed(flat.vjp),
        )

    def chance_function(self, chance: Chance, name: str, x: np.ndarray, few: np.ndarray) -> ScenarioFunction:
        return with_named_members(self.scenario_function(chance, f"g of {name}", x, few), chance, name)

    def plain_function(
        self, name: str, function: Callable, grad: Any, x: np.ndarray, size: int | None = None
    ) -> tuple[PlainFunction, Layout | None]:
        """A function of x alone, and the layout of its answer if that is a dict."""
        grad = grad if callable(grad) else None  # SciPy's `jac` may be a string such as "2-point"
        flat = self.flattened(name, function, grad, is_summed=True)
        if self.library is not None and not flat.has_derivative:
            own = self.library.differentiated(flat.values, name, vectorized=False, is_mean=True)
            plain = replace(PlainFunction.of(name, own.values, own.jacobian, x, size), is_automatic=True)
        else:
            plain = PlainFunction.of(name, flat.values, grad and flat.grad, x, size)
        return replace(plain, precision=max(plain.precision, flat.precision)), flat.members

    def affine_function(self, name: str, function: Callable) -> Flattened:
        """That of a `Linear`, which is called only to read off its matrix."""
        return Flattened(name, self.untraced(function), variables=self.variables)

    def projection(self, projection: Callable | None) -> Callable | None:
        if projection is None:
            return None
        return Flattened("projection", self.untraced(projection), variables=self.variables).projected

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


def with_named_members(g: ScenarioFunction, chance: Chance, name: str) -> ScenarioFunction:
    if chance.members is None:
        return g
    if g.members is not None:
        raise ValueError(f"members of {name}: g returns a dict, whose keys name them; leave members out")
    if len(chance.members) != g.size:
        raise ValueError(f"members of {name}: expected {g.size} names, got {len(chance.members)}")
    return replace(g, members=chance.members)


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
