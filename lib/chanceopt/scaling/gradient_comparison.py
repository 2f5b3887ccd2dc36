"""Compares the derivatives that a user gave with finite differences, entry by entry.

An entry is wrong if its distance from the interval between the forward and the backward difference exceeds

    tolerance * |forward difference| + the error of the differences, from rounding, noise and curvature.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.derivatives import row_vjps
from chanceopt.evaluation.differences import Differences, VectorFunction
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import Noise
from chanceopt.problem.region import Region
from chanceopt.scaling.scales import MemberScales, Scales
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.budget import Budget
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run

# A `grad` is checked in at most 1 + MAX_GRADIENT_ENTRIES // (members * variables) scenarios.
MAX_GRADIENT_ENTRIES = 2**23
# Rounding may put a difference off by ROUNDING_FACTOR * sqrt(precision), relative to the function's size.
ROUNDING_FACTOR = 3
# Noise may put it off by NOISE_DEVIATIONS * (its standard deviation) / step: that is itself an estimate.
NOISE_DEVIATIONS = 10
# Curvature may put it off by TRUNCATION_FACTOR times its change when the step is halved. For a smooth
# function, that is twice the true error.
TRUNCATION_FACTOR = 4
# The most further variables that the text of a mismatch names.
MAX_LISTED_VARIABLES = 8


class Mismatch(NamedTuple):
    """The worst entry of one wrong gradient. `scenario` and `member` are None where they do not apply."""

    function: str
    variable: int
    scenario: int | None
    member: int | None
    given: float
    expected: float
    variables: tuple[int, ...]  # all in which it is wrong
    variable_names: tuple[str, ...]  # of those
    member_name: str | None  # if the user gave one

    def __str__(self) -> str:
        names = dict(zip(self.variables, self.variable_names, strict=True))
        where = names.pop(self.variable)
        if self.member is not None:
            where += f", member {self.member_name or self.member}"
        if self.scenario is not None:
            where += f", scenario {self.scenario}"
        text = (
            f"The gradient of {self.function} is wrong in {where}: it gives "
            f"{self.given:.6g}, and finite differences give {self.expected:.6g}."
        )
        others = list(names.values())
        if not others:
            return text
        listed = ", ".join(others[:MAX_LISTED_VARIABLES])
        if len(others) > MAX_LISTED_VARIABLES:
            listed += " and more"
        return f"{text} It is also wrong in {listed}."


@dataclass(frozen=True, eq=False)
class GivenGradient:
    """A function with `values` (b, m), and the gradient (b, m, n) that the user gives for it."""

    name: str
    values: VectorFunction
    gradient: Any  # or, where b is 1, a sparse matrix (m, n)
    noise_level: Any  # the standard deviation of the values' noise, broadcast to their shape
    differences: Differences
    scenarios: Any = None  # the numbers of its b scenarios, if it has any
    # Where each of the b rows is a sum: takes a wrong row, and gives what to compare to find the wrong term.
    expand_row: Callable[[int], "GivenGradient"] | None = None
    members: Sequence[str] | None = None  # their names


def given_gradients(
    run: Run,
    x: np.ndarray,
    rows_for: Callable[[ScenarioFunction], Rows],
    scales: Scales,
    include_unused: bool,
) -> Iterator[GivenGradient]:
    """Every `grad`, `vjp` and `jac` at x. The `grad` of a g with several members and a `vjp` is unused."""
    evaluator = run.evaluator
    f = evaluator.f
    if isinstance(f, PlainFunction) and f.differentiable:
        yield from_jacobian(run.budget, f, x, scales.objective)
    elif isinstance(f, ScenarioFunction) and f.differentiable:
        yield from_grad(evaluator, f, x, rows_for(f), scales.objective)
    for g, member_scales in zip(run.risk_functions, scales.risks, strict=True):
        grad_is_used = g.vjp is None or g.size == 1
        if g.grad is not None and (include_unused or grad_is_used):
            yield from_grad(evaluator, g, x, rows_for(g), member_scales.noise)
        if g.vjp is not None:
            yield from_vjp(evaluator, g, x, rows_for(g), member_scales)
    for function, noise in zip(run.region.nonlinear, scales.nonlinear, strict=True):
        if function.differentiable:
            yield from_jacobian(run.budget, function, x, noise)


def from_jacobian(budget: Budget, function: PlainFunction, x: np.ndarray, noise: Noise) -> GivenGradient:
    """For a function of x alone."""

    def values(y: np.ndarray) -> np.ndarray:
        return function.values(y)[None]

    gradient = function.jacobian(x, noise.differences, budget.check)
    if isinstance(gradient, np.ndarray):
        gradient = gradient[None]
    return GivenGradient(function.name, values, gradient, noise.level, noise.differences)


def from_grad(
    evaluator: Evaluator, function: ScenarioFunction, x: np.ndarray, rows: Rows, noise: Noise
) -> GivenGradient:
    """For a `grad` that gives the gradient in each scenario, or for that of the mean over them."""
    max_scenarios = 1 + MAX_GRADIENT_ENTRIES // (function.size * len(x))
    rows = rows.subset(range(min(len(rows), max_scenarios)))
    xi = rows.read()
    if function.grad is None:  # an expectation with a vjp
        gradient = function.given_vjp(x, xi, np.full(len(xi), 1 / len(xi)))[None, None]
    else:
        gradient = function.given_gradients(x, xi).copy()
    values = partial(evaluator.direct, function, xi=xi)

    def mean_values(y: np.ndarray) -> np.ndarray:
        return values(y).mean(axis=0, keepdims=True)

    # An expectation's noise was measured on a mean of SAMPLE scenarios. One scenario alone is noisier.
    noise_level = noise.level if function.is_chance else noise.level * np.sqrt(SAMPLE)
    if len(gradient) < len(xi):
        return GivenGradient(function.name, mean_values, gradient, noise_level, noise.differences)
    return GivenGradient(
        function.name,
        values,
        gradient,
        noise_level,
        noise.differences,
        rows.numbers,
        members=function.members,
    )


def from_vjp(
    evaluator: Evaluator, g: ScenarioFunction, x: np.ndarray, rows: Rows, scales: MemberScales
) -> GivenGradient:
    """For a `vjp`. Each row is a random sum of the members in one scenario, and the last is their total."""
    xi = rows.read()
    name = f"{g.name} (vjp)"
    noise = scales.noise
    weights = np.random.default_rng(0).uniform(0.1, 1, (len(xi), g.size)) / scales.sizes

    def with_total(by_scenario: np.ndarray) -> np.ndarray:
        return np.append(by_scenario, by_scenario.sum())[:, None]

    def weighted_sums(y: np.ndarray) -> np.ndarray:
        return with_total((weights * evaluator.direct(g, y, xi)).sum(axis=1))

    def expand_row(row: int) -> GivenGradient:
        if row == len(xi):  # only the total is wrong
            return replace(summed, name=f"{name} on a batch of several scenarios", expand_row=None)
        scenario = xi[row : row + 1]
        jacobian = jacobian_from_vjp(g, x, scenario)
        values = partial(evaluator.direct, g, xi=scenario)
        return GivenGradient(
            name,
            values,
            jacobian[None],
            noise.level,
            noise.differences,
            [rows.numbers[row]],
            members=g.members,
        )

    by_scenario = row_vjps(xi, evaluator.check, g, x, weights.copy())
    gradient = np.vstack([by_scenario, g.given_vjp(x, xi, weights.copy())])
    noise_variances = ((weights * noise.level) ** 2).sum(axis=1)
    noise_level = np.sqrt(with_total(noise_variances))
    summed = GivenGradient(
        name, weighted_sums, gradient[:, None], noise_level, noise.differences, expand_row=expand_row
    )
    return summed


def jacobian_from_vjp(g: ScenarioFunction, x: np.ndarray, scenario: np.ndarray) -> np.ndarray:
    """In one scenario, by one product for each member."""
    gradients = []
    for member in range(g.size):
        unit_vector = np.zeros(g.size)
        unit_vector[member] = 1.0
        gradients.append(g.given_vjp(x, scenario, unit_vector))
    return np.array(gradients)


def worst_mismatch(
    given: GivenGradient, region: Region, x: np.ndarray, tolerance: float, compared: np.ndarray | bool = True
) -> Mismatch | None:
    """None if every entry is right, in the variables that `compared` marks."""
    # Finite differences leave out a variable whose bounds are equal.
    lower = np.where(compared, given.differences.lower, x)
    upper = np.where(compared, given.differences.upper, x)
    given = replace(given, differences=replace(given.differences, lower=lower, upper=upper))
    gradient = given.gradient
    if not isinstance(gradient, np.ndarray):
        gradient = gradient.toarray()[None]
    forward = given.differences.one_sided(given.values, x, 1)
    backward = given.differences.one_sided(given.values, x, -1)
    ratios = error_ratios(given, x, gradient, forward, backward, tolerance)
    if ratios.max() <= 1:
        return None

    wrong = ratios > 1
    if given.expand_row is not None:
        first_wrong_row = int(wrong.any(axis=(1, 2)).argmax())
        return worst_mismatch(given.expand_row(first_wrong_row), region, x, tolerance, compared)
    worst = np.unravel_index(ratios.argmax(), ratios.shape)
    row, member, variable = worst
    variables = tuple(np.flatnonzero(wrong.any(axis=(0, 1))).tolist())
    return Mismatch(
        function=given.name,
        variable=int(variable),
        scenario=None if given.scenarios is None else int(given.scenarios[row]),
        member=int(member) if gradient.shape[1] > 1 else None,
        given=float(gradient[worst]),
        expected=float(forward[worst] + backward[worst]) / 2,
        variables=variables,
        variable_names=tuple(map(region.variable_name, variables)),
        member_name=given.members[int(member)] if given.members else None,
    )


def error_ratios(
    given: GivenGradient,
    x: np.ndarray,
    gradient: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The error of each entry over the error that is allowed; zero where the differences cannot tell."""
    differences = given.differences
    # Anything between the two one-sided differences is right: at a kink they differ.
    nearest_right = np.clip(gradient, np.minimum(forward, backward), np.maximum(forward, backward))
    error = np.abs(gradient - nearest_right)
    scaled_forward = forward * differences.scale
    allowed = tolerance * np.abs(scaled_forward) + difference_error(given, x, scaled_forward)
    ratios = np.nan_to_num(error * differences.scale / (allowed + np.finfo(float).tiny), nan=np.inf)
    undefined = ~np.isfinite(forward + backward)
    fixed = differences.lower == differences.upper
    ratios[undefined | fixed] = 0
    return ratios


def difference_error(given: GivenGradient, x: np.ndarray, scaled_forward: np.ndarray) -> np.ndarray:
    """A bound on the error of `scaled_forward`, the forward differences times the variables' scales."""
    differences = given.differences
    scale = differences.scale

    steps = np.minimum(differences.steps(x), 0.5 * (differences.upper - differences.lower))
    from_noise = NOISE_DEVIATIONS * np.asarray(given.noise_level)[..., None] * scale / steps

    from_curvature: Any = 0.0
    if differences.noise > differences.precision:  # the long steps that noise needs feel the curvature
        halved = replace(differences, scale=0.5 * scale)
        change = np.abs(halved.one_sided(given.values, x) * scale - scaled_forward)
        from_curvature = TRUNCATION_FACTOR * np.nan_to_num(change)

    relative_rounding = ROUNDING_FACTOR * np.sqrt(differences.precision * np.maximum(np.abs(x) / scale, 1))
    largest_derivative = np.abs(scaled_forward).max(axis=(0, 2), keepdims=True)
    from_rounding = relative_rounding * (np.abs(given.values(x))[..., None] + largest_derivative)
    return from_rounding + from_noise + from_curvature
