"""Checks the derivatives that a user gave against finite differences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.differences import Differences, Vector
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import Noise
from chanceopt.problem.problem import Problem, as_design, check_problem
from chanceopt.scaling.lifted import lifted
from chanceopt.scaling.scales import MemberScales, Scales, measure
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run

__all__ = ["GradientCheck", "Mismatch", "check_gradients"]

SCENARIOS, SCENARIOS_AFTER_A_SOLVE = 32, 7
GRADIENT_ENTRIES = 2**23  # with a larger `grad`, fewer scenarios are checked
BENDS = 4  # times the change of a difference when its step is halved: twice what it is off by, if f is smooth
DEVIATIONS = 10  # of a function's noise that a difference may be off by; the noise is itself an estimate
# After a solve, a gradient is called wrong if it is off by the first share along a random direction in most
# scenarios, and then by the second in some entry.
SUSPECT, GROSS = 0.02, 0.05
# In scales: the move away from any kink at the solution, and that direction's length.
ASIDE, ALONG = 1e-3, 1e-4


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


@dataclass(frozen=True, eq=False)
class Subject:
    """A function with `values` (b, m), and the gradient (b, m, n) that the user claims for it."""

    name: str
    values: Vector
    gradient: Any  # or, where b is 1, a sparse matrix (m, n)
    noise: Any  # of the values, broadcast to their shape
    differences: Differences
    scenarios: Any = None  # the numbers of its b scenarios, if it has any
    locate: Callable[[int], "Subject"] | None = None  # from one of its rows, a subject with more detail


def plain_subject(run: Run, function: PlainFunction, x: np.ndarray, noise: Noise) -> Subject:
    gradient = function.jacobian(x, noise.differences, run.budget.check)
    gradient = gradient[None] if isinstance(gradient, np.ndarray) else gradient
    return Subject(
        function.name, lambda y: function.values(y)[None], gradient, noise.level, noise.differences
    )


def grad_subject(run: Run, function: ScenarioFunction, x: np.ndarray, rows: Rows, noise: Noise) -> Subject:
    rows = rows.subset(range(min(len(rows), 1 + GRADIENT_ENTRIES // (function.size * len(x)))))
    xi = rows.read()
    gradient, values = function.given_gradients(x, xi).copy(), partial(run.evaluator.direct, function, xi=xi)
    # An expectation's noise is that of a mean over many more scenarios than these.
    level = noise.level if function.is_chance else noise.level * np.sqrt(SAMPLE)
    if len(gradient) < len(xi):
        return Subject(
            function.name, lambda y: values(y).mean(axis=0, keepdims=True), gradient, level, noise.differences
        )
    return Subject(function.name, values, gradient, level, noise.differences, rows.numbers)


def vjp_subject(run: Run, g: ScenarioFunction, x: np.ndarray, rows: Rows, scales: MemberScales) -> Subject:
    """A random sum of the members in each scenario, and then in all of them together."""
    xi, name, noise = rows.read(), f"{g.name} (vjp)", scales.noise
    weights = np.random.default_rng(0).uniform(0.1, 1, (len(xi), g.size)) / scales.sizes
    batches = [slice(s, s + 1) for s in range(len(xi))] + [slice(None)]

    def sums(by_scenario: np.ndarray) -> np.ndarray:
        return np.append(by_scenario, by_scenario.sum())[:, None]

    def values(y: np.ndarray) -> np.ndarray:
        return sums((weights * run.evaluator.direct(g, y, xi)).sum(axis=1))

    def each_member(row: int) -> Subject:
        if row == len(xi):
            return replace(summed, name=f"{name} on a batch of several scenarios", locate=None)
        one, members = xi[row : row + 1], np.arange(g.size)
        gradient = np.array([g.given_product(x, one, 1.0 * (members == j)) for j in members])
        values = partial(run.evaluator.direct, g, xi=one)
        return Subject(name, values, gradient[None], noise.level, noise.differences, [rows.numbers[row]])

    gradient = np.array([g.given_product(x, xi[some], weights[some].copy()) for some in batches])
    level = np.sqrt(sums(((weights * noise.level) ** 2).sum(axis=1)))
    summed = Subject(name, values, gradient[:, None], level, noise.differences, locate=each_member)
    return summed


def subjects(run: Run, x: np.ndarray, rows: Rows, scales: Scales, unused_too: bool) -> Iterator[Subject]:
    f = run.evaluator.f
    if isinstance(f, PlainFunction) and f.differentiable:
        yield plain_subject(run, f, x, scales.objective)
    elif isinstance(f, ScenarioFunction) and f.differentiable:
        yield grad_subject(run, f, x, rows, scales.objective)
    for g, members in zip(run.evaluator.g, scales.chances, strict=True):
        if g.grad is not None and (unused_too or g.vjp is None or g.size == 1):
            yield grad_subject(run, g, x, rows, members.noise)
        if g.vjp is not None:
            yield vjp_subject(run, g, x, rows, members)
    for function, noise in zip(run.region.nonlinear, scales.nonlinear, strict=True):
        if function.differentiable:
            yield plain_subject(run, function, x, noise)


def allowance(subject: Subject, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The error of the differences themselves, in each entry, over one scale of its variable."""
    differences = subject.differences
    steepest = np.abs(slopes).max(axis=(0, 2), keepdims=True)
    rounding = 3 * np.sqrt(differences.precision * np.maximum(np.abs(x) / differences.scale, 1))
    steps = np.minimum(differences.steps(x), 0.5 * (differences.upper - differences.lower))
    noise = DEVIATIONS * np.asarray(subject.noise)[..., None] * differences.scale / steps
    # The long steps that noise needs feel the curvature, by about as much as when they are halved.
    halved = replace(differences, scale=0.5 * differences.scale)
    bend = (
        np.abs(halved.one_sided(subject.values, x) * differences.scale - slopes)
        if differences.noise > differences.precision
        else 0.0
    )
    return rounding * (np.abs(subject.values(x))[..., None] + steepest) + noise + BENDS * np.nan_to_num(bend)


def compare(subject: Subject, x: np.ndarray, tolerance: float) -> Mismatch | None:
    differences, given = subject.differences, subject.gradient
    given = given if isinstance(given, np.ndarray) else given.toarray()[None]
    ahead, back = (differences.one_sided(subject.values, x, way) for way in (1, -1))
    # Anything between the two one-sided slopes is right: at a kink they differ.
    error = np.abs(given - np.clip(given, np.minimum(ahead, back), np.maximum(ahead, back)))
    slopes = ahead * differences.scale
    allowed = tolerance * np.abs(slopes) + allowance(subject, x, slopes) + np.finfo(float).tiny
    error = np.nan_to_num(error * differences.scale / allowed, nan=np.inf)
    error[~np.isfinite(ahead + back) | (differences.lower == differences.upper)] = 0
    if error.max() <= 1:
        return None
    if subject.locate is not None:
        return compare(subject.locate(int((error > 1).any(axis=(1, 2)).argmax())), x, tolerance)
    worst = row, member, variable = np.unravel_index(error.argmax(), error.shape)
    return Mismatch(
        function=subject.name,
        variable=int(variable),
        scenario=None if subject.scenarios is None else int(subject.scenarios[row]),
        member=int(member) if given.shape[1] > 1 else None,
        given=float(given[worst]),
        expected=float(ahead[worst] + back[worst]) / 2,
        variables=tuple(np.flatnonzero((error > 1).any(axis=(0, 1))).tolist()),
    )


def gross_mismatch(run: Run, x: np.ndarray, scales: Scales) -> Mismatch | None:
    """A gradient that is far off near x. One random direction is tried first, so that this costs little."""
    rng, rows = np.random.default_rng(0), run.goal.rows
    x = run.region.clip(x + ASIDE * scales.variables * rng.normal(size=len(x)))
    y = run.region.clip(x + ALONG * scales.variables * rng.normal(size=len(x)))
    rows = rows.subset(range(min(len(rows), SCENARIOS_AFTER_A_SOLVE)))
    for subject in subjects(run, x, rows, scales, unused_too=False):
        change, gradient = subject.values(y) - subject.values(x), subject.gradient
        terms = np.sqrt((gradient * gradient) @ (y - x) ** 2)
        off = np.abs(gradient @ (y - x) - change) > SUSPECT * (np.abs(change) + terms)
        suspect = off.mean(axis=0).max() > 0.5 or (subject.locate is not None and off[-1].all())
        if suspect and (found := compare(subject, x, GROSS)):
            return found
    return None


def check_gradients(problem: Problem, x: Any, tolerance: float = 1e-4) -> GradientCheck:
    """Compare every given `grad`, `vjp` and `jac` with finite differences, at x, in 32 scenarios.

    Parameters
    ----------
    problem : Problem
    x : array_like
        Where to check. A point with unequal, nonzero entries hides fewer mistakes.
    tolerance : float, optional
        The relative error allowed in each entry, beyond that of the differences themselves. Their error
        follows from the noise of the function, which is measured.

    Returns
    -------
    GradientCheck
        It has ``ok``, and prints which gradient is wrong, and where.
    """
    check_problem(problem)
    run = Run.of(problem, as_design(problem, x, "x"))
    if run.evaluator.statistic is not None:  # its function is checked as a chance constraint's is
        run = lifted(run, run.region.start, 0.0, np.zeros(run.evaluator.f.size))
    x, rows = run.region.start, run.goal.rows.sample(SCENARIOS, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        scales = measure(run, x, run.goal.rows)
        found = [(s.name, compare(s, x, tolerance)) for s in subjects(run, x, rows, scales, unused_too=True)]
    return GradientCheck(tuple(name for name, _ in found), tuple(wrong for _, wrong in found if wrong))
