"""The length of each variable: |x|, or more where that is about zero.

Whether 1e-9 is zero to a solver's precision, or a capacitance in farads, shows only in what it does to the
functions. So a variable's reach is measured: the move that changes a function by that function's own size.
"""

from collections.abc import Sequence

import numpy as np

from chanceopt.evaluation.differences import FLOAT64_PRECISION, Differences
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.noise import random_move
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows

# Derivatives are taken as secants across this share of |x|.
SECANT = 1e-3
# A variable is zero if |x| <= ZERO * its reach.
ZERO = 1e-7


def lengths_at(
    x: np.ndarray, region: Region, evaluator: Evaluator, functions: Sequence[ScenarioFunction], pilot: Rows
) -> np.ndarray:
    """A variable of little effect has a long reach, so its bounds and the largest |x| limit its length."""
    sizes = np.abs(x)
    widths = np.where(region.lower < region.upper, region.upper - region.lower, np.inf)
    longest = np.minimum(widths, max(sizes.max(), 1.0))  # of a variable that is zero, and so shows no unit
    # The step of a finite difference is sqrt(precision) * scale.
    secants = region.differences(np.where(sizes > 0, SECANT * sizes / np.sqrt(FLOAT64_PRECISION), longest))

    def size_unless_zero(reach: np.ndarray) -> np.ndarray:
        length = np.minimum(reach, longest)
        return np.where(sizes <= ZERO * length, length, sizes)

    # The cost comes first. For a plant that is not built, every member is about zero in every scenario.
    in_cost = np.full(len(x), np.inf)
    if isinstance(evaluator.f, PlainFunction):
        derivatives = np.abs(evaluator.f.jacobian(x, secants, evaluator.check)[0])
        in_cost = reach_of(derivatives / np.nanmax(derivatives * sizes, initial=0))
    lengths = np.where(np.isfinite(in_cost), size_unless_zero(in_cost), sizes)

    in_scenarios = np.full(len(x), np.inf)
    moved = region.clip(x + SECANT * lengths * random_move(len(x), seed=0))
    for function in functions:
        derivatives = relative_derivatives(function, x, moved, evaluator, pilot, secants)
        in_scenarios = np.minimum(in_scenarios, reach_of(derivatives))
    is_measured = np.isfinite(in_scenarios)
    if not is_measured.any():  # x may be too small to change a value at all
        return size_unless_zero(in_scenarios)

    # A reach in the scenarios lengthens a variable up to the largest |x|, or the least reach if all are zero.
    largest = max(sizes.max(), in_scenarios.min())
    is_zero = sizes <= ZERO * np.minimum(in_cost, in_scenarios)
    limits = np.minimum(widths, np.maximum(largest, longest * is_zero))
    lengths = np.maximum(lengths, np.minimum(in_scenarios, limits))
    return np.where(is_measured, lengths, size_unless_zero(in_cost))


def relative_derivatives(
    function: ScenarioFunction,
    x: np.ndarray,
    moved: np.ndarray,
    evaluator: Evaluator,
    pilot: Rows,
    secants: Differences,
) -> np.ndarray:
    """Of a sum of the members with random signs. The size of each is its spread, or its response to x."""
    xi = pilot.read()
    values = evaluator.direct(function, x, xi)
    responses = np.abs(evaluator.direct(function, moved, xi) - values) / SECANT
    deviations = np.abs(values - np.median(values, axis=0))
    sizes = np.median(deviations + responses, axis=0)
    members = np.flatnonzero((sizes > 0) & np.isfinite(values).all(axis=0))
    if not len(members):
        return np.zeros(len(x))
    weights = np.tile(random_move(len(members), seed=1) / sizes[members] / len(xi), (len(xi), 1))
    return np.abs(evaluator.summed_gradient(function, x, pilot, secants, members, weights))


def reach_of(derivatives: np.ndarray) -> np.ndarray:
    """From derivatives that are relative to a function's size. It is infinite where they say nothing."""
    return np.where(np.isfinite(derivatives), 1 / derivatives, np.inf)
