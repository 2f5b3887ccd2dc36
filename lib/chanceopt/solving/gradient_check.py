"""Checks the gradients that a user gave against finite differences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.problem.problem import Problem, as_design, check_problem
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Run
from chanceopt.solving.scales import measure

__all__ = ["GradientCheck", "Mismatch", "check_gradients"]


class Mismatch(NamedTuple):
    """The worst entry of one wrong gradient. `scenario` and `member` are None where they do not apply."""

    function: str
    variable: int
    scenario: int | None
    member: int | None
    given: float
    expected: float
    variables: tuple[int, ...]  # all in which it is wrong

    def __str__(self) -> str:
        where = "".join(
            f", {word} {number}"
            for word, number in (("member", self.member), ("scenario", self.scenario))
            if number is not None
        )
        others = [f"x[{i}]" for i in self.variables if i != self.variable]
        more = (
            f" It is also wrong in {', '.join(others[:8])}{' and more' * (len(others) > 8)}."
            if others
            else ""
        )
        return (
            f"The gradient of {self.function} is wrong in x[{self.variable}]{where}: it gives "
            f"{self.given:.6g}, and finite differences give {self.expected:.6g}.{more}"
        )


@dataclass(frozen=True)
class GradientCheck:
    """The names of the functions whose gradients were `checked`, and the `mismatches` among them."""

    checked: tuple[str, ...]
    mismatches: tuple[Mismatch, ...]

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "No gradient is given, so there is nothing to check."
        agree = f"These gradients agree with finite differences: {'; '.join(self.checked)}."
        return "\n".join(map(str, self.mismatches)) or agree


class Subject(NamedTuple):
    """A function with values (b, m) and a gradient (b, m, n). `numbers` are its scenarios, if it has b."""

    function: PlainFunction | ScenarioFunction
    values: Callable[[np.ndarray], np.ndarray]
    gradient: np.ndarray
    numbers: Any


def subjects(run: Run, x: np.ndarray, rows: Rows) -> Iterator[Subject]:
    xi = rows.read()

    def values(function: PlainFunction | ScenarioFunction, mean: bool, y: np.ndarray) -> np.ndarray:
        run.workers.check()
        if isinstance(function, PlainFunction):
            return function.values(y)[None]
        run.count += len(xi) * function.is_chance
        return function.values(y, xi).mean(axis=0, keepdims=True) if mean else function.values(y, xi)

    for function in (run.f, *run.g, *run.region.nonlinear):
        if function.grad is not None:
            if isinstance(function, PlainFunction):
                gradient = function.jacobian(x, run.differences, run.workers.check)[None]
            else:
                gradient = function.given(x, xi).copy()
            mean = len(gradient) < len(xi)
            yield Subject(function, partial(values, function, mean), gradient, None if mean else rows.numbers)


def compare(subject: Subject, x: np.ndarray, differences: Differences, tolerance: float) -> Mismatch | None:
    function, values, given, numbers = subject
    ahead, back = (differences.jacobian(values, x, function.precision, way) for way in (1, -1))
    # Anything between the two one-sided slopes is right: at a kink they differ.
    error = (
        np.abs(given - np.clip(given, np.minimum(ahead, back), np.maximum(ahead, back))) * differences.scale
    )
    size = np.abs(ahead * differences.scale).max(axis=(0, 2), keepdims=True)
    noise = 3 * np.sqrt(function.precision * np.maximum(np.abs(x) / differences.scale, 1))
    allowed = tolerance * np.abs(ahead * differences.scale) + noise * (np.abs(values(x))[..., None] + size)
    error = np.nan_to_num(error / (allowed + 1e-300), nan=np.inf)
    error[~np.isfinite(ahead + back) | (differences.lower == differences.upper)] = 0
    if error.max() <= 1:
        return None
    worst = row, member, variable = np.unravel_index(error.argmax(), error.shape)
    return Mismatch(
        function=function.name,
        variable=int(variable),
        scenario=None if numbers is None else int(numbers[row]),
        member=int(member) if function.size > 1 else None,
        given=float(given[worst]),
        expected=float(ahead[worst] + back[worst]) / 2,
        variables=tuple(np.flatnonzero((error > 1).any(axis=(0, 1))).tolist()),
    )


def gross_mismatch(run: Run, x: np.ndarray) -> Mismatch | None:
    """A gradient that is far off near x. One random direction is tried first, so that this costs little."""
    rng, scale = np.random.default_rng(0), run.differences.scale
    x = run.region.clip(x + 1e-3 * scale * rng.normal(size=len(x)))
    y = run.region.clip(x + 1e-4 * scale * rng.normal(size=len(x)))
    for subject in subjects(run, x, run.rows.subset(range(len(run.few)))):
        change, terms = subject.values(y) - subject.values(x), subject.gradient * (y - x)
        off = np.abs(terms.sum(axis=2) - change) > 0.02 * (np.abs(change) + np.linalg.norm(terms, axis=2))
        if off.mean(axis=0).max() > 0.5 and (found := compare(subject, x, run.differences, 0.05)):
            return found
    return None


def check_gradients(problem: Problem, x: Any, tolerance: float = 1e-4) -> GradientCheck:
    """Compare every given gradient with finite differences, at x, in 32 scenarios.

    Parameters
    ----------
    problem : Problem
    x : array_like
        Where to check. A point with unequal, nonzero entries hides fewer mistakes.
    tolerance : float, optional
        The relative error allowed in each entry, beyond that of the differences themselves.

    Returns
    -------
    GradientCheck
        It has ``ok``, and prints which gradient is wrong, and where.
    """
    check_problem(problem)
    run = Run(problem, as_design(problem, x, "x"))
    x, rows = run.region.start, run.rows.sample(32, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        run.rescale(measure(run, x, run.rows.sample(256, np.random.default_rng(0))).variables)
        found = {s.function.name: compare(s, x, run.differences, tolerance) for s in subjects(run, x, rows)}
    return GradientCheck(tuple(found), tuple(filter(None, found.values())))
